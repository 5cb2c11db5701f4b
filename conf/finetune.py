"""Settings of fine-tuning."""

from dataclasses import dataclass

from pepcast.conf.checks import require


@dataclass
class FinetuneSettings:
    epochs: int
    max_steps: int
    batch_size: int
    learning_rate: float
    test_share: float
    replay_share: float

    def __post_init__(self) -> None:
        require(
            min(self.epochs, self.max_steps, self.batch_size) >= 1,
            "finetune.epochs, finetune.max_steps and finetune.batch_size must be at least 1",
        )
        require(self.learning_rate > 0, "finetune.learning_rate must be above 0")
        require(0 < self.test_share <= 0.5, "finetune.test_share must be above 0 and at most 0.5")
        require(0 <= self.replay_share <= 1, "finetune.replay_share must be from 0 to 1")
