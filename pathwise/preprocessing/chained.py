"""Chained equations with predictive mean matching.

Each incomplete input is regressed on its predictors and the outcome, over the rows that have it. A row that lacks it is
predicted with coefficients drawn from their posterior, and takes the value of one of the five rows whose fitted values
are nearest. All copies advance together, and so do inputs that do not predict one another: that gives the same chain
as visiting them in turn, in far fewer array operations.
"""

from collections.abc import Iterator

import numpy as np

from pathwise.arrays import Floats, Indices, Mask, blocks

DONORS = 5
ITERATIONS = 5
# One row's worth of shrinkage keeps a regression on collinear predictors defined.
RIDGE = 1.0


def draw_donors(
    z: Floats, gaps: Mask, targets: Indices, predictors: Indices, outcome: Floats, copies: int, rng: np.random.Generator
) -> Indices:
    """For each copy, target and row: the row whose value it takes, which is its own where it has one.

    `z` and `gaps` are inputs by rows, `predictors` is targets by inputs, and `outcome` is variables by rows.
    """
    n = z.shape[1]
    always = np.vstack([outcome, np.ones(n)])
    state = np.tile(np.vstack([z, always]), (copies, 1, 1))
    regressors = np.hstack([predictors, np.tile(len(z) + np.arange(len(always)), (len(targets), 1))])
    lacking, values = gaps[targets], z[targets]
    donors = _random_donors(lacking, copies, rng)
    state[:, targets] = np.take_along_axis(values[None], donors, axis=2)
    batches = list(_independent_batches(targets, predictors, copies * regressors.shape[1] * n))
    for _ in range(ITERATIONS):
        for batch in batches:
            predicted = _predict(state[:, regressors[batch]], values[batch], lacking[batch], rng)
            copy, within, row, donor = _match(predicted, lacking[batch], rng)
            target = batch[within]
            donors[copy, target, row] = donor
            state[copy, targets[target], row] = values[target, donor]
    return donors


def _random_donors(lacking: Mask, copies: int, rng: np.random.Generator) -> Indices:
    observed_first = lacking.argsort(axis=1, kind="stable")
    target, row = np.nonzero(lacking)
    donors = np.tile(np.arange(lacking.shape[1]), (copies, len(lacking), 1))
    picks = rng.random((copies, len(row))) * (~lacking).sum(axis=1)[target]
    donors[:, target, row] = observed_first[target, picks.astype(np.intp)]
    return donors


def _independent_batches(targets: Indices, predictors: Indices, cells_each: int) -> Iterator[Indices]:
    """Colour the targets greedily, so that none shares a batch with one that it predicts or is predicted by."""
    colours: list[tuple[list[int], set[int], set[int]]] = []
    for place, (target, used) in enumerate(zip(targets.tolist(), predictors.tolist(), strict=True)):
        colour = next((one for one in colours if target not in one[2] and one[1].isdisjoint(used)), None)
        if colour is None:
            colours.append(colour := ([], set(), set()))
        places, members, members_use = colour
        places.append(place)
        members.add(target)
        members_use.update(used)
    for places, _, _ in colours:
        yield from (np.array(places[block]) for block in blocks(len(places), cells_each))


def _predict(X: Floats, values: Floats, lacking: Mask, rng: np.random.Generator) -> Floats:
    """Copies by targets by rows: the fitted value where a row has the target, else a posterior prediction."""
    copies, targets, size, n = X.shape
    observed = 1.0 - lacking
    seen = X * observed[:, None, :]
    gram = seen @ X.swapaxes(2, 3) + RIDGE * np.eye(size)
    # Solving for noise with covariance `gram` gives a draw with the inverse covariance.
    noise = np.linalg.cholesky(gram) @ rng.standard_normal((copies, targets, size, 1))
    coefficients = np.linalg.solve(gram, np.concatenate([seen @ values[:, :, None], noise], axis=3))
    fitted, spread = np.moveaxis(coefficients.swapaxes(2, 3) @ X, 2, 0)
    residual_squares = ((values - fitted) ** 2 * observed).sum(axis=2)
    freedom = np.maximum(observed.sum(axis=1) - size, 1)
    sigma = np.sqrt(residual_squares / rng.chisquare(freedom, (copies, targets)))
    # Discrete predictors tie many rows. Without jitter, the same five of them would always be the donors.
    predicted: Floats = fitted + sigma[:, :, None] * spread * lacking + 1e-9 * rng.random(n)
    return predicted


def _match(predicted: Floats, lacking: Mask, rng: np.random.Generator) -> tuple[Indices, Indices, Indices, Indices]:
    """The copy, target and row of every gap, and its donor."""
    _, targets, n = predicted.shape
    rows = predicted.argsort(axis=2)
    is_gap = lacking.ravel()[rows + n * np.arange(targets)[:, None]].ravel()
    rows = rows.reshape(-1, n)
    ordered = predicted.ravel()[rows + n * np.arange(len(rows))[:, None]].ravel()
    gaps, pool = np.flatnonzero(is_gap), np.flatnonzero(~is_gap)
    line = gaps // n
    bounds = pool.searchsorted(n * np.arange(len(rows) + 1))
    first, end = bounds[line], bounds[line + 1]
    # The nearest donors are a run of the sorted pool. It starts below the gap and slides up while that is closer.
    start = np.maximum(gaps - np.arange(len(gaps)) - DONORS, first)
    pooled = np.append(ordered[pool], np.zeros(2 * DONORS))
    leaving = start + np.arange(DONORS)[:, None]
    start += ((leaving + DONORS < end) & (pooled[leaving] + pooled[leaving + DONORS] < 2 * ordered[gaps])).sum(axis=0)
    picks = start + (rng.random(len(gaps)) * np.minimum(end - first, DONORS)).astype(np.intp)
    return line // targets, line % targets, rows.ravel()[gaps], rows.ravel()[pool[picks]]
