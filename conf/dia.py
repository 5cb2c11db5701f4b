"""Settings of the DIA search."""

from dataclasses import dataclass


@dataclass
class DiaSettings:
    pass
