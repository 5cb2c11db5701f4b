"""Settings of in silico digestion."""

from dataclasses import dataclass

from pepcast.conf.checks import require, require_choice


@dataclass
class DigestSettings:
    enzyme: str
    method: str
    min_probability: float
    max_peptides: int | None
    missed_cleavages: int
    semi_specific: bool
    min_length: int
    max_length: int
    clip_methionine: bool
    protein_list: str | None
    expression: str | None
    min_rpkm: float

    def __post_init__(self) -> None:
        require_choice("digest.method", self.method, "learned", "hard_cut", "keil", "rules")
        require(0 <= self.min_probability <= 1, "digest.min_probability must be from 0 to 1")
        require(
            self.max_peptides is None or self.max_peptides >= 1,
            "digest.max_peptides must be at least 1, or null",
        )
        require(0 <= self.missed_cleavages <= 100, "digest.missed_cleavages must be from 0 to 100")
        require(
            1 <= self.min_length <= self.max_length <= 1000,
            "digest.min_length and digest.max_length must be in order, and from 1 to 1000",
        )
        require(self.min_rpkm >= 0, "digest.min_rpkm must not be negative")
