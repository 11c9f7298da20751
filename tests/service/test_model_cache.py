"""What the API holds for the models that it serves."""

import asyncio
import gc
import json
import tracemalloc

from pathwise.db import models
from service.access import Caller
from service.serving.cache import ModelCache
from tests.support.simulated_models import clinic, make_model, spec_of, table_of

CALLER = Caller(key_id="key", role="admin")


def add(database, name, inputs, candidates):
    """A model of simulated probes, the first `inputs` of which it uses."""
    document = json.loads(make_model(table_of(clinic()), spec_of(), {"a": 1.0}).model.model_dump_json())
    probes = [f"cg{number:08}" for number in range(candidates)]
    weights = {probe: 0.5 + number for number, probe in enumerate(probes[:inputs])}
    document["spec"]["columns"]["features"] = probes
    document |= {"features": probes, "coefficients": weights, "standardized_coefficients": weights}
    document |= {"selected": list(weights), "inputs": [document["inputs"][0] | {"name": probe} for probe in weights]}
    document["profile"]["class_means"] = {"B": [0.25] * candidates, "M": [0.75] * candidates}
    models.add(database, name=name, model=models.NewModel(json.dumps(document), "binomial", "lasso", True))


def held_after_loading(cache, reference):
    gc.collect()
    tracemalloc.start()
    try:
        served = asyncio.run(cache.get(CALLER, reference))
        gc.collect()
        return served, tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


def test_a_served_model_costs_by_its_inputs_and_not_by_its_candidates(database):
    for name, inputs, candidates in [("first", 1, 1), ("sparse", 48, 50_000), ("dense", 5000, 5000)]:
        add(database, name, inputs, candidates)
    cache = ModelCache(database, most_bytes=2**30)
    asyncio.run(cache.get(CALLER, "first:1"))
    assert held_after_loading(cache, "sparse:1")[1] < 200_000
    dense, held = held_after_loading(cache, "dense:1")
    assert 0.7 < dense.size / held < 1.5


def test_the_least_recently_used_make_room(database):
    for name, inputs in [("a", 500), ("b", 500), ("c", 500), ("huge", 3000)]:
        add(database, name, inputs, inputs)
    size = asyncio.run(ModelCache(database, most_bytes=1).get(CALLER, "a:1")).size
    cache = ModelCache(database, most_bytes=int(2.5 * size))

    def get(name):
        return asyncio.run(cache.get(CALLER, f"{name}:1"))

    a, b, _, c = get("a"), get("b"), get("a"), get("c")
    assert get("a") is a
    assert get("c") is c
    assert get("b") is not b
    assert get("huge") is get("huge")
    assert get("c") is not c
