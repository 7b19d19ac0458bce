"""The one exception that means "the input or the settings are wrong"."""


class YPlusError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy."""


def require(condition: object, message: str) -> None:
    """Raise `YPlusError` with the message unless the condition holds."""
    if not condition:
        raise YPlusError(message)
