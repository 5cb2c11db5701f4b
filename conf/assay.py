"""Settings of targeted assays."""

from dataclasses import dataclass

from pepcast.conf.checks import require


@dataclass
class AssaySettings:
    peptides_per_protein: int
    transitions: int
    heavy_labels: list[str]
    charges: list[int]
    max_length: int
    min_mz: float
    max_mz: float
    isolation_width: float
    fragment_tolerance: float
    window_minutes: float | None

    def __post_init__(self) -> None:
        require(self.peptides_per_protein >= 1, "assay.peptides_per_protein must be at least 1")
        require(self.transitions >= 1, "assay.transitions must be at least 1")
        require(
            bool(self.charges) and all(charge in range(1, 7) for charge in self.charges),
            "assay.charges must list charges from 1 to 6, as in [2,3]",
        )
        require(self.max_length >= 1, "assay.max_length must be at least 1")
        require(0 <= self.min_mz < self.max_mz, "assay.min_mz must be from 0 to assay.max_mz")
        require(self.isolation_width > 0, "assay.isolation_width must be above 0")
        require(self.fragment_tolerance >= 0, "assay.fragment_tolerance must not be negative")
        require(
            self.window_minutes is None or self.window_minutes > 0,
            "assay.window_minutes must be above 0, or null",
        )
