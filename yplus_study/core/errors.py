"""The exception that means "the input or the settings are wrong", and our warning."""

import difflib
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


class YPlusError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy."""


class BandEdgeError(YPlusError):
    """The data do not reach a line, or the baseline around it."""


class YPlusWarning(UserWarning):
    """An assumption about the input, or a doubt about a result, from the Python functions."""


def require(condition: object, message: str) -> None:
    """Raise `YPlusError` with the message unless the condition holds."""
    if not condition:
        raise YPlusError(message)


def require_one_of(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse an argument that is not one of some words."""
    is_known = isinstance(value, str) and value in choices
    require(is_known, f"{name} is {value!r}; choose one of {', '.join(choices)}.")


def require_between(name: str, value: Any, low: float, high: float, *, whole: bool = False) -> None:
    """Refuse an argument that is not a number, or a ``whole`` one, between two limits."""
    is_inside = isinstance(value, Integral if whole else Real) and low <= float(value) <= high
    kind = "a whole number " if whole else ""
    require(is_inside, f"{name} is {value!r}; it must be {kind}from {low:g} to {high:g}.")


def nearest(word: str, known: Collection[str]) -> str | None:
    """Return the known key or name that a mistaken one most likely stands for."""
    ends = [name for name in known if name.rpartition(".")[2] == word.rpartition(".")[2]]
    close = difflib.get_close_matches(word, known, 1, 0.8)
    return next(iter(close or ends or difflib.get_close_matches(word, known, 1)), None)


OUT_OF_MEMORY = (
    "The run ran out of memory. Lower threads or hydra.launcher.n_jobs, or choose a smaller field."
)
TIME_LIMIT_ADVICE = "If it ran out of time, raise hydra.launcher.timeout_min."


def is_time_limit(error: BaseException) -> bool:
    """Whether submitit, which need not be installed, raised this because Slurm ends a job."""
    return any(kind.__name__ == "UncompletedJobError" for kind in type(error).__mro__)
