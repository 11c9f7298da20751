"""scikit-learn's arguments as a job takes them, and the job's refusals in an estimator's words."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError, PathwiseError, listed
from pathwise.local.arguments import reworded

# The estimators' name for each option of a job that they set.
PARAMETERS = {
    'penalty["lambda"]': "lambdas",
    'penalty["alpha"]': "l1_ratio",
    'penalty["factors"]': "factors",
    'prepare["standardize"]': "standardize",
    'tuning["folds"]': "cv",
    'tuning["splits"]': "cv",
    'tuning["metric"]': "metric",
    'tuning["rule"]': "rule",
    "seed": "random_state",
}
OPTION = re.compile(f"(?<=`)({'|'.join(map(re.escape, PARAMETERS))})")
# These messages of scikit-learn's and NumPy's go on to quote the data, which an error here never does.
WITHOUT_VALUES = {
    "Expected 2D array": "`X` must be rows by features. Reshape your data, as with X.reshape(1, -1) for one row.",
    "Complex data": "Complex data not supported. Give real numbers.",
    "could not convert": "A value is text where a number is needed. Encode such columns, or use `pathwise.fit`.",
}


def require(holds: bool | np.bool_, detail: str) -> None:
    if not holds:
        raise InvalidInputError("invalid_argument", detail)


def in_parameters(message: str) -> str:
    return OPTION.sub(lambda found: PARAMETERS[found[1]], reworded(message))


@contextmanager
def own_errors() -> Iterator[None]:
    """Refusals name the estimator's parameter, and scikit-learn's become Pathwise's, which are `ValueError`s too."""
    try:
        yield
    except PathwiseError as error:
        raise type(error)(error.code, in_parameters(error.detail), error.columns) from None
    except np.linalg.LinAlgError:
        raise
    except ValueError as error:
        detail = next((ours for theirs, ours in WITHOUT_VALUES.items() if str(error).startswith(theirs)), str(error))
        raise InvalidInputError("invalid_argument", detail) from None


def name_of(values: object, default: str) -> str:
    """A series brings its name."""
    name = getattr(values, "name", None)
    return name if isinstance(name, str) and name.strip() else default


def read_weights(given: ArrayLike | None, rows: int) -> Floats | None:
    if given is None:
        return None
    require(not np.isscalar(given), "`sample_weight` must have one number for each row.")
    weights: Floats = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    require(weights.shape == (rows,), "`sample_weight` must have one number for each row.")
    require((weights >= 0).all(), "A `sample_weight` is negative. Correct it, or give 0 to leave a row out.")
    require(weights.any(), "Every `sample_weight` is zero. Give some rows a positive weight.")
    return weights


def read_groups(given: ArrayLike, rows: int) -> Floats:
    """A number for each row's patient, so that no id is kept."""
    detail = "`groups` must have one label for each row: all numbers or all text, with none missing."
    try:
        labels, numbers = np.unique(np.asarray(given), return_inverse=True)
        complete = all(label is not None and label == label for label in labels)
    except TypeError:
        raise InvalidInputError("invalid_argument", detail) from None
    require(complete and np.shape(given) == (rows,), detail)
    return numbers.astype(float)


def read_follow_up(y: Any, rows: int) -> tuple[list[str], Floats]:
    """The names and the columns of time and event. In a structured array the boolean field is the event."""
    detail = "`y` must have two columns, with a row for each of `X`: the time, and then 1 for an event or 0 for none."
    require(y is not None, f"This estimator requires y to be passed, but the target y is None. {detail}")
    names = list(getattr(y, "columns", ()))
    if isinstance(y, np.ndarray) and y.dtype.names:
        names = sorted(y.dtype.names, key=lambda name: y.dtype[name].kind == "b")
        y = np.column_stack([y[name] for name in names])
    values: Floats = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
    require(values.shape == (rows, 2) and np.isin(values[:, 1], (0, 1)).all(), detail)
    require((values[:, 0] >= 0).all(), "A follow-up time in `y` is negative. Correct it.")
    return names if names and all(isinstance(name, str) for name in names) else ["time", "event"], values


def read_factors(given: Mapping[str, float] | ArrayLike | None, features: Sequence[str]) -> dict[str, float] | None:
    if given is None:
        return None
    if isinstance(given, Mapping):
        unknown = [name for name in given if name not in features]
        require(not unknown, f"`factors` names no feature of `X`: {listed(unknown)}. It has {listed(features)}.")
        return dict(given) or None
    require(np.shape(given) == (len(features),), "`factors` must have one number for each feature, or be a dict.")
    return dict(zip(features, np.asarray(given).tolist(), strict=True))


def read_splits(pairs: Iterable[tuple[ArrayLike, ArrayLike]], counted: Mask) -> list[dict[str, list[int]]]:
    """A job numbers only the `counted` rows, which have some weight. A split that tests none of them goes."""
    require(np.iterable(pairs) and not isinstance(pairs, str), "`cv` must be a number, a splitter or a list of splits.")
    numbers, splits = counted.cumsum() - 1, []

    def renumbered(given: ArrayLike) -> Indices:
        try:
            rows = np.arange(len(counted))[np.asarray(given)]
        except IndexError:
            detail = f"Each split in `cv` must hold positions among the {len(counted)} rows of `X`, counted from 0."
            raise InvalidInputError("invalid_folds", detail) from None
        return np.sort(numbers[rows[counted[rows]]])

    for pair in pairs:
        require(np.iterable(pair) and len(pair) == 2, "Each split in `cv` must be a pair: (train, test).")
        train, test = map(renumbered, pair)
        if len(test):
            the_rest = np.array_equal(train, np.delete(np.arange(numbers[-1] + 1), test))
            splits.append({"test": test.tolist()} | ({} if the_rest else {"train": train.tolist()}))
    require(bool(splits), "`cv` has no split that tests a row with some weight. A generator is used up by one fit.")
    return splits
