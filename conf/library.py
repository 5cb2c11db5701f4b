"""Settings of library building."""

from dataclasses import dataclass


@dataclass
class LibrarySettings:
    pass
