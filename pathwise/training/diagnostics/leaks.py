"""Features that give the outcome away, judged on the training rows before any gap is filled."""

from collections import defaultdict
from collections.abc import Iterator
from enum import Enum

import numpy as np

from pathwise.arrays import CELLS_IN_CACHE, Floats, Indices, Mask, blocks
from pathwise.errors import Notice, listed
from pathwise.families import Response
from pathwise.training.diagnostics import resemblance
from pathwise.training.diagnostics.endpoint_names import is_endpoint, names_fates, suggests_endpoint
from pathwise.training.diagnostics.resemblance import CODED_COPY, COPY, Values, correlation
from pathwise.training.study import Study

BY_CHANCE = 1e-3  # that any of a table's columns of noise is suspected, for each reason
SEPARATES_BY_CHANCE = 0.01
FEW_OF_A_CLASS = 30  # with fewer, and more columns than rows, a true marker may well separate the classes
MOST_EXAMINED, MOST_CELLS_EXAMINED = 200, 1_000_000  # a larger table is screened first
PAIRS, CLOSEST = 96, 15
CURE = "If it is known only after the prediction is made, or is derived from the outcome, use `columns.exclude`."


class Finding(Enum):
    PERFECT = "predicts the outcome perfectly"
    PERFECT_IN_FEW = "separates few rows"
    NEARLY = "nearly the outcome"
    TIME = "nearly the follow-up time"
    ENDPOINT = "like another endpoint"
    GAPS = "missing where the outcome says"
    DIFFERENCE = "a pair whose difference is the outcome or its time"


def leaks(study: Study, values: Floats) -> Iterator[Notice]:
    """`values` holds the training rows of the study's inputs."""
    encoded, response = study.encoded, study.response.take(study.training)
    values, names = _with_visit_features(study, values)
    categorical = np.zeros(len(names), bool)
    categorical[list(encoded.levels)] = True
    missing = np.isnan(values).sum(axis=0) if encoded.has_gaps else np.zeros(len(names), np.intp)
    most_missing = study.spec.prepare.max_missing
    usable = (missing < len(values)) & (missing / len(values) <= (1 if most_missing is None else most_missing))
    named = np.array([suggests_endpoint(name) for name in names])
    named[[j for j, levels in encoded.levels.items() if names_fates(levels)]] = True

    examined = np.flatnonzero(usable & (named | _suspects(values, categorical, response)))
    found = {j: _examine(values[:, j], categorical[j], response, len(names)) for j in examined.tolist()}
    for j in _telling_gaps(values, np.flatnonzero(usable & (missing > 0)), response):
        found[j] = found.get(j) or Finding.GAPS
    for j in np.flatnonzero(usable & named).tolist():
        if not found[j] and (is_endpoint(names[j]) or _follows(values[:, j], categorical[j], response)):
            found[j] = Finding.ENDPOINT
    cleared = np.array([j for j in examined.tolist() if not found[j] and not categorical[j]], np.intp)
    found |= dict.fromkeys(cleared[_differences(values[:, cleared], response)].tolist(), Finding.DIFFERENCE)

    columns = defaultdict(list)
    for j in sorted(found):
        if finding := found[j]:
            columns[finding].append(names[j])
    yield from _notices(columns)


def _notices(columns: dict[Finding, list[str]]) -> Iterator[Notice]:
    perfect, in_few = columns.pop(Finding.PERFECT, []), columns.pop(Finding.PERFECT_IN_FEW, [])
    said = "Each of these alone predicts the outcome perfectly in the training rows that have a value:"
    if perfect:
        yield Notice("perfect_predictor", f"{said} {listed(perfect)}. {CURE}", tuple(perfect))
    elif in_few:
        message = f"{said} {listed(in_few)}. In so few rows, chance or a strong marker can do that. {CURE}"
        yield Notice("perfect_predictor", message, tuple(in_few), "caution")
    if columns:
        reasons = "; ".join(f"{listed(names)} ({finding.value})" for finding, names in columns.items())
        message = f"These may give the outcome away, so that performance looks better than it is: {reasons}. {CURE}"
        yield Notice("suspected_leak", message, tuple(name for names in columns.values() for name in names))


def _with_visit_features(study: Study, values: Floats) -> tuple[Floats, list[str]]:
    """A change between visits can give the outcome away where no one visit does."""
    encoded = study.encoded
    stems = {stem: places for stem, places in encoded.measurements.items() if places[-1] >= 0}
    if not stems:
        return values, encoded.inputs
    changes = [
        values[:, last] - values[:, [j for j in first if j >= 0]].mean(axis=1) for *first, last in stems.values()
    ]
    return np.vstack([values.T, changes]).T, [*encoded.inputs, *(f"{stem}_difference" for stem in stems)]


def _number(response: Response) -> Floats | None:
    return response.time if response.family.has_events else response.y


