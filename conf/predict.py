"""Settings of inference."""

from dataclasses import dataclass

from pepcast.conf.checks import require, require_choice


@dataclass
class PredictSettings:
    device: str
    precision: str
    batch_residues: int | None
    condition: str | None
    preferred_condition: str | None
    activation: str | None
    collision_energy: float | None
    losses: bool
    charges: list[int]

    def __post_init__(self) -> None:
        require_choice("predict.precision", self.precision, "auto", "float32", "bfloat16")
        require_choice("predict.activation", self.activation or "hcd", "hcd", "cid")
        require(
            self.batch_residues is None or self.batch_residues >= 1,
            "predict.batch_residues must be at least 1",
        )
        require(
            bool(self.charges) and 1 <= min(self.charges) <= max(self.charges) <= 100,
            "predict.charges must hold charges from 1 to 100",
        )
