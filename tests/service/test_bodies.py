import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pathwise.errors import InvalidInputError
from service.http.bodies import parse_json

TRICKY_TEXT = st.text('[]{}"\\ é', max_size=6)
DOCUMENTS = st.recursive(
    TRICKY_TEXT | st.none(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TRICKY_TEXT, inner, max_size=3),
    max_leaves=12,
)


def depth(value):
    if not isinstance(value, list | dict):
        return 0
    return 1 + max(map(depth, value.values() if isinstance(value, dict) else value), default=0)


@given(DOCUMENTS)
@settings(derandomize=True, max_examples=150, deadline=None, database=None)
def test_depth_is_exact_whatever_brackets_and_quotes_the_strings_hold(value):
    body = json.dumps([value]).encode()
    assert parse_json(body, depth([value])) == [value]
    with pytest.raises(InvalidInputError, match="PATHWISE_MAX_JSON_DEPTH"):
        parse_json(body, depth([value]) - 1)


def test_nan_and_a_byte_order_mark_are_read():
    assert math.isnan(parse_json(b'{"age": NaN}', 2)["age"])
    assert parse_json(b'\xef\xbb\xbf{"age": 70}', 2) == {"age": 70}


@pytest.mark.parametrize("body", [b"", b'{"name": Smith}', b'"Smith\\ud800"', b'"Smith\xff"', b'[NaN, "Smith\\ud800"]'])
def test_broken_json_is_refused_without_being_quoted(body):
    with pytest.raises(InvalidInputError) as refusal:
        parse_json(body, 8)
    assert refusal.value.code == "invalid_json"
    assert "Smith" not in refusal.value.detail
