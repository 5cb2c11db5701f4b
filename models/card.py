"""The card that says what a model is, and what it has seen."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pepcast.data.curves import Curve

# Each field that format 1 lacks has a default under which such a model predicts as it did.
FORMAT_VERSION = 2


@dataclass
class Condition:
    """One chromatography, instrument or enzyme that a model predicts for."""

    name: str
    # Retention and cleavage: the curve from the network's output to a time, or to a logit.
    outputs: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    # Retention: "iRT", "minutes" or "unknown".
    rt_scale: str | None = None
    # Fragments: the lowest, median and highest energy, where the data gave any.
    collision_energies: list[float] = field(default_factory=list)
    # Fragments: the network's energy input at the median energy. It puts instruments whose
    # stated energies differ on one scale.
    energy_offset: float = 0.0
    # Fragments: "hcd" or "cid"; None where the data did not say.
    activation: str | None = None

    @property
    def curve(self) -> Curve:
        return Curve(np.array(self.outputs, np.float64), np.array(self.values, np.float64))


@dataclass
class Card:
    kind: str
    architecture: dict[str, Any]
    # The first is the default.
    conditions: list[Condition]
    # How residues are embedded: a key of embedding.EMBEDDINGS.
    encoding: str = "atoms"
    training_data: list[str] = field(default_factory=list)
    credit: str = ""
    held_out: dict[str, Any] = field(default_factory=dict)
    cross_validation: list[Any] = field(default_factory=list)
    # The shortest and longest peptide.
    lengths: list[int] = field(default_factory=list)
    charges: list[int] = field(default_factory=list)
    modifications: list[str] = field(default_factory=list)
    # Fragments: the lowest number seen of each kind of ion, such as {"y+": 3}.
    lowest_ions: dict[str, int] = field(default_factory=dict)
    # Mobility: a charge, and the slope and intercept of its CCS in the root of m/z.
    ccs_lines: list[list[float]] = field(default_factory=list)
    # Cleavage and detectability: the enzyme of the labels.
    enzyme: str | None = None
    # Cleavage: the probability from which a site is called missed.
    cutoff: float = 0.5
    format_version: int = FORMAT_VERSION
