"""Settings of in silico digestion."""

from dataclasses import dataclass


@dataclass
class DigestSettings:
    pass
