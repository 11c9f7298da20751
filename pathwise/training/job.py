"""One job, from a table and a spec to a model and its stored results."""

import platform
from dataclasses import asdict
from functools import cache
from importlib.metadata import version

import numpy as np

from pathwise.model_selection.bootstrap import Replicate, selection_frequency, validate
from pathwise.model_selection.executor import Engine, Progress
from pathwise.model_selection.procedure import Fitted, Plan, run_procedure
from pathwise.model_selection.schemes import count_paths, count_splits, plan_splits
from pathwise.models.format import Model, NewtonStep, Provenance, Region
from pathwise.models.results import JobResult
from pathwise.solvers.problem import FINAL_TOLERANCE
from pathwise.solvers.threads import one_blas_thread
from pathwise.spec.job import JobSpec
from pathwise.spec.methods import METHODS
from pathwise.tables.table import Table
from pathwise.training.checks import require_resamplable
from pathwise.training.diagnostics.design import review
from pathwise.training.diagnostics.fits import diagnose
from pathwise.training.inference import wald_inference
from pathwise.training.performance import Performance, measure
from pathwise.training.profile import profile
from pathwise.training.recipe import for_serving, summarize_steps
from pathwise.training.results import record_cv, record_path
from pathwise.training.structure import selected_regions
from pathwise.training.study import Study, design_study


def fit(table: Table, spec: JobSpec, *, threads: int = 1, progress: Progress | None = None) -> JobResult:
    """`progress(fraction, stage)` is called often, from one thread at a time, and may raise to cancel."""
    with one_blas_thread():
        study = design_study(table, spec)
        require_resamplable(study)
        engine = Engine(threads, progress, _steps(study))
        engine.checkpoint()
        fitted = run_procedure(study, _plan(study), engine)
        [path] = engine.map("fitting", record_path, [fitted])
        cv = record_cv(fitted, fitted.tuned) if fitted.tuned else None
        replicates = validate(study, engine)
        engine.announce("measuring")
        performance = measure(fitted, replicates)
        return JobResult(_model(table, fitted, replicates, performance), path, cv, performance.holdout)


def _steps(study: Study) -> int:
    """The job's paths, a second round of them to refine, and a step each for the final fit and for measuring."""
    tuning = study.spec.tuning
    return count_paths(study) + (count_splits(study, tuning) if tuning and tuning.refine else 0) + 2


def _plan(study: Study) -> Plan:
    rows, seed, tuning = study.training, (study.spec.seed,), study.spec.tuning
    if tuning is None:
        return Plan(rows, seed, FINAL_TOLERANCE)
    metrics = study.response.family.scores_under(tuning.scheme)
    return Plan(rows, seed, FINAL_TOLERANCE, tuning, plan_splits(study, tuning, rows, seed), metrics)


def _model(table: Table, fitted: Fitted, replicates: list[Replicate], performance: Performance) -> Model:
    estimator, paths = fitted.estimator, [fit.path for fit in fitted.fits]
    study, spec, names = estimator.study, estimator.study.spec, estimator.study.encoded.names
    coefficients, standardized = fitted.coefficients, fitted.coefficients * fitted.scales
    selected, point = np.flatnonzero(coefficients), fitted.grid.take([fitted.chosen])
    ranking = selected[np.argsort(-np.abs(standardized[selected]), kind="stable")]
    serving = for_serving(estimator.preprocessor, coefficients, [replicate.equation for replicate in replicates])
    chosen = [names[j] for j in selected.tolist()]
    free = not METHODS[spec.method].penalized
    return Model(
        spec=spec,
        family=study.response.family.name,
        method=spec.method,
        rows=len(study.training),
        classes=study.classes,
        lambda_=None if point.lambdas is None else float(point.lambdas[0]),
        lambda_fusion=None if point.lambda_fusion is None else float(point.lambda_fusion[0]),
        l1_norm=float(np.abs(standardized).sum() if point.l1_norms is None else point.l1_norms[0]),
        intercept=fitted.intercept,
        features=names,
        coefficients=dict(zip(chosen, coefficients[selected].tolist(), strict=True)),
        standardized_coefficients=dict(zip(chosen, standardized[selected].tolist(), strict=True)),
        selected=chosen,
        ranking=[names[j] for j in ranking.tolist()],
        regions=_regions(fitted),
        inputs=serving.inputs,
        converged=fitted.converged,
        separated=fitted.separating is not None,
        objective=float(np.mean([path.objectives[0] for path in paths])),
        kkt_residual=float(np.max([path.kkt_residuals[0] for path in paths])),
        iterations=[NewtonStep(**asdict(step)) for step in paths[0].iterations] if free else [],
        inference=wald_inference(names, estimator.response, paths) if free else None,
        preparation=summarize_steps(estimator.preprocessor),
        recipe=serving.recipe,
        threshold=fitted.threshold,
        baseline_hazard=performance.hazard,
        metrics=performance.metrics,
        curves=performance.curves,
        selection_frequency=selection_frequency(names, replicates) if replicates else None,
        stability=serving.stability,
        participants=study.participants,
        profile=profile(estimator.preprocessor, estimator.response, study.classes, coefficients, table.feature_table),
        provenance=Provenance(versions=_versions()),
        warnings=[*diagnose(fitted, replicates), *review(table, fitted, serving.inputs), *study.notices],
    )


def _regions(fitted: Fitted) -> list[Region] | None:
    study, fused = fitted.estimator.study, fitted.scales > 0
    if study.chains is None:
        return None
    fused[list(study.method.unpenalized)] = False
    return selected_regions(study.encoded.names, study.chains, fitted.coefficients, fused)


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: version(name) for name in ("pathwise", "numpy", "scipy", "numba")
    }
