"""Settings of MS1 feature detection."""

from dataclasses import dataclass


@dataclass
class FeatureSettings:
    pass
