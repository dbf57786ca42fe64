"""The exception and the warning that users are meant to see."""


class InputError(ValueError):
    """The data or an option cannot be used. The message is one line: what, why, and the remedy."""


class DproxWarning(UserWarning):
    """The result was computed but deserves a look. The same text is in the result's `warnings`."""
