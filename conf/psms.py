"""Settings for reading and filtering identifications."""

from dataclasses import dataclass

from pepcast.conf.checks import require


@dataclass
class PsmSettings:
    max_q: float
    fragment_ppm: float
    fragment_da: float

    def __post_init__(self) -> None:
        require(0 < self.max_q <= 1, "psms.max_q must be above 0 and at most 1")
        require(0 < self.fragment_ppm <= 1000, "psms.fragment_ppm must be above 0 and at most 1000")
        require(0 <= self.fragment_da <= 1, "psms.fragment_da must be from 0 to 1")
