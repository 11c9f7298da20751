"""What a single cell looks like: a number, a gap, a date, a measurement with a sign or unit, or a word."""

import re
from enum import IntEnum

# TCGA's and cBioPortal's reasons for a gap.
_REASONS = "Not Available,Not Applicable,Not Evaluated,Not Reported,Not Submitted,Unknown,Discrepancy,Pending,Completed"
BRACKETED = tuple(f"[{reason}]" for reason in (*_REASONS.split(","), "Not available", "Missing", "Null", "NA"))
# In lower, upper and title case, except Na, which is sodium.
MISSING = frozenset(
    spell(token)
    for token in ("", "NA", "N/A", "NaN", "NULL", "?", ".", "#N/A", "#NV", "<NA>", "NaT", "\\N", "'--", *BRACKETED)
    for spell in (str, str.lower, str.upper, str.title)
) - {"Na", "Nat", "nat", "NAT", "\\n"}
# These mean a missing value in a column of numbers, and are ordinary levels in any other.
MISSING_AMONG_NUMBERS = frozenset(
    ("none", "missing", "n.a.", "-", "--", "\u2013", "\u2014", "#div/0!", "#value!", "#num!", "#ref!", "#null!")
)

MINUS_SIGNS = "\u2212\u2013\u2010\u2011\u2012"
GROUPING_MARKS = " '\u2019\xa0\u2009\u202f"
# A number with any decimal mark and grouping. The pattern must suit both Python's and Polars' regex engines.
NUMBER = rf"[-+{MINUS_SIGNS}]?[.,]?[0-9]+(?:[.,][0-9]+|[{GROUPING_MARKS}][0-9]{{3}})*\.?(?:[eE][-+\u2212]?[0-9]+)?"

_DAY, _MONTH, _YEAR = "(?:0?[1-9]|[12][0-9]|3[01])", "(?:0?[1-9]|1[0-2])", "(?:1[89]|2[01])[0-9]{2}"
MONTH_NAMES = (
    *("jan(?:uary?|v|vier)?|ene", "feb(?:ruary?)?|f[eé]vr?(?:ier)?", "mar(?:ch|s|zo)?|m[äa]rz?|mrz", "a[pvb]r(?:il)?"),
    *("ma[yi]o?", "jun[eio]{0,2}|juin", "jul[yio]{0,2}|juil(?:let)?", "aug(?:ust)?|ao[uû]t|ago"),
    *("sep(?:t|temb[er]{2})?", "o[ck]t(?:ob[er]{2})?", "nov(?:emb[er]{2})?", "d[eéi][cz](?:emb[er]{2})?"),
)
_MONTH_NAME = rf"(?:{'|'.join(MONTH_NAMES)})\.?"
_ANY_YEAR, _NTH = f"(?:{_YEAR}|[0-9]{{2}})", rf"{_DAY}(?:st|nd|rd|th|\.)?"
_TIME = (
    r"[0-2]?[0-9]:[0-5][0-9](?::[0-6][0-9](?:[.,][0-9]+)?)?(?:\s?[ap]\.?m\.?)?(?:\s?(?:[a-z]{1,4}|[-+][0-9:]{2,5}))?"
)
_CALENDAR = "|".join(
    (
        rf"{_YEAR}[-/.] ?{_MONTH}[-/.] ?{_DAY}\.?",
        rf"(?:{_DAY}[-/.] ?{_MONTH}|{_MONTH}[-/.]{_DAY})[-/.] ?{_ANY_YEAR}",
        rf"[0-9]{{2}}[-/]{_MONTH}[-/]{_DAY}",
        rf"{_NTH}[-/ ]?(?:of )?{_MONTH_NAME},?[-/ ]?{_ANY_YEAR}",
        rf"{_MONTH_NAME}[-/ ]+{_NTH},?[-/ ]{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]{_MONTH_NAME}(?:[-/ ]{_DAY})?",
        rf"{_MONTH_NAME}(?:[-/ ]?{_YEAR}|-[0-9]{{2}})|{_DAY}-{_MONTH_NAME}",
        rf"{_YEAR}[-/](?:0[1-9]|1[0-2])|{_MONTH}/{_YEAR}",
        rf"{_YEAR}年{_MONTH}月{_DAY}日",
        rf"{_YEAR}[01][0-9][0-3][0-9]T[0-9]{{4,6}}Z?",
    )
)
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
# A time alone needs seconds, a two-digit hour or am/pm: 1:40 is a titre.
_CLOCK = rf"(?=[0-9]{{2}}:|.:..:|.*m$){_TIME}"
DATE = re.compile(rf"{WEEKDAY}(?:{_CALENDAR})(?:(?:T|,? +|:){_TIME})?|{_CLOCK}", re.IGNORECASE)
COMPACT_DATE = re.compile(rf"{_YEAR}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])(?:[0-2][0-9](?:[0-5][0-9]){{1,2}})?")
SMALLEST_DAY_NUMBER = 3000  # as Excel, SAS and Stata count days
# <0.01, 12 mg, 45%, $300, (1.5). Not a range such as 1-3.
MEASUREMENT = re.compile(rf"(?P<sign>[<>≤≥~=$€£(]{{0,2}}) ?{NUMBER}(?P<unit>\s?[^-\d\s.,:_][^\s]{{0,11}})?")
_NUMBER = re.compile(NUMBER)
_LONGEST_VALUE = 60


class Kind(IntEnum):
    BLANK = 0
    MISSING = 1
    NUMBER = 2
    DATE = 3
    MEASUREMENT = 4
    WORD = 5


def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.BLANK
    if len(cell) > _LONGEST_VALUE:
        return Kind.WORD
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if cell in MISSING or cell.lower() in MISSING_AMONG_NUMBERS:
        return Kind.MISSING
    if DATE.fullmatch(cell):
        return Kind.DATE
    # Without a sign or a space, 24h and 5HT are as likely names.
    measured = MEASUREMENT.fullmatch(cell)
    if (measured and (measured["sign"] or " " in cell or "%" in cell)) or cell.lower().lstrip("+-") == "inf":
        return Kind.MEASUREMENT
    return Kind.WORD
