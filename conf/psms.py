"""Settings for reading and filtering identifications."""

from dataclasses import dataclass


@dataclass
class PsmSettings:
    pass
