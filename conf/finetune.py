"""Settings of fine-tuning."""

from dataclasses import dataclass


@dataclass
class FinetuneSettings:
    pass
