"""Something that this machine cannot do, which a job refuses and `pepcast doctor` reports."""

from typing import NamedTuple


class Problem(NamedTuple):
    """Each is a sentence without its full stop."""

    cause: str
    remedy: str
