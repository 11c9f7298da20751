"""Translate the spec's names into the solver's numbers: unpenalised features, chains, edges, and regions back."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError
from pathwise.models.format import Region
from pathwise.preprocessing.encoded import Encoded
from pathwise.solvers.problem import Estimator
from pathwise.spec.job import JobSpec
from pathwise.spec.methods import METHODS
from pathwise.tables.names import Names, suggestion
from pathwise.tables.table import Table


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
        listed = zip(order.features, order.groups, strict=True)
        places = list(dict.fromkeys((group, j) for column, group in listed for j in made_from.get(column, ())))
    for group, j in places:
        kind = encoded.kinds[j]
        chains[group, "value" if kind == "level" else kind].append(j)
    if order is not None and not any(len(chain) > 1 for chain in chains.values()):
        detail = (
            "No two of this job's features share a group of the feature table, so nothing can be fused. Use `lasso`."
        )
        raise InvalidInputError("nothing_to_fuse", detail)
    return [Chain(group, np.array(features, np.intp)) for (group, _), features in chains.items()]


def describe_estimator(encoded: Encoded, spec: JobSpec, chains: list[Chain] | None) -> Estimator:
    penalty, unpenalized, edges = spec.penalty, set[int](), None
    if penalty.unpenalized or penalty.edges:
        finder = _Finder(encoded)
        unpenalized = {j for name in penalty.unpenalized for j in finder.all(name, "unpenalized")}
        edges = finder.edges(penalty.edges) if penalty.edges else None
    if len(unpenalized) == len(encoded.names):
        detail = "`penalty.unpenalized` names every feature, so nothing is penalised. Use the method `newton`."
        raise InvalidInputError("option_not_applicable", detail)
    return Estimator(
        name=spec.method,
        standardize=bool(spec.prepare.standardize),
        alpha=Estimator.alpha if penalty.alpha is None else penalty.alpha,
        unpenalized=sorted(unpenalized),
        chains=None if chains is None else [chain.features for chain in chains],
        edges=edges,
        solver=spec.solver,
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


def _made_from(encoded: Encoded) -> dict[str, list[int]]:
    """The features that each column of the table becomes. Visit columns also answer to their stem."""
    features = defaultdict(list)
    for j, origin in enumerate(encoded.origins):
        features[origin].append(j)
    return {encoded.inputs[place]: features[stem] for place, (stem, _) in encoded.visit_of.items()} | features


class _Finder:
    """Finds features by their own name, or by that of the column that they come from."""

    def __init__(self, encoded: Encoded) -> None:
        self._features = _made_from(encoded) | {name: [j] for j, name in enumerate(encoded.names)}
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
