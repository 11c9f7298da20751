"""What changes for a model's callers when another version takes its alias."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pathwise.errors import listed
from pathwise.models.format.scoring import ScoringModel
from pathwise.preprocessing.inputs import Input

Kind = Literal["family", "outcome", "threshold", "inputs", "bindings", "warnings", "unknown"]
# By protocol, such as FHIR: the document that says where a model's inputs are found.
Bound = Mapping[str, Mapping[str, Any]]

# The options of `outcome` that give a prediction another meaning.
MEANING = ("column", "time", "start", "censor_at", "transform", "prevalence")


@dataclass(frozen=True)
class Change:
    """One difference. `before` is null for what is new, and `after` for what goes."""

    kind: Kind
    subject: str
    before: Any
    after: Any
    message: str


def changes(old: ScoringModel | None, new: ScoringModel, old_bound: Bound, new_bound: Bound) -> list[Change]:
    """With no `old`, there is only the new version's serious warnings to tell."""
    found = [] if old is None else [*_of_answers(old, new), *_of_inputs(old, new), *_of_bindings(old_bound, new_bound)]
    return found + list(_of_warnings(old, new))


def _of_answers(old: ScoringModel, new: ScoringModel) -> Iterator[Change]:
    if old.family_name != new.family_name:
        message = f"A {new.family.title} replaces a {old.family.title}, so answers have other fields."
        yield Change("family", "family", old.family_name, new.family_name, message)
    for name, before, after in _differences(_outcome(old), _outcome(new)):
        message = f"The outcome's `{name}` changes from {_shown(before)} to {_shown(after)}."
        yield Change("outcome", name, before, after, message)
    if old.family.has_time and new.family.has_time and old.given_times != new.given_times:
        said = [f"only at {listed(times)}" if times else "at any time" for times in (old.given_times, new.given_times)]
        message = f"Risks were given {said[0]}, and are now given {said[1]}."
        yield Change("outcome", "times", old.given_times, new.given_times, message)
    if old.threshold is not None and new.threshold is not None and old.threshold != new.threshold:
        message = f"A case counts as positive from a probability of {new.threshold:.6g}, and not {old.threshold:.6g}."
        yield Change("threshold", "threshold", old.threshold, new.threshold, message)


def _outcome(model: ScoringModel) -> dict[str, Any]:
    meaning = {name: getattr(model.spec.outcome, name) for name in MEANING}
    classes = model.classes.model_dump(include={"positive", "negative", "competing"}) if model.classes else {}
    return meaning | {name: sorted(levels) or None for name, levels in classes.items()}


def _of_inputs(old: ScoringModel, new: ScoringModel) -> Iterator[Change]:
    """Inputs that come or go are one change each way, since wide models differ in thousands."""
    before, after = ({item.name: _accepted(item) for item in model.inputs} for model in (old, new))
    if added := [name for name in after if name not in before]:
        yield Change("inputs", "added", None, added, f"Callers must now send {listed(added)}.")
    if removed := [name for name in before if name not in after]:
        yield Change("inputs", "removed", removed, None, f"No longer needed: {listed(removed)}.")
    for name, was, now in _differences(before, after):
        if was and now:
            said = ["a number" if each == "numeric" else f"one of {listed(each)}" for each in (was, now)]
            yield Change("inputs", name, was, now, f"The input {name!r} was {said[0]}, and is now {said[1]}.")
    was, now = old.recipe.imputes, new.recipe.imputes
    if was != now:
        message = f"A missing value is now {'filled in, and not refused' if now else 'refused, and not filled in'}."
        yield Change("inputs", "imputes", was, now, message)


def _accepted(item: Input) -> str | list[str]:
    return item.type if item.levels is None else sorted(item.levels)


def _of_bindings(old: Bound, new: Bound) -> Iterator[Change]:
    for protocol, before, after in _differences(old, new):
        if after is None:
            message = f"The new version has no {protocol} bindings, so such requests are refused until it is bound."
            yield Change("bindings", protocol, before, None, message)
        elif before is None:
            yield Change("bindings", protocol, None, after, f"Only the new version has {protocol} bindings.")
        else:
            for name, was, now in _differences(_flat(before), _flat(after)):
                how = "is new" if was is None else "goes" if now is None else f"changes{_in_which(was, now)}"
                yield Change("bindings", f"{protocol}.{name}", was, now, f"The {protocol} binding `{name}` {how}.")


def _flat(document: Mapping[str, Any]) -> dict[str, Any]:
    """Each input's binding beside the document's other fields."""
    inputs = {f"inputs.{name}": binding for name, binding in document.get("inputs", {}).items()}
    return inputs | {name: value for name, value in document.items() if name != "inputs"}


def _in_which(before: Any, after: Any) -> str:
    if not (isinstance(before, dict) and isinstance(after, dict)):
        return f" from {_shown(before)} to {_shown(after)}"
    return ":" + ";".join(f" `{name}`{_in_which(was, now)}" for name, was, now in _differences(before, after))


def _of_warnings(old: ScoringModel | None, new: ScoringModel) -> Iterator[Change]:
    """A serious warning that both have is told too: it is no less reason to stop."""
    before, after = _serious(old) if old else {}, _serious(new)
    for code, message in after.items():
        lead = "Both versions have" if code in before else "The new version has"
        accepted = ", which its job accepted" if code in new.spec.accept_warnings else ""
        said = f"{lead} the serious warning `{code}`{accepted}. {message}"
        yield Change("warnings", code, before.get(code), message, said)
    for code, message in before.items():
        if code not in after:
            yield Change("warnings", code, message, None, f"The serious warning `{code}` goes.")


def _serious(model: ScoringModel) -> dict[str, str]:
    serious = [notice for notice in model.warnings if notice.severity == "serious"]
    return {one.code: " ".join(each.message for each in serious if each.code == one.code) for one in serious}


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[tuple[str, Any, Any]]:
    return [(name, old.get(name), new.get(name)) for name in {**old, **new} if old.get(name) != new.get(name)]


def _shown(value: Any) -> str:
    return "none" if value is None else json.dumps(value, ensure_ascii=False)
