"""The two exceptions that callers of the engine are expected to handle."""


class InputError(ValueError):
    """A fault that the user can mend. The message is one line: what, where, and what to do."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the work that called it."""
