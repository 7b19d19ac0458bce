"""The exception that means "the input or the settings are wrong", and our warning."""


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


TIME_LIMIT_ADVICE = "If it ran out of time, raise hydra.launcher.timeout_min."


def is_time_limit(error: BaseException) -> bool:
    """Whether submitit, which need not be installed, raised this because Slurm ends a job."""
    return any(kind.__name__ == "UncompletedJobError" for kind in type(error).__mro__)
