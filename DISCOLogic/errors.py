"""The one exception that callers are meant to catch."""


class InputError(ValueError):
    """The input or the call is at fault. The message names the file, the cause and the remedy."""
