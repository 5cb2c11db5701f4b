"""Settings of the MS1-only search."""

from dataclasses import dataclass

from pepcast.conf.checks import require, require_choice

WIDEST_PPM = 50


@dataclass
class Ms1Settings:
    ppm: float
    fully_cleaved: bool
    quick_digest: bool
    calibrants: int
    second_search: bool
    rt_model: str
    quick_rt: bool
    tuning_epochs: int
    evidence: list[str]
    classifier_trials: int
    protein_score: str
    entrapment: bool

    def __post_init__(self) -> None:
        require(1 <= self.ppm <= WIDEST_PPM, f"ms1.ppm must be from 1 to {WIDEST_PPM}")
        require(self.calibrants >= 100, "ms1.calibrants must be at least 100")
        require_choice("ms1.rt_model", self.rt_model, "tuned", "calibrated", "additive")
        require(self.tuning_epochs >= 1, "ms1.tuning_epochs must be at least 1")
        for name in self.evidence:
            require_choice(
                "ms1.evidence", name, "signal", "charge", "detectability", "abundance", "mobility"
            )
        require(self.classifier_trials >= 0, "ms1.classifier_trials must not be negative")
        require_choice("ms1.protein_score", self.protein_score, "likelihood", "binomial")
