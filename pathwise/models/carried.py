"""What a model's serious warnings say in its predictions.

Whoever asks for a prediction may know the model's inputs, but not its metrics or the other columns of its training
table. Nor can they change the job. So they get a short message of their own.
"""

from collections.abc import Container

from pathwise.errors import Notice

# These follow the model word for word, when they concern the model itself and not just its resamples.
OF_THE_FIT = ("separation", "not_converged")

DOUBTS = {
    "perfect_predictor": "A column gave the outcome away when this model was trained.",
    "suspected_leak": "A column may have given the outcome away when this model was trained.",
    "competing_events": "This model may have counted a competing event as censoring, which overstates risk.",
    "interval_rows": "This model took several periods of one patient's follow-up for separate patients.",
    "event_may_be_censoring": "This model may have taken censoring for the event, which turns its risks round.",
    "no_better_than_chance": "This model was not shown to predict better than chance.",
}
ANY_DOUBT = "This model has a serious warning."
CURE = "Do not rely on this prediction until the model's owner has reviewed its report."


def for_callers(notice: Notice, inputs: Container[str]) -> Notice:
    columns = tuple(name for name in notice.columns if name in inputs)
    return Notice(notice.code, f"{DOUBTS.get(notice.code, ANY_DOUBT)} {CURE}", columns, notice.severity)
