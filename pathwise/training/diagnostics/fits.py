"""What went wrong or looks doubtful in the fits themselves, as warnings."""

from collections.abc import Iterator, Sequence

import numpy as np

from pathwise.arrays import Indices
from pathwise.errors import Notice, listed
from pathwise.model_selection.bootstrap import BootstrapResult
from pathwise.model_selection.procedure import ChosenFit
from pathwise.solvers.problem import SEPARATION_RIDGE
from pathwise.spec.methods import METHODS
from pathwise.training.study import Study

NO_SIGNAL = "The features may carry no signal. Check them for wrong values, or use more data."


def diagnose(study: Study, fitted: ChosenFit, bootstraps: list[BootstrapResult]) -> Iterator[Notice]:
    yield from _separation(study, fitted, bootstraps)
    yield from _convergence(fitted, bootstraps)
    yield from _dependence(study, fitted)
    yield from _grid_edges(study, fitted)
    if not fitted.coefficients.any():
        effect = "the offset alone decides" if study.spec.columns.offset else "every patient gets the same prediction"
        if study.spec.columns.strata or fitted.competing:
            effect = "none of them moves the hazard of the event"
        message = (
            f"No feature was selected, so {effect}. "
            "Check the features for wrong values, and try a weaker penalty or more data."
        )
        yield Notice("no_features_selected", message)


def _separation(study: Study, fitted: ChosenFit, bootstraps: list[BootstrapResult]) -> Iterator[Notice]:
    fold_fits = fitted.tuned.folds if fitted.tuned else []
    folds = [[fit.path.separated[at] for fit in fold.fits if at in fit.path.separated] for fold, at in fold_fits]
    samples = [[] if sample.separating is None else [sample.separating] for sample in bootstraps]
    final = [] if fitted.separating is None else [fitted.separating]
    places = ["the model itself"] * len(final) + [
        f"{count} of {len(found)} {what}"
        for found, what in [(folds, "tuning resamples"), (samples, "validation samples")]
        if (count := sum(map(bool, found)))
    ]
    if not places:
        return
    names = _names(study, final or [features for found in folds + samples for features in found])
    family, refit = study.response.family, study.spec.refit
    strengths = [axis[fitted.chosen] for axis in (fitted.grid.lambdas, fitted.grid.lambda_fusion) if axis is not None]
    if refit or not any(strengths):
        held = "Such a fit is the last iterate: its coefficients are arbitrary and its predictions overconfident."
        cure = (
            "Leave `refit` out"
            if refit
            else "Use more data, or a smaller change in `update.method`"
            if study.parent
            else "Use `firth` or a penalty"
            if METHODS["firth"].fits(family)
            else "Use a penalty"
        )
    else:
        held = f"Such a fit is held by a ridge of {SEPARATION_RIDGE:g} on the directions that are not penalised."
        cure = "Use a method with a `lambda` that acts on every feature"
    message = f"In {' and '.join(places)}, these features {family.no_optimum}: {listed(names)}. {held} {cure}."
    yield Notice("separation", message, names, "serious" if final else "caution")


def _convergence(fitted: ChosenFit, bootstraps: list[BootstrapResult]) -> Iterator[Notice]:
    if not fitted.converged and fitted.separating is None:
        message = (
            "The fit missed its tolerance; `kkt_residual` says by how much. Use a stronger penalty or fewer features."
        )
        yield Notice("not_converged", message)
    missed = sum(not sample.converged and sample.separating is None for sample in bootstraps)
    if missed := missed + (fitted.tuned.unconverged if fitted.tuned else 0):
        message = (
            f"{missed} fits in resamples missed their tolerance, so scores may be inexact. Use stronger penalties."
        )
        yield Notice("resamples_not_converged", message)


def _dependence(study: Study, fitted: ChosenFit) -> Iterator[Notice]:
    final = [fit.dependent[0] for fit in fitted.fits if fit.dependent]
    fold_fits = fitted.tuned.folds if fitted.tuned else []
    folds = [fit.dependent[at] for fold, at in fold_fits for fit in fold.fits if at in fit.dependent]
    if final or folds:
        names = _names(study, final or folds)
        message = (
            f"In {'the refit' if final else 'some resamples'}, these features depend linearly on earlier ones and "
            f"were given 0: {listed(names)}. Exclude them, or keep them with a penalised fit."
        )
        yield Notice("collinear_features", message, names)


def _grid_edges(study: Study, fitted: ChosenFit) -> Iterator[Notice]:
    grid, chosen, penalty = fitted.grid, fitted.chosen, study.spec.penalty
    for name, axis in [("lambda", grid.lambdas), ("lambda_fusion", grid.lambda_fusion), ("l1_norm", grid.l1_norms)]:
        if axis is None or (low := axis.min()) == (high := axis.max()):
            continue
        value, automatic = axis[chosen], getattr(penalty, "lambda_" if name == "lambda" else name) is None
        # Nothing lies below 0, nor past the end of the path that an automatic list of L1 norms covers.
        if value == low > 0 or (value == high and not (name == "l1_norm" and automatic)):
            side, beyond = ("smallest", "below") if value == low else ("largest", "above")
            cure = f"A better one may lie {beyond} it: widen `penalty.{name}`."
            if name == "lambda" and automatic:
                cure = "Lower `penalty.lambda_min_ratio`." if value == low else NO_SIGNAL
            yield Notice("grid_edge", f"The chosen `{name}` is the {side} of its grid. {cure}")


def _names(study: Study, features: Sequence[Indices]) -> tuple[str, ...]:
    return tuple(study.encoded.names[j] for j in np.unique(np.concatenate(features)).tolist())
