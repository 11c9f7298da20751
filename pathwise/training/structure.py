"""Translate the spec's names into the solver's numbers: factors, groups, chains, edges, and regions back."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError, listed
from pathwise.models.format.description import Region
from pathwise.preprocessing.encoded import Encoded
from pathwise.solvers.problem import Estimator
from pathwise.spec.job import JobSpec, Penalty
from pathwise.spec.methods import METHODS
from pathwise.tables.names import Names, suggestion
from pathwise.tables.table import Table

# Their coefficients are not on the scale of their neighbours'.
UNCHAINED = frozenset({"spline", "interaction"})


@dataclass(frozen=True)
class Chain:
    """Features that are neighbours, in order."""

    group: str | None
    features: Indices


def find_chains(table: Table, encoded: Encoded, spec: JobSpec) -> list[Chain] | None:
    """The feature table's groups, or else the columns' order. Averages and differences form chains of their own."""
    if not METHODS[spec.method].fusion or spec.penalty.edges:
        return None
    order, chains = table.feature_table, defaultdict(list)
    if order is None:
        places: list[tuple[str | None, int]] = [(None, j) for j in range(len(encoded.names))]
    else:
        made_from = _made_from(encoded)
        in_order = zip(order.features, order.groups, strict=True)
        places = list(dict.fromkeys((group, j) for column, group in in_order for j in made_from.get(column, ())))
    for group, j in places:
        kind = encoded.kinds[j]
        if kind not in UNCHAINED:
            chains[group, "value" if kind == "level" else kind].append(j)
    unfused = not any(len(chain) > 1 for chain in chains.values())
    if unfused and order is None and not UNCHAINED.isdisjoint(encoded.kinds):
        detail = "Splines and interactions are not fused, and no two other features are left to fuse. Use `lasso`."
        raise InvalidInputError("nothing_to_fuse", detail)
    if unfused and order is not None:
        detail = (
            "No two of this job's features share a group of the feature table, so nothing can be fused. Use `lasso`."
        )
        raise InvalidInputError("nothing_to_fuse", detail)
    return [Chain(group, np.array(features, np.intp)) for (group, _), features in chains.items()]


def feature_groups(encoded: Encoded) -> Indices:
    """Each feature's group: its column or interaction. A visit average and its difference are two measurements."""
    labels: dict[tuple[str, str], int] = {}
    keys = zip(encoded.origins, (kind * (kind in ("average", "difference")) for kind in encoded.kinds), strict=True)
    return np.array([labels.setdefault(key, len(labels)) for key in keys], np.intp)


def describe_estimator(encoded: Encoded, spec: JobSpec, chains: list[Chain] | None) -> Estimator:
    penalty, factors, edges = spec.penalty, np.ones(len(encoded.names)), None
    groups = feature_groups(encoded) if METHODS[spec.method].grouped else None
    if penalty.unpenalized or penalty.factors or penalty.edges:
        finder = _Finder(encoded)
        factors = _factors(encoded, penalty, finder)
        edges = finder.edges(penalty.edges) if penalty.edges else None
        if groups is not None:
            _require_whole_groups(encoded, groups, factors)
    if not factors.any():
        named = "`penalty.factors` gives 0 to" if penalty.factors else "`penalty.unpenalized` names"
        detail = f"{named} every feature, so nothing is penalised. Use the method `newton`."
        raise InvalidInputError("option_not_applicable", detail)
    return Estimator(
        name=spec.method,
        standardize=bool(spec.prepare.standardize),
        alpha=Estimator.alpha if penalty.alpha is None else penalty.alpha,
        unpenalized=np.flatnonzero(factors == 0).tolist(),
        chains=None if chains is None else [chain.features for chain in chains],
        edges=edges,
        solver=spec.solver,
        factors=factors if penalty.factors else None,
        groups=groups,
    )


def selected_regions(names: list[str], chains: list[Chain], coefficients: Floats, fused: Mask) -> list[Region]:
    """Runs of selected neighbours with one sign. Features that are not `fused` do not interrupt a run."""
    regions = []
    for chain in chains:
        features = chain.features[fused[chain.features]]
        signs = np.sign(coefficients[features])
        starts = np.flatnonzero(np.diff(signs, prepend=np.nan)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(signs)], strict=False):
            if signs[start]:
                first, last = names[features[start]], names[features[stop - 1]]
                sign = 1 if signs[start] > 0 else -1
                regions.append(Region(group=chain.group, first=first, last=last, sign=sign, size=stop - start))
    return regions


def _factors(encoded: Encoded, penalty: Penalty, finder: "_Finder") -> Floats:
    """Each feature's factor: 0 if it is unpenalised, and 1 if nothing names it."""
    factors = np.full(len(encoded.names), np.nan)
    factors[[j for name in penalty.unpenalized for j in finder.all(name, "unpenalized")]] = 0.0
    for name, factor in (penalty.factors or {}).items():
        features = finder.all(name, "factors")
        if clashing := [encoded.names[j] for j in features if not np.isnan(factors[j]) and factors[j] != factor]:
            detail = (
                f"`penalty.factors` names {name!r}, but another entry or `penalty.unpenalized` gives a different "
                f"factor to {listed(clashing)}. Give each feature one."
            )
            raise InvalidInputError("invalid_factors", detail, [name])
        factors[features] = factor
    return np.where(np.isnan(factors), 1.0, factors)


def _require_whole_groups(encoded: Encoded, groups: Indices, factors: Floats) -> None:
    firsts = np.unique(groups, return_index=True)[1]
    if split := list(dict.fromkeys(encoded.origins[j] for j in np.flatnonzero(factors != factors[firsts][groups]))):
        detail = (
            f"`group_lasso` penalises a column's features as one, and `penalty` names only some of {listed(split)}. "
            "Name the whole column."
        )
        raise InvalidInputError("invalid_factors", detail, split)


def _made_from(encoded: Encoded) -> dict[str, list[int]]:
    """The features that each column of the table becomes. Visit columns also answer to their stem."""
    features = defaultdict(list)
    for j, origin in enumerate(encoded.origins):
        features[origin].append(j)
    return {encoded.inputs[place]: features[stem] for place, (stem, _) in encoded.visit_of.items()} | features


class _Finder:
    """Finds features by their own name, or by that of the column that they come from."""

    def __init__(self, encoded: Encoded) -> None:
        made_from, groups = _made_from(encoded), feature_groups(encoded)
        self._features = made_from | {
            # A spline's first feature has its column's name, which stands for the whole spline.
            name: [k for k in made_from[origin] if groups[k] == groups[j]] if name == origin else [j]
            for j, (name, origin) in enumerate(zip(encoded.names, encoded.origins, strict=True))
        }
        self._names = Names(self._features)

    def all(self, name: str, option: str) -> list[int]:
        if (found := self._names.find(name)) is None:
            hint = suggestion(name, self._names.known)
            detail = f"`penalty.{option}` names {name!r}, which is not one of this job's features.{hint}"
            raise InvalidInputError("unknown_column", detail, [name])
        return self._features[found]

    def edges(self, pairs: list[tuple[str, str]]) -> Indices:
        """Each pair once, whichever way round and however often it is given."""
        found = []
        for pair in pairs:
            first, second = (self.all(name, "edges") for name in pair)
            if len(first) != 1 or len(second) != 1 or first == second:
                detail = (
                    f"The edge from {pair[0]!r} to {pair[1]!r} does not join two single features. "
                    "Name two different ones, and a level as `column=level`."
                )
                raise InvalidInputError("invalid_edge", detail, pair)
            found.append(sorted(first + second))
        return np.unique(np.array(found, np.intp), axis=0)
