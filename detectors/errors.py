"""What the library raises. Each message names the cause."""


class InputError(ValueError):
    """Values or options that cannot be used. `field` names the option, or the position as in `values[3]`."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class StateError(ValueError):
    """Bytes that are not a dumped detector, are damaged, or come from a newer release."""


class NewerState(StateError):
    """State that a later release wrote. It is not damaged, and must be left as it is."""
