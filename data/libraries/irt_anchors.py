"""Choose the peptides by which Skyline maps a library's iRT to the minutes of a run.

Skyline must find four fifths of them in every run. So they are the 11 spiked standards if the
library has those, and else peptides of the sample's own; never some of each.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pepcast.data.chemistry.irt_standards import COMMON_PEPTIDES, IRT_STANDARDS
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.protein_names import ENTRAPMENT, all_named

# From the likeliest to be in a sample to the least.
SPIKED, COMMON, HOUSEKEEPING, TYPICAL, OTHER = range(5)
DESCRIPTIONS = {
    SPIKED: "of the 11 iRT peptides",
    COMMON: "common peptides of the sample's own (CiRT)",
    HOUSEKEEPING: "peptides of the sample's own abundant proteins",
    TYPICAL: "peptides of the library itself, which every run must hold",
    OTHER: "peptides of the library itself, which every run must hold",
}
# Skyline's least number of standards to fit with (RCalcIrt.MIN_PEPTIDES_COUNT).
_FEWEST_SPIKED = 8
# One anchor is taken from each of these stretches of iRT, which span the 11 standards.
_EDGES = np.linspace(-25, 110, 16)
_FEWEST_OWN = 10
# Elongation factors, glycolytic enzymes, chaperones, actin, tubulin and albumin, as their genes
# are called in animals, yeast and bacteria: among the most abundant proteins of any cell.
_HOUSEKEEPING_GENES = (
    r"(?i)(?:^|;)(?:EEF1A1|EEF2|TEF1|EFT1|tuf[AB]?|fusA|tsf|GAPDH|TDH3|gapA|ENO[12]?|PGK1?|PKM"
    r"|CDC19|FBA1|ALDOA|TPI1|HSPA8|HSP90AB1|HSPD1|SSA[12]|groE?L|dnaK|ACT[B1]|TUBB|ALB)(?:;|$)"
)
# Fully cleaved, of a length that is well seen, and with nothing that oxidises or cyclises.
_TYPICAL_PEPTIDE = r"[^QECMWKR][^CMWKR]{6,16}[KR]"
# Where the detectability of human peptides peaks.
_BEST_SEEN_LENGTH = 12


class Anchors(NamedTuple):
    """`ids` are those that their precursors were given to `AnchorPicker.add` with."""

    ids: list[int]
    kind: int


class AnchorPicker:
    """Sees a library a block at a time, and holds only its best candidates."""

    def __init__(self) -> None:
        self._best: list[pd.DataFrame] = []

    def add(self, library: Library, ids: np.ndarray) -> None:
        table, sequence = library.precursors, library.peptides.stripped()
        is_typical = sequence.str.fullmatch(_TYPICAL_PEPTIDE).to_numpy(bool)
        is_housekeeping = table["genes"].str.contains(_HOUSEKEEPING_GENES).to_numpy(bool)
        tests = [
            table["peptide"].isin(IRT_STANDARDS),
            sequence.isin(COMMON_PEPTIDES),
            is_typical & is_housekeeping,
            is_typical,
        ]
        candidates = pd.DataFrame(
            {
                "id": ids,
                "sequence": sequence,
                "rt": table["rt"],
                "kind": np.select(tests, [SPIKED, COMMON, HOUSEKEEPING, TYPICAL], OTHER),
                "is_housekeeping": is_housekeeping,
                "odd_length": (sequence.str.len() - _BEST_SEEN_LENGTH).abs(),
                # The plainest form of a sequence has the shortest tags.
                "tags": table["peptide"].str.len() - sequence.str.len(),
            }
        )
        usable = table["rt"].notna() & ~all_named(table["proteins"], ENTRAPMENT)
        ranked = pd.concat([*self._best, candidates[usable]]).sort_values(
            ["kind", "is_housekeeping", "odd_length", "tags", "sequence"],
            ascending=[True, False, True, True, True],
            kind="stable",
        )
        ranked = ranked.drop_duplicates("sequence")
        if len(ranked) >= len(_EDGES):
            # Each whole iRT unit keeps its best of each kind, which is all that `choose` can want.
            crowded = ranked.assign(rt=ranked["rt"].round()).duplicated(["kind", "rt"])
            ranked = ranked[~crowded.to_numpy() | (ranked["kind"] == SPIKED).to_numpy()]
        self._best = [ranked]

    def choose(self) -> Anchors | None:
        """None if the library has under two peptides to fit a line through."""
        if not self._best or len(self._best[0]) < 2:
            return None
        ranked = self._best[0]
        spiked = ranked[ranked["kind"] == SPIKED]
        if len(spiked) >= _FEWEST_SPIKED:
            return Anchors(spiked["id"].tolist(), SPIKED)
        inside = ranked[ranked["rt"].between(_EDGES[0], _EDGES[-1], inclusive="left")]
        spread = inside[~pd.Index(np.digitize(inside["rt"], _EDGES)).duplicated()]
        for kind in (COMMON, HOUSEKEEPING, TYPICAL):
            if len(chosen := spread[spread["kind"] <= kind]) >= _FEWEST_OWN:
                return Anchors(chosen["id"].tolist(), kind)
        chosen = spread if len(spread) >= _FEWEST_OWN else ranked.head(len(_EDGES) - 1)
        return Anchors(chosen["id"].tolist(), OTHER)
