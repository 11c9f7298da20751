"""What a column's name says about endpoints."""

import re
from collections.abc import Iterable

_ENDPOINTS = "os|dfs|pfs|dss|rfs|efs|css|mfs|dmfs|drfs|lrfs|bcss|ttp|pfi"
_MEASURES = "months?|mos?|days?|years?|yrs?|weeks?|time|status|event|ind|cnsr|censor(ed)?"
_STANDARD = re.compile(rf"({_ENDPOINTS}) ?({_MEASURES})")
_SUGGESTIVE = re.compile(
    r"death|dead\b|\b(died|deceased|alive|surviv|mortality|relaps|recur|progress(ion|ed)|censor|readmi|discharge)"
    r"|\b(follow ?up|fu|surv|cnsr|events?|outcome|respon(se|der)|benefit|s?los|length of stay|vital status)\b"
    rf"|\blast (contact|seen|visit)|^({_ENDPOINTS}|status|days|months|(\w|fu|surv|obs)? ?time)$"
)
_EARLIER = re.compile(
    r"\b(prior|prev(ious)?|past|history|hx|baseline|pre|family|father|mother|parent(al)?"
    r"|predicted|expected|estimated?|risk|score|prob(ability)?|signature|index)\b"
)
_FATES = re.compile(r"\b(dead|died|deceased|alive|censored|progressed|follow ?up|dod|ned)\b", re.IGNORECASE)
_CENSORING = re.compile(r"\b(cnsr|cens|(is)?censor(ed|ing|ship)?)\d*\b")
_SURVIVING = re.compile(r"(is )?(alive|living|survived)")
# Quick to try on thousands of names, and true of every name that the patterns above accept.
_HINT = re.compile(
    rf"^({_ENDPOINTS})|dea[dt]|died|deceas|alive|surv|mort|relaps|recur|progr|cens|cnsr|readmi|discha|follow|fu|event"
    r"|outcome|respon|benefit|los|stay|status|last|days|months|time"
)


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def is_endpoint(name: str) -> bool:
    """Such as DFS_MONTHS, which can be nothing else."""
    return bool(_STANDARD.fullmatch(_words(name)))


def suggests_endpoint(name: str) -> bool:
    if not _HINT.search(name.lower()):
        return False
    words = _words(name)
    return is_endpoint(name) or bool(_SUGGESTIVE.search(words) and not _EARLIER.search(words))


def names_fates(levels: Iterable[str]) -> bool:
    """Whether a column's levels say what became of the patient, whatever it is called."""
    return bool(_FATES.search(" / ".join(levels).replace("-", " ").replace("_", " ")))


def suggests_censoring(name: str, *, has_time: bool) -> bool:
    words = _words(name)
    return bool(_CENSORING.search(words) or (has_time and _SURVIVING.fullmatch(words)))
