"""Settings of quantification."""

from dataclasses import dataclass

from pepcast.conf.checks import require, require_choice

NORMALISATIONS = (
    "auto", "mode", "replicates", "runs", "loess", "quantile", "upper_quantile", "median",
    "maximum", "total", "none",
)  # fmt: skip
MISSING = ("limit", "ignore", "minimum", "floor")
FROM_IONS = (
    "fit",
    "maxlfq",
    "sum",
    "top3",
    "mean_ratio",
    "variance_weighted",
    "regression",
    "ibaq",
)
FROM_PSMS = ("spectral_count", "nsaf", "empai", "ms2_tic")
NEEDS_FASTA = ("ibaq", "nsaf", "empai")
SCALES = ("auto", "linear", "log2", "log10", "ln")
TESTS = ("moderated", "student")
CORRECTIONS = ("weighted_bh", "bh", "holm", "sequential_fisher", "none")


@dataclass
class FrameSettings:
    ppm: float | None
    minutes: float | None

    def __post_init__(self) -> None:
        require(
            self.ppm is None or 0 < self.ppm <= 200,
            "quant.frames.ppm must be above 0 and at most 200, or null",
        )
        require(
            self.minutes is None or self.minutes > 0,
            "quant.frames.minutes must be above 0, or null",
        )


@dataclass
class DirectMs1Settings:
    normalisation: str
    missing: str
    correction: str
    protein_fdr: float
    any_run: bool
    assigned_only: bool
    max_missing: float
    peptide_p: float
    background_sds: float
    confirm: bool
    fold_change: str

    def __post_init__(self) -> None:
        require_choice("quant.ms1.normalisation", self.normalisation, *NORMALISATIONS)
        require_choice("quant.ms1.missing", self.missing, *MISSING)
        require_choice("quant.ms1.correction", self.correction, *CORRECTIONS)
        require_choice("quant.ms1.fold_change", self.fold_change, "all_ions", "significant_ions")
        require(0 < self.protein_fdr <= 0.1, "quant.ms1.protein_fdr must be above 0, up to 0.1")
        require(0 <= self.max_missing < 1, "quant.ms1.max_missing must be from 0 to below 1")
        require(0 < self.peptide_p < 1, "quant.ms1.peptide_p must be between 0 and 1")
        require(self.background_sds >= 0, "quant.ms1.background_sds must not be negative")


@dataclass
class QuantSettings:
    intensity_scale: str
    fractions: str
    min_shared_ions: float
    min_peptides: int
    normalisation: str
    missing: str
    floor: float
    frame_outlier_p: float
    peptide_outlier_p: float
    combine: str
    test: str
    null_fold_change: float
    majority: bool
    correction: str
    alpha: float
    min_fold_change: float
    dia_fdr: float | None
    site_probability: float
    write_msstats: bool
    frames: FrameSettings
    ms1: DirectMs1Settings

    def __post_init__(self) -> None:
        require_choice("quant.intensity_scale", self.intensity_scale, *SCALES)
        require_choice("quant.fractions", self.fractions, "auto", "sum", "mean")
        require(0 <= self.min_shared_ions <= 1, "quant.min_shared_ions must be from 0 to 1")
        require(self.min_peptides >= 1, "quant.min_peptides must be at least 1")
        require(0 <= self.site_probability <= 1, "quant.site_probability must be from 0 to 1")
        require_choice("quant.combine", self.combine, *FROM_IONS, *FROM_PSMS)
        require_choice("quant.test", self.test, *TESTS)
        require_choice("quant.normalisation", self.normalisation, *NORMALISATIONS)
        require_choice("quant.missing", self.missing, *MISSING)
        require_choice("quant.correction", self.correction, *CORRECTIONS)
        require(self.floor > 0, "quant.floor must be above 0")
        require(0 < self.alpha < 1, "quant.alpha must be between 0 and 1")
        require(
            self.dia_fdr is None or 0 < self.dia_fdr <= 0.1,
            "quant.dia_fdr must be above 0 and at most 0.1, or null",
        )
        for key in ("frame_outlier_p", "peptide_outlier_p"):
            require(0 <= getattr(self, key) < 1, f"quant.{key} must be from 0 to below 1")
        for key in ("null_fold_change", "min_fold_change"):
            require(getattr(self, key) >= 1, f"quant.{key} is a ratio, and must be at least 1")
