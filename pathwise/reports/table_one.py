"""Table 1 as rows of finished text."""

from collections.abc import Iterator, Mapping

from pathwise.models.format.description import Characteristic, Spread
from pathwise.reports.tabulation import Cell, Row, TextTable
from pathwise.reports.wording import UNDEFINED, number, p_value, percent
from pathwise.tables.summary import BINARY

TESTS = {
    "wilcoxon": "Wilcoxon's rank-sum test for numbers",
    "kruskal_wallis": "the Kruskal-Wallis test for numbers",
    "chi_squared": "a chi-squared test for counts",
    "fisher": "Fisher's exact test where an expected count is below 5",
    "fisher_simulated": "Fisher's test on simulated tables where so marked",
}


def table_one(groups: Mapping[str, int], characteristics: Mapping[str, Characteristic]) -> TextTable:
    """A model of 0.1.0 has no overall column."""
    compared = len(groups) > 1
    has_overall = compared and all(each.overall for each in characteristics.values())
    rows: list[Row] = []
    for name, each in characteristics.items():
        spreads = [*([each.overall] if has_overall and each.overall else []), *(each.by[group] for group in groups)]
        p = Cell(p_value(each.p), "simulated" if each.p is not None and each.test == "fisher_simulated" else "")
        rows += _rows(name, spreads, [Cell(number(each.missing)), *[p] * compared])
    sizes = [*[("Overall", sum(groups.values()))] * has_overall, *groups.items()]
    header = [Cell(group if compared else "All", f"n = {count:,}") for group, count in sizes]
    return TextTable("Mean (SD) or count (%)", [*header, Cell("Missing"), *[Cell("p")] * compared], rows)


def about_p_values(characteristics: Mapping[str, Characteristic]) -> str:
    """Which tests were used. A model of 0.1.0 does not name them."""
    used = {each.test for each in characteristics.values() if each.p is not None}
    if not used:
        return ""
    named = [words for test, words in TESTS.items() if test in used]
    tests = "; ".join(named) or "a rank test for numbers and a chi-squared test for categories"
    return f"p is from {tests}. It is not adjusted for multiple testing."


def _rows(name: str, spreads: list[Spread], last: list[Cell]) -> Iterator[Row]:
    levels = tuple(dict.fromkeys(level for spread in spreads for level in spread.counts or ()))
    if levels == BINARY and any(spread.mean is not None for spread in spreads):
        yield Row(f"{name} = 1", [*(_count(spread, "1") for spread in spreads), *last])
    elif levels:
        yield Row(name, [*[Cell("")] * len(spreads), *last])
        for level in levels:
            yield Row(level, [*(_count(spread, level) for spread in spreads), *[Cell("")] * len(last)], True)
    elif any(spread.median is not None for spread in spreads):
        yield Row(f"{name}, median (quartiles)", [*map(_median, spreads), *last])
    else:
        yield Row(name, [*map(_mean, spreads), *last])


def _mean(spread: Spread) -> Cell:
    return Cell(UNDEFINED) if spread.mean is None else Cell(number(spread.mean), number(spread.sd))


def _median(spread: Spread) -> Cell:
    return Cell(number(spread.median), "" if spread.median is None else f"{number(spread.q1)} to {number(spread.q3)}")


def _count(spread: Spread, level: str) -> Cell:
    if spread.counts is None:  # withheld, for a group so small that it would identify its patients
        return Cell(UNDEFINED)
    count = spread.counts.get(level, 0)
    return Cell(number(count), percent(count / spread.n) if spread.n else "")
