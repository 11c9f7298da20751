"""One job, from a table and a spec to a model and its stored results: plan it, run its parts, and assemble them."""

import platform
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np

from pathwise.arrays import Indices
from pathwise.errors import ranked
from pathwise.model_selection.bootstrap import BootstrapResult, draw_sample, selection_frequency
from pathwise.model_selection.cross_validation import FoldResult
from pathwise.model_selection.executor import Progress
from pathwise.model_selection.procedure import ChosenFit
from pathwise.models.format.description import NewtonStep, Provenance, Region
from pathwise.models.format.model import Model
from pathwise.models.parent import Parent
from pathwise.models.results import JobResult
from pathwise.preprocessing.preprocessor import Equation
from pathwise.solvers.problem import Path
from pathwise.solvers.threads import one_blas_thread
from pathwise.spec.job import JobSpec
from pathwise.spec.methods import METHODS
from pathwise.tables.table import Table
from pathwise.training.aids import with_aids
from pathwise.training.checks import DEFAULT_LIMITS, JobLimits
from pathwise.training.diagnostics.batches import unadjusted_rows
from pathwise.training.diagnostics.coding import depends_on_coding
from pathwise.training.diagnostics.design import review
from pathwise.training.diagnostics.fits import diagnose
from pathwise.training.diagnostics.guards import guard
from pathwise.training.diagnostics.performance import biased_pooling, judge
from pathwise.training.diagnostics.sample_size import few_events, needed_rows
from pathwise.training.hazards import competing_warnings, hazard_fields, stratum_input
from pathwise.training.inference import joint_tests, wald_inference
from pathwise.training.lineage import with_lineage
from pathwise.training.nesting import skipped
from pathwise.training.performance import Measured, measure, median_follow_up
from pathwise.training.plan import Part, Plan
from pathwise.training.profile import profile
from pathwise.training.profile_intervals import with_profiles
from pathwise.training.proportional_hazards import changing_effects, proportional_hazards
from pathwise.training.recipe import for_serving, offset_input, storable, summarize_steps
from pathwise.training.results import record_cv, record_path
from pathwise.training.roles import missing_codes_of
from pathwise.training.structure import selected_regions
from pathwise.training.study import Study


def fit(
    table: Table,
    spec: JobSpec,
    *,
    threads: int = 1,
    progress: Progress | None = None,
    limits: JobLimits = DEFAULT_LIMITS,
    parent: Parent | None = None,
) -> JobResult:
    """`progress(fraction, stage)` is called often, from one thread at a time, and may raise to cancel."""
    with one_blas_thread():
        plan = Plan(table, spec, threads, progress, limits, parent)
        return assemble(plan, plan.run_here)


def assemble(plan: Plan, results_of: Callable[[list[Part[Any]]], list[Any]]) -> JobResult:
    """`results_of` gives the results of some of the plan's parts, wherever they ran."""
    study, executor, whole_paths = plan.study, plan.executor, list[list[Path]]()

    def fold_results() -> list[FoldResult]:
        results = results_of([*plan.folds, *plan.whole_path])
        whole_paths.extend(results.pop() for _ in plan.whole_path)
        return results

    fitted = plan.procedure.run(fold_results)
    record = partial(record_path, study, known=next(iter(whole_paths), None))
    [path] = executor.map("fitting", record, [fitted], weight=0 if whole_paths else 1)
    cv = record_cv(study, fitted, fitted.tuned) if fitted.tuned else None
    outer_results, bootstraps = results_of([*plan.outer_folds]), results_of([*plan.bootstraps])
    executor.announce("measuring")
    nested, notices = None, plan.notices
    if not all(outer_results):
        notices = [skipped("failed on the rows outside a fold, which had too few events to tune on. Use more data.")]
    elif plan.outer:
        nested = plan.outer, outer_results
        study = replace(study, spec=study.spec.model_copy(update={"nested": plan.outer.settings}))
    performance = measure(study, fitted, bootstraps, nested)
    equations, unstored = storable([sample.equation for sample in bootstraps], plan.limits.stability_weights)
    model = with_aids(_model(plan.table, study, fitted, bootstraps, equations, performance), study, fitted)
    if study.parent:
        choices = {
            "nested": [one and one.update for one in outer_results],
            "bootstrap": [one.update for one in bootstraps],
        }
        model = with_lineage(model, plan.table, study, fitted, choices)
    if study.spec.prepare.harmonize:
        notices = [*notices, *unadjusted_rows(study, _resamples(plan, fitted))]
    # The headline depends on the first of these warnings, and the last depend on the headline.
    model = model.with_warnings([*biased_pooling(performance.pooling_bias), *notices, *unstored])
    return JobResult(model.with_warnings(judge(model, performance.pooling_bias)), path, cv, performance.holdout)


