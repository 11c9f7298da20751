"""Turns the journal's predictions into scores, and has the shadow version score the same records.

It works on a batch at a time and behind the journal, so a caller neither waits for it nor sees it fail.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import orjson
import structlog

from pathwise.db.audit import Event
from pathwise.db.bulk import in_parts
from pathwise.db.scores import NewScore, packed
from pathwise.db.subjects import scored_subject
from pathwise.errors import PathwiseError, UnavailableError
from pathwise.models.predictions import Predictions
from service.serving.cache import ModelCache, Served

log = structlog.get_logger()

Record = dict[str, Any]


class Waiting(NamedTuple):
    """A score that a version has yet to make or to explain."""

    score: NewScore
    inputs: Record


def for_scores(predictions: Predictions) -> dict[str, Any]:
    """What a Cox model's risk needs besides its answer."""
    if (prognosis := predictions.prognosis) is None:
        return {}
    parts = {"strata": prognosis.which, "competing": prognosis.competing_eta}
    return {
        name: predictions.in_place(part.tolist(), lambda _: None) for name, part in parts.items() if part is not None
    }


class ScoreFeed:
    def __init__(self, models: ModelCache, *, keeps_inputs: bool) -> None:
        """Contributions would give the inputs back, so they are kept only if those are."""
        self._models, self._keeps_inputs = models, keeps_inputs

    def __call__(self, events: list[Event]) -> list[NewScore]:
        made: list[NewScore] = []
        to_explain, to_shadow = defaultdict[str, list[Waiting]](list), defaultdict[str, list[Waiting]](list)
        for event in events:
            scoring = event.get("scoring", {})
            if event["action"] != "prediction" or scoring.get("try"):
                continue
            detail = orjson.loads(event["detail"])
            answered, inputs = list(_answered(event, detail, scoring)), detail.get("inputs")
            made += answered
            if inputs is not None:
                to_explain[event["model_id"]] += (Waiting(score, inputs[score.position]) for score in answered)
            if shadow_id := scoring.get("shadow"):
                fault = scoring.get("fault") or self._other_bindings(event, detail["route"], shadow_id)
                silent = [score.for_shadow(shadow_id, fault) for score in answered]
                made += silent
                if not fault:
                    to_shadow[shadow_id] += (Waiting(score, scoring["records"][score.position]) for score in silent)
        for model_id, waiting in to_explain.items():
            self._score(model_id, waiting, explain=True)
        for model_id, waiting in to_shadow.items():
            self._score(model_id, waiting, explain=self._keeps_inputs)
        return made

    def _score(self, model_id: str, waiting: list[Waiting], *, explain: bool) -> None:
        for part in in_parts(waiting):
            try:
                scorer = self._models.by_id(model_id).scorer
                predictions = scorer.score_records([one.inputs for one in part], explain, on_error="report")
            except UnavailableError:
                raise
            except Exception as error:  # a retired version, say; the events and the callers' scores go on without it
                log.warning("a version could not score behind the journal", model_id=model_id, exc_info=error)
                for one in part:
                    one.score.fail(error.code if isinstance(error, PathwiseError) else "internal_error")
            else:
                _fill([one.score for one in part], predictions)

    def _other_bindings(self, event: Event, route: str, shadow_id: str) -> str | None:
        """A record that was read with the served version's bindings is wrong for a shadow that has other ones."""
        if route not in ("fhir", "cds-hooks", "dicom"):
            return None
        try:
            served, shadow = (_bindings(self._models.by_id(one), route) for one in (event["model_id"], shadow_id))
        except UnavailableError:
            raise
        except PathwiseError as error:
            return error.code
        return "other_bindings" if _differ(served, shadow) else None


def _answered(event: Event, detail: Record, scoring: Record) -> Iterator[NewScore]:
    """The scores that the caller got. A row that was answered with an error is none."""
    strata, competing = scoring.get("strata"), scoring.get("competing")
    for position, output in enumerate(detail["outputs"]):
        if "linear_predictor" in output:
            score = NewScore(event["model_id"], event["id"], position, event["time"], scored_subject(detail, output))
            score.linear_predictor = output["linear_predictor"]
            score.prediction = output.get("probability", output.get("value", output.get("relative_risk")))
            score.stratum, score.competing_predictor = strata and strata[position], competing and competing[position]
            for warning in output["warnings"]:
                _flag(score, warning["code"], tuple(warning["columns"]))
            yield score


def _fill(scores: list[NewScore], predictions: Predictions) -> None:
    """A caller's score gains only its contributions. A shadow's gains everything."""
    refused = predictions.refused or {}
    for place, one in refused.items():
        scores[place].fail(one.fault.code)
    scored = [(place, score) for place, score in enumerate(scores) if place not in refused]
    if predictions.explanation:
        for (_, score), contributions in zip(scored, packed(predictions.explanation.contributions), strict=True):
            score.contributions = contributions
    if scores[0].shadow_of is None:
        return
    more = for_scores(predictions)
    strata, competing = more.get("strata"), more.get("competing")
    answers, etas = (values.tolist() for values in predictions.outputs.values())
    for (place, score), answer, eta, notices in zip(scored, answers, etas, predictions.warnings, strict=True):
        score.prediction, score.linear_predictor = answer, eta
        score.stratum, score.competing_predictor = strata and strata[place], competing and competing[place]
        for notice in notices:
            _flag(score, notice.code, notice.columns)


def _flag(score: NewScore, code: str, columns: tuple[str, ...]) -> None:
    if code in ("imputed", "out_of_range"):
        setattr(score, code, json.dumps(columns))


def _bindings(served: Served, route: str) -> str | None:
    return served.dicom_bindings if route == "dicom" else served.bindings


@lru_cache(maxsize=64)
def _differ(served: str | None, shadow: str | None) -> bool:
    if served is None or shadow is None:
        return False
    theirs, own = (orjson.loads(document)["inputs"] for document in (served, shadow))
    return any(theirs.get(name, binding) != binding for name, binding in own.items())
