"""The times at which a Cox model's risks are judged: those that were asked for, or else a round one."""

from collections.abc import Sequence

import numpy as np

from pathwise.arrays import Floats
from pathwise.errors import InvalidInputError, Notice
from pathwise.families import Response


def settle_horizons(
    asked: Sequence[float] | None,
    response: Response,
    latest: float,
    stored: Sequence[float] = (),
    given: Sequence[float] | None = None,
) -> tuple[list[float] | None, list[Notice]]:
    """`latest` is the last time that the model can predict for these rows, and `stored` are its own horizons.

    A published model can be judged only at the times that it was `given`.
    """
    if response.time is None:
        if asked:
            raise InvalidInputError("option_not_applicable", "`horizons` apply only to a Cox model. Leave them out.")
        return None, []
    if response.start is not None:
        if asked:
            detail = (
                "`horizons` cannot be used with `outcome.start`. A risk by a time is judged on patients "
                "followed from time 0, with the inputs known then. Leave `horizons` out, or fit on one row "
                "per patient, with time counted from entry."
            )
            raise InvalidInputError("option_not_applicable", detail)
        return None, []
    last = min(latest, float(response.time.max()))
    if asked:
        if given and not set(asked) <= set(given):
            raise InvalidInputError("invalid_horizon", only_at(given, "`horizons`"))
        if max(asked) > last:
            where = "these rows" if last < latest else "the training rows"
            where += " in the shortest stratum" if last == latest and response.strata is not None else ""
            detail = (
                f"The horizon {max(asked):.10g} is past the follow-up of {where}, which ends at {last:.10g}. "
                "Choose an earlier one, in the unit of `outcome.time`."
            )
            raise InvalidInputError("invalid_horizon", detail)
        return list(dict.fromkeys(asked)), []
    if reached := [time for time in stored if time <= last]:
        return reached, [_unreached()] * (len(reached) < len(stored))
    if given:
        return [time for time in given if time <= last][-1:] or None, [_unreached()]
    if (time := round_horizon(response.time, last)) is None:
        return None, []
    message = (
        f"Risks are judged at time {time:.10g}, a round time that at least half of the rows reach. "
        "Give `horizons` to judge them at the times that matter to patients."
    )
    return [time], [Notice("default_horizon", message)] + [_unreached()] * bool(stored)


def only_at(given: Sequence[float], option: str) -> str:
    times = ", ".join(f"{time:.15g}" for time in given[:20]) + " and later ones" * (len(given) > 20)
    return (
        f"This model's source gives its baseline survival only at {times}, and says nothing of other times. "
        f"Choose {option} among those, or update the model on local data, which gives it a whole curve."
    )


def shortest_follow_up(response: Response) -> float:
    """The last time that every stratum reaches."""
    if response.time is None:
        return 0.0
    strata = np.zeros(len(response), np.intp) if response.strata is None else response.strata
    return min(float(response.time[strata == stratum].max()) for stratum in np.unique(strata))


def round_horizon(time: Floats, last: float) -> float | None:
    """The latest time of one significant digit, up to `last`, that half of the rows reach; or the end, if half do."""
    if not len(positive := np.sort(time[time > 0])) or last <= 0:
        return None
    reached = min(float(positive[len(positive) // 2]), last)
    digits, exponent = f"{reached:.12e}".split("e")
    return reached if reached == positive[-1] else min(float(f"{digits[0]}e{exponent}"), reached)


def _unreached() -> Notice:
    message = "The model has a horizon past this table's follow-up, so it was not judged there. Use longer follow-up."
    return Notice("horizon_not_reached", message)
