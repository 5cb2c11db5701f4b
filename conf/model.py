"""Sizes of the three networks."""

from dataclasses import dataclass


@dataclass
class ModelSettings:
    pass
