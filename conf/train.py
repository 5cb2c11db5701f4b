"""Settings of training."""

from dataclasses import dataclass

from pepcast.conf.checks import require, require_choice


@dataclass
class TrainSettings:
    epochs: int
    patience: int
    batch_size: int
    optimizer: str
    learning_rate: float
    weight_decay: float
    validation_share: float
    test_share: float
    folds: int
    pool_inputs: bool
    dpmscore: bool
    rt_scale: str | None
    credit: str

    def __post_init__(self) -> None:
        require_choice("train.optimizer", self.optimizer, "muon", "adamw")
        require_choice("train.rt_scale", self.rt_scale or "iRT", "iRT", "minutes")
        require(
            min(self.epochs, self.patience, self.batch_size) >= 1,
            "train.epochs, train.patience and train.batch_size must be at least 1",
        )
        require(self.learning_rate > 0, "train.learning_rate must be above 0")
        require(self.weight_decay >= 0, "train.weight_decay must not be negative")
        require(
            0 < self.validation_share <= 0.4 and 0 < self.test_share <= 0.4,
            "train.validation_share and train.test_share must be above 0 and at most 0.4",
        )
        require(self.folds == 0 or self.folds >= 2, "train.folds must be 0, or at least 2")
