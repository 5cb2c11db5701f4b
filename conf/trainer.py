"""Settings handed to Lightning's Trainer."""

from dataclasses import dataclass


@dataclass
class TrainerSettings:
    pass
