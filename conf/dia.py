"""Settings of the DIA search."""

from dataclasses import dataclass

from pepcast.conf.checks import require, require_choice

# The search of one run does not read these, so a stored run stays good when they change.
NOT_OF_A_RUN = (
    *("shared_peptides", "protein_intensity", "match_between_runs", "proteins", "targets", "silac"),
    "min_peptides",
    *("decoys", "entrapment", "calibrate_energy", "tune", "min_tuning_peptides"),
)


@dataclass
class TargetListSettings:
    write: bool
    per_protein: int | None
    heavy: bool
    bin_width: float

    def __post_init__(self) -> None:
        require(
            self.per_protein is None or self.per_protein >= 1,
            "dia.targets.per_protein must be at least 1, or null",
        )
        require(0.01 <= self.bin_width <= 100, "dia.targets.bin_width must be from 0.01 to 100")


@dataclass
class SilacSettings:
    write: bool
    min_pairs: int
    average: str

    def __post_init__(self) -> None:
        require(self.min_pairs >= 1, "dia.silac.min_pairs must be at least 1")
        require_choice("dia.silac.average", self.average, "median", "mean")


@dataclass
class DiaSettings:
    fdr: float
    scoring: str
    spectrum_score: str
    fragments: int
    min_matches: int
    ppm: float
    mass_correction: str
    deviations: float
    max_pool: int | None
    compete: bool
    plus_one: bool
    shared_peptides: bool
    min_peptides: int
    protein_intensity: str
    decoys: str
    entrapment: str | None
    match_between_runs: bool
    proteins: str | None
    calibrate_energy: bool
    tune: bool
    min_tuning_peptides: int
    targets: TargetListSettings
    silac: SilacSettings

    def __post_init__(self) -> None:
        require(0 < self.fdr <= 0.1, "dia.fdr must be above 0 and at most 0.1, which is 10%")
        require_choice("dia.scoring", self.scoring, "auto", "chromatogram", "spectrum")
        require_choice("dia.spectrum_score", self.spectrum_score, "learned", "macc")
        require(3 <= self.fragments <= 50, "dia.fragments must be from 3 to 50")
        require(
            2 <= self.min_matches <= self.fragments,
            "dia.min_matches must be from 2 to dia.fragments",
        )
        require(1 <= self.ppm <= 1000, "dia.ppm must be from 1 to 1000")
        corrections = ("fitted", "histogram", "deviation", "none")
        require_choice("dia.mass_correction", self.mass_correction, *corrections)
        require(0 < self.deviations <= 10, "dia.deviations must be above 0 and at most 10")
        require(
            self.max_pool is None or self.max_pool >= 1, "dia.max_pool must be at least 1, or null"
        )
        require(self.min_peptides >= 1, "dia.min_peptides must be at least 1")
        require_choice("dia.protein_intensity", self.protein_intensity, "maxlfq", "sum")
        require_choice("dia.decoys", self.decoys, "auto", "predicted", "borrowed")
        require(self.min_tuning_peptides >= 100, "dia.min_tuning_peptides must be at least 100")
