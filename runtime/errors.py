"""The failures that a user sees as one message, without a traceback."""


class InputError(ValueError):
    """A file or setting cannot be used. The message names the file, place, cause and remedy."""
