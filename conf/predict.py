"""Settings of inference."""

from dataclasses import dataclass


@dataclass
class PredictSettings:
    pass
