"""The OpenAPI document in a form from which code generators make a whole client, without a warning."""

import copy
import re
from collections import Counter
from typing import Any

Json = dict[str, Any]

BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
# The media types that openapi-python-client can send, and read.
SENT = re.compile(r"application/(.+\+)?json|multipart/form-data|application/(octet-stream|x-www-form-urlencoded)")
READ = re.compile(r"application/(.+\+)?json|text/.+|application/octet-stream")


def for_generators(document: Json) -> Json:
    document = copy.deepcopy(document)
    _name_apart(document["components"]["schemas"])
    for operations in document["paths"].values():
        for operation in operations.values():
            if body := operation.get("requestBody"):
                body["content"] = {kind: each for kind, each in body["content"].items() if SENT.match(kind)} or BYTES
            for response in operation["responses"].values():
                if "content" in response and not any(map(READ.match, response["content"])):
                    response["content"] |= BYTES
    return document


def _name_apart(schemas: dict[str, Json]) -> None:
    """A generator names a class by its schema's title, and a field's class by both titles: Job's spec is a JobSpec."""
    uses = Counter(schema.get("title") for schema in schemas.values())
    for key, schema in schemas.items():
        if uses[schema.get("title")] > 1:  # such a key holds the module, as in pathwise__tables__lineage__Change
            schema["title"] = _class_name(" ".join(key.split("__")[-2:]))
    taken = {_class_name(schema.get("title", key)) for key, schema in schemas.items()}
    for key, schema in schemas.items():
        for name, field in schema.get("properties", {}).items():
            title = field.get("title", name)
            if "$ref" not in field and _class_name(f"{schema.get('title', key)} {title}") in taken:
                field["title"] = f"{title} Field"


def _class_name(title: str) -> str:
    return "".join(word[0].upper() + word[1:] for word in re.findall(r"[A-Za-z0-9]+", title))
