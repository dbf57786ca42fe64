"""The exception and the warning that users are meant to see."""


class InputError(ValueError):
    """The data or an option cannot be used. The message is one line: what, why, and the remedy."""


class DproxWarning(UserWarning):
    """The result was computed but deserves a look. The same text is in the result's `warnings`."""


OUT_OF_MEMORY = (
    "out of memory; run fewer tasks at once (--workers 1, or fewer processes in a cluster's profile), "
    "take a part of the input, or use a machine with more memory"
)