def _suspects(values: Floats, categorical: Mask, response: Response) -> Mask:
    """In a large table, the columns that best order some pairs of rows with unlike outcomes."""
    if values.shape[1] <= MOST_EXAMINED and values.size <= MOST_CELLS_EXAMINED:
        return np.ones(values.shape[1], bool)
    suspects = categorical & (np.cumsum(categorical) <= MOST_EXAMINED)  # their codes have no order
    rng = np.random.default_rng(0)
    for outcome in (response.y, response.time):
        if outcome is None or outcome.min() == outcome.max():
            continue
        above = outcome > np.median(outcome) if np.median(outcome) < outcome.max() else outcome == outcome.max()
        high, low = (np.resize(rng.permutation(np.flatnonzero(side)), PAIRS) for side in (above, ~above))
        rises, falls = np.empty((2, values.shape[1]))
        for block in blocks(values.shape[1], PAIRS, CELLS_IN_CACHE // 4):
            first, second = values.T[block].take(high, axis=1), values.T[block].take(low, axis=1)
            rises[block], falls[block] = (first > second).sum(axis=1), (first < second).sum(axis=1)
        strength = np.abs(rises - falls) / np.sqrt(rises + falls + 1)
        best = np.argsort(-strength, kind="stable")[:MOST_EXAMINED]
        suspects[best[:CLOSEST]] = True
        suspects[best[np.abs(rises - falls)[best] >= 0.75 * PAIRS]] = True
    return suspects


def _examine(x: Floats, categorical: bool, response: Response, width: int) -> Finding | None:
    known = ~np.isnan(x)
    column, response = Values(x[known], categorical=categorical), response.take(known)
    if len(column.counts) < 2:
        return None
    y, number, level = response.y, _number(response), BY_CHANCE / width
    if number is not None and not categorical and correlation(column.x, number) > COPY and (known.all() or len(y) > 7):
        return Finding.PERFECT
    has_classes = response.family.has_events and y.min() < y.max()
    if has_classes:
        strong_markers = width > len(x) and min(y.sum(), len(y) - y.sum()) < FEW_OF_A_CLASS
        if (chance := resemblance.chance_of_separating(column, y)) is not None:
            a_marker = strong_markers and not column.coded and correlation(column.x, y) < 0.95
            if chance * width < SEPARATES_BY_CHANCE and not a_marker:
                return Finding.PERFECT
            if known.all():
                return Finding.PERFECT_IN_FEW
        if resemblance.nearly_the_class(column, y, level, strong_markers=strong_markers):
            return Finding.NEARLY
    if response.time is not None:
        # Only events count: the day of entry fixes when a patient is censored, and is no leak.
        at_events = Values(column.x[y == 1], categorical=categorical)
        if resemblance.nearly_the_number(at_events, response.time[y == 1], least=0.95):
            return Finding.TIME
        if resemblance.shares_times(column, response.time, level):
            return Finding.ENDPOINT
    elif number is not None and resemblance.nearly_the_number(column, number, least=0.98):
        return Finding.NEARLY
    return Finding.ENDPOINT if has_classes and resemblance.nested_event(column, y) else None


def _follows(x: Floats, categorical: bool, response: Response) -> bool:
    known = ~np.isnan(x)
    column, outcomes = Values(x[known], categorical=categorical), (response.y, response.time)
    return any(resemblance.associated(column, outcome[known]) for outcome in outcomes if outcome is not None)


def _telling_gaps(values: Floats, incomplete: Indices, response: Response) -> Iterator[int]:
    y, number, level = response.y, _number(response), BY_CHANCE / max(len(incomplete), 1)
    sides = [y == 1, y == 0] if response.family.has_events and y.min() < y.max() else []
    timed = np.flatnonzero(y == 1) if response.family.has_events else np.arange(len(y))
    for block in blocks(len(incomplete), len(y)):
        gaps = np.isnan(values.T[incomplete[block]])
        telling = np.zeros(len(gaps), bool)
        if sides:
            counts = np.array([np.count_nonzero(gaps & side, axis=1) for side in sides], float)
            sizes = np.array([[side.sum()] for side in sides], float)
            least, most = np.sort(counts / sizes, axis=0)
            # A cause of death is given for none of the living, and a late visit for none of the dead.
            one_sided = ((most >= 0.99) & (least <= 0.7)) | ((least <= 0.01) & (most >= 0.7))
            telling = ((most - least >= CODED_COPY) | one_sided) & (resemblance.independence(counts, sizes) < level)
        if number is not None:
            # Rows with equal outcomes are shuffled, since the table's own order may follow the gaps.
            shuffled = np.random.default_rng(0).permutation(timed)
            telling |= _gaps_at_one_end(gaps[:, shuffled[np.argsort(number[shuffled], kind="stable")]])
        yield from incomplete[block][telling].tolist()


def _gaps_at_one_end(gaps: Mask) -> Mask:
    """`gaps` is columns by rows, which are in order of the outcome."""
    rows, counts = gaps.shape[1], gaps.sum(axis=1)
    first, last = ((ordered & (np.arange(rows) < counts[:, None])).sum(axis=1) for ordered in (gaps, gaps[:, ::-1]))
    rarer = np.minimum(counts, rows - counts)
    return np.asarray((rarer >= 12) & (counts - np.maximum(first, last) <= rarer / 10))


def _differences(values: Floats, response: Response) -> Mask:
    """The columns of pairs such as the age at entry and the age at last contact."""
    number = _number(response)
    if number is None or not values.size:
        return np.zeros(values.shape[1], bool)
    known = ~np.isnan(values)
    x, present, t = np.where(known, values - np.nanmean(values, axis=0), 0), known * 1.0, number - number.mean()

    def sums(cells: Floats) -> Floats:
        """For each pair, over the rows in which both have a value."""
        return cells.T @ present

    counts, of_x, of_xx, of_xt = sums(present), sums(x), sums(x * x), sums(x * t[:, None])
    of_t, of_tt, of_d = sums(present * t[:, None]), sums(present * t[:, None] ** 2), of_x - of_x.T
    with np.errstate(all="ignore"):
        spread = of_xx + of_xx.T - 2 * x.T @ x - of_d**2 / counts
        r = (of_xt - of_xt.T - of_d * of_t / counts) / np.sqrt(spread) / np.sqrt(of_tt - of_t**2 / counts)
    close = (np.abs(r) >= (COPY if response.time is None else 0.97)) & np.isfinite(r)
    return np.asarray((close & (counts >= 20) & (spread > 1e-12 * of_xx)).any(axis=1))
