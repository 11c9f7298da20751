"""The default names of a dataset and of its models."""

import re
import unicodedata

FOLDERS_AND_ENDING = re.compile(r"^.*[/\\]|(\.(csv|tsv|txt|data?|xlsx?|parquet|jsonl?|ndjson))?(\.gz)?$", re.I)
LIKE_AN_ID = re.compile(r"[0-9a-f]{32}")


def stem(filename: str) -> str:
    return FOLDERS_AND_ENDING.sub("", filename)


def model_name(dataset_name: str) -> str:
    """The default name of a dataset's models: 'Étude 2' gives 'Etude-2'."""
    plain = unicodedata.normalize("NFKD", dataset_name).encode("ascii", "ignore").decode()
    name = re.sub(r"[^A-Za-z0-9._-]+", "-", plain).strip("._-")[:64]
    return name if name and not LIKE_AN_ID.fullmatch(name) else "model"
