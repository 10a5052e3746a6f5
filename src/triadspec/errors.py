"""The error raised for a user's mistake."""


class InputError(ValueError):
    """Bad input. The message names the cause and the cure, and needs no traceback."""
