"""Settings of the MS1-only search."""

from dataclasses import dataclass


@dataclass
class Ms1Settings:
    pass
