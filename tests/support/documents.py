"""Comparing and damaging JSON documents."""

import copy

import pytest


def assert_kept(old, new):
    """A later release may add fields and reword messages."""
    if isinstance(old, dict):
        for key in old.keys() - {"message"}:
            assert_kept(old[key], new[key])
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_kept(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-12) if isinstance(old, float) else old)


def changed(document, path, value):
    document = node = copy.deepcopy(document)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    return document


def paths(node, path=()):
    keys = node if isinstance(node, dict) else range(min(len(node), 1)) if isinstance(node, list) else ()
    for key in keys:
        yield (*path, key)
        yield from paths(node[key], (*path, key))
