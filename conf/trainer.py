"""Settings handed to Lightning's Trainer."""

from dataclasses import dataclass

from pepcast.conf.checks import require, require_choice


@dataclass
class TrainerSettings:
    accelerator: str
    devices: int
    num_nodes: int
    precision: str

    def __post_init__(self) -> None:
        require_choice("trainer.accelerator", self.accelerator, "auto", "cpu", "gpu", "cuda", "mps")
        precisions = ("auto", "32", "32-true", "bf16-mixed", "16-mixed")
        require_choice("trainer.precision", self.precision, *precisions)
        require(
            min(self.devices, self.num_nodes) >= 1,
            "trainer.devices and trainer.num_nodes must be at least 1",
        )
