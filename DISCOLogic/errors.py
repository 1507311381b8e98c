"""The one exception that callers are meant to catch."""


class InputError(ValueError):
    """The input or the call is at fault. The message names the file, the cause and the remedy."""


class HeaderQuotingError(InputError):
    """Its message quotes free text from a header, which may identify a patient. Show it, but keep only `storable`."""

    def __init__(self, message: str, storable: str = "") -> None:
        super().__init__(message)
        self.storable = storable