def _resamples(plan: Plan, fitted: ChosenFit) -> Iterator[tuple[str, Indices, Indices]]:
    """What each is part of, the rows that it learned from, and those that it scored."""
    rows = plan.study.training
    for split in fitted.tuned.validator.splits if fitted.tuned else ():
        yield "cross-validation", rows[split.train], rows[split.test]
    for split in plan.outer.splits if plan.outer else ():
        yield "nested cross-validation", rows[split.train], rows[split.test]
    for number in range(len(plan.bootstraps)):
        yield "bootstrap validation", draw_sample(plan.study, number).rows, rows


def _model(
    table: Table,
    study: Study,
    fitted: ChosenFit,
    bootstraps: list[BootstrapResult],
    equations: list[Equation],
    performance: Measured,
) -> Model:
    pipeline, paths = fitted.pipeline, [fit.path for fit in fitted.fits]
    spec, names = study.spec, study.encoded.names
    coefficients, standardized = fitted.coefficients, fitted.coefficients * fitted.scales
    selected, point = np.flatnonzero(coefficients), fitted.grid.take([fitted.chosen])
    ranking = selected[np.argsort(-np.abs(standardized[selected]), kind="stable")]
    as_given = [item for item in (stratum_input(study), offset_input(spec.columns.offset, pipeline.response)) if item]
    used = np.abs([cause.coefficients for cause in fitted.causes]).sum(axis=0)
    serving = for_serving(pipeline.preprocessor, used, equations, as_given)
    chosen = [names[j] for j in selected.tolist()]
    inputs = serving.inputs + (serving.stability.inputs if serving.stability else [])
    free = not METHODS[spec.method].penalized
    sample_size = needed_rows(fitted, performance.metrics)
    over_time = proportional_hazards(names, fitted) if free else None
    warnings = [
        *guard(table, study),
        *diagnose(study, fitted, bootstraps),
        *competing_warnings(study, fitted),
        *review(study, fitted, serving.inputs),
        *changing_effects(over_time),
        *few_events(len(study.training), sample_size),
        *depends_on_coding(fitted),
    ]
    return Model(
        spec=spec,
        family=study.response.family.name,
        method=spec.method,
        rows=len(study.training),
        classes=study.classes,
        lambda_=None if point.lambdas is None else float(point.lambdas[0]),
        alpha=point.alpha(study.estimator),
        lambda_fusion=None if point.lambda_fusion is None else float(point.lambda_fusion[0]),
        l1_norm=float(np.abs(standardized).sum() if point.l1_norms is None else point.l1_norms[0]),
        intercept=fitted.intercept,
        features=names,
        coefficients=dict(zip(chosen, coefficients[selected].tolist(), strict=True)),
        standardized_coefficients=dict(zip(chosen, standardized[selected].tolist(), strict=True)),
        selected=chosen,
        ranking=[names[j] for j in ranking.tolist()],
        regions=_regions(study, fitted),
        inputs=serving.inputs,
        converged=all(cause.converged for cause in fitted.causes),
        separated=any(cause.separating is not None for cause in fitted.causes),
        objective=float(np.mean([path.objectives[0] for path in paths])),
        kkt_residual=float(np.max([path.kkt_residuals[0] for path in paths])),
        iterations=[NewtonStep(**asdict(step)) for step in paths[0].iterations] if free else [],
        inference=with_profiles(wald_inference(names, pipeline.response, paths), fitted) if free else None,
        joint_tests=joint_tests(study.encoded.origins, pipeline.response, paths) if spec.method == "newton" else None,
        proportional_hazards=over_time,
        median_follow_up=median_follow_up(pipeline.response),
        preparation=summarize_steps(pipeline.preprocessor),
        recipe=serving.recipe,
        missing_codes=missing_codes_of(table, spec, (serving.recipe.column_of(item.name) for item in inputs)),
        threshold=fitted.threshold,
        metrics=performance.metrics,
        curves=performance.curves,
        selection_frequency=selection_frequency(names, bootstraps) if bootstraps else None,
        stability=serving.stability,
        participants=study.participants,
        sample_size=sample_size,
        profile=profile(
            pipeline.preprocessor,
            pipeline.response,
            study.classes,
            coefficients,
            table.feature_table,
            study.groups[study.training],
            {item.name for item in inputs},
        ),
        provenance=Provenance(versions=versions()),
        warnings=ranked(warnings),
        **hazard_fields(study, fitted),
    )


def _regions(study: Study, fitted: ChosenFit) -> list[Region] | None:
    fused = fitted.scales > 0
    if study.chains is None:
        return None
    fused[list(study.estimator.unpenalized)] = False
    return selected_regions(study.encoded.names, study.chains, fitted.coefficients, fused)


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: version(name) for name in ("pathwise", "numpy", "scipy", "numba")
    }
