"""Settings of MS1 feature detection."""

from dataclasses import dataclass

from pepcast.conf.checks import require


@dataclass
class FeatureSettings:
    ppm: float | None
    min_charge: int
    max_charge: int
    min_scans: int
    min_isotopes: int
    valley_depth: float
    min_counts: float

    def __post_init__(self) -> None:
        require(
            self.ppm is None or 0 < self.ppm <= 100, "features.ppm must be above 0 and at most 100"
        )
        require(
            1 <= self.min_charge <= self.max_charge <= 12,
            "features.min_charge and features.max_charge must be in order, from 1 to 12",
        )
        require(self.min_scans >= 2, "features.min_scans must be at least 2")
        require(2 <= self.min_isotopes <= 10, "features.min_isotopes must be from 2 to 10")
        require(self.valley_depth > 1, "features.valley_depth must be above 1")
        require(self.min_counts >= 0, "features.min_counts must not be negative")
