"""Settings of library building."""

from dataclasses import dataclass

from pepcast.conf.checks import require


@dataclass
class LibrarySettings:
    charges: list[int]
    min_mz: float
    max_mz: float
    variable_modifications: list[str]
    max_variable_modifications: int
    heavy_labels: list[str]
    channels: list[str]
    ion_mobility: bool | None
    min_fragments: int
    max_fragments: int
    min_fragment_mz: float
    max_fragment_mz: float
    min_fragment_number: int
    decoys: bool | None
    entrapment: str | None
    contaminants: bool | None
    irt_standards: bool
    shard_size: int
    devices: list[str]

    def __post_init__(self) -> None:
        require(
            all(charge in range(1, 7) for charge in self.charges),
            "library.charges must list charges from 1 to 6, as in [2,3]",
        )
        require(0 <= self.min_mz < self.max_mz, "library.min_mz must be from 0 to library.max_mz")
        require(
            self.max_variable_modifications >= 0,
            "library.max_variable_modifications must not be negative",
        )
        require(
            1 <= self.min_fragments <= self.max_fragments,
            "library.min_fragments must be from 1 to library.max_fragments",
        )
        require(
            0 <= self.min_fragment_mz < self.max_fragment_mz,
            "library.min_fragment_mz must be from 0 to library.max_fragment_mz",
        )
        require(self.min_fragment_number >= 1, "library.min_fragment_number must be at least 1")
        require(self.shard_size >= 1, "library.shard_size must be at least 1")
