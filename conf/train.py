"""Settings of training."""

from dataclasses import dataclass


@dataclass
class TrainSettings:
    pass
