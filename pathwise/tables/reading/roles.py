"""What a column's name says of its role. Names are read word by word, so `lipid` and `acid` are no ids."""

import re
from enum import Enum, auto

import polars as pl

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|#|[^\x00-\x7f]+")
_NOUNS = "pat|patient|pt|subj|subject|usubj|participant|person|sample|specimen|case|record|study|row|serial|accession"
_ID = re.compile(
    rf"(?:.* )?(?:id|uid|uuid|guid|identifier|mrn|ssn)|(?:{_NOUNS}|visit|site|hospital) ?id"
    rf"|(?:{_NOUNS}|sample code|medical record|nhs|hospital|chart|id|mrn) ?(?:no|nr|number|#)|index level [0-9]+"
    r"|(?:(?:.* )?(?:file|folder|dossier|registration|insurance|social security)|s[lr]?|reg|mr|ip|op|[io]pd)"
    r" ?(?:no|nr|num|number|#)"
)
_PHONE = re.compile(
    r"(?:.* )?(?:(?:tele|cell)?phone|tel|telefon|mobile|fax|contact)(?: ?(?:no|nr|num|number|#|[0-9]))?"
)
# What many patients share, though it is called an id.
_SHARED_ID = re.compile(r"(?:study|trial|protocol|project|site|cent(?:er|re)|hospital|visit|batch|arm|country) ?id")
# `case` and `patient` may be the outcome, and `index` a score.
_MAYBE_ID = re.compile(
    rf"(?:{_NOUNS}|no|nr|#|name|index|[pse]id|seqn|barcode|pseudonym|row ?names?)(?: (?:code|name|num|key))?|id [a-z].*"
)
_DATE = re.compile(r"(?:.* )?(?:date|dob|dod|birthdate|datum|fecha|timestamp|datetime)|(?:date|datum|fecha) .*")
_SPAN = re.compile(r"\b(?:age|days?|since|to|from|until)\b")
_PROBE = re.compile(
    r"(?:probe|probe ?set|gene|feature|reporter|marker|clone)s?(?: (?:id|name|symbol))?|id ref|hugo symbol"
)
_BUILD = r"(?: (?:hg|grch|gr ch|build) [0-9]+)?"
_CHROMOSOME = re.compile(rf"(?:chr|chrom|chromosome|seqnames?)(?: (?:name|no|number))?{_BUILD}")
_POSITION = re.compile(
    rf"(?:(?:chr|chrom|chromosome|genomic|physical|map|gene|probe|tx|bp|kb|mb) )?"
    rf"(?:position|pos|start|location|coordinate|midpoint|bp|kb|mb|base ?pairs?|map ?(?:info|loc))"
    rf"(?: (?:position|pos|bp|kb|mb))?{_BUILD}"
)
_ANNOTATION = re.compile(
    r"(?:(?:chr|chrom|chromosome|gene|probe|tx) )?(?:end|stop|arm|band|strand|length|description)"
    r"(?: (?:position|pos|bp))?"
    r"|cyto ?band|(?:gene |hgnc )?symbol|gene (?:title|type|biotype)|gc(?: content)?|g ?weight|accession"
    r"|(?:residual )?q values?.*|descriptor|(?:wide peak|peak|region) limits|broad or focal|amplitude threshold"
    r"|(?:entrez|ensembl|locus|locus ?link|uni ?gene|ref ?seq|gen ?bank|transcript)(?: gene)?(?: id)?"
)
_UNNAMED = re.compile(r"|Unnamed: [0-9]+|\.\.\.[0-9]+")
_DIAGNOSTICS = ("diagnostics_", "general_info_")
# Every name that has a role contains one of these. Searching for them is far cheaper than splitting into words.
_KEYWORD = re.compile(
    rf"id|mrn|ssn|{_NOUNS}|n[or]|nu|#|name|index|seqn|barcode|pseud|dat|do[bd]|fecha|stamp|diag|general_"
    r"|phone|tel|mobile|fax|contact"
)


class Role(Enum):
    ID = auto()
    MAYBE_ID = auto()
    PHONE = auto()  # or, if its values are short, whether the patient has one or is mobile
    DATE = auto()
    DIAGNOSTICS = auto()  # PyRadiomics' record of its own run


def role_of(name: str) -> Role | None:
    if not _KEYWORD.search(name.lower()):
        return None
    if name.startswith(_DIAGNOSTICS):
        return Role.DIAGNOSTICS
    words = _words(name)
    if _DATE.fullmatch(words) and not _SPAN.search(words):
        return Role.DATE
    if _ID.fullmatch(words) and "glcm" not in words:  # in radiomics, glcm_Id is the inverse difference
        return Role.ID
    if _PHONE.fullmatch(words):
        return Role.PHONE
    return Role.MAYBE_ID if _MAYBE_ID.fullmatch(words) else None


def names_shared_id(name: str) -> bool:
    return bool(_SHARED_ID.fullmatch(_words(name)))


def roles_of(names: list[str]) -> list[Role | None]:
    """As `role_of`, but quick for the tens of thousands of names that an array has."""
    keyed = pl.Series(names, dtype=pl.String).str.to_lowercase().str.contains(_KEYWORD.pattern).to_list()
    return [role_of(name) if has_keyword else None for name, has_keyword in zip(names, keyed, strict=True)]


def is_unnamed(name: str) -> bool:
    """Whether this is no name, or what pandas and R put in place of none."""
    return bool(_UNNAMED.fullmatch(name))


def names_probes(name: str) -> bool:
    return bool(_PROBE.fullmatch(_words(name)))


def names_chromosomes(name: str) -> bool:
    return bool(_CHROMOSOME.fullmatch(_words(name)))


def names_positions(name: str) -> bool:
    return bool(_POSITION.fullmatch(_words(name)))


def annotates_probes(name: str) -> bool:
    words = _words(name)
    # These may be a patient's class or initials, so only their content can tell.
    if words in ("pos", "mb", "bp", "gc"):
        return False
    return any(pattern.fullmatch(words) for pattern in (_ANNOTATION, _PROBE, _CHROMOSOME, _POSITION))


def _words(name: str) -> str:
    return " ".join(_WORD.findall(name[:200])).lower()
