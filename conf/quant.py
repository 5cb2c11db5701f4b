"""Settings of quantification."""

from dataclasses import dataclass


@dataclass
class QuantSettings:
    pass
