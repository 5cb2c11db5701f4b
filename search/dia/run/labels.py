"""Tell whether a run holds labelled peptides of which its library knows nothing."""

from functools import partial
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.channels import Channels, labelled
from pepcast.data.chemistry.peptides import B_ION, Y_ION, Peptides
from pepcast.runtime import ledger
from pepcast.search.dia.assays import Assays, AssaySource
from pepcast.search.dia.run.features import ion_support
from pepcast.search.dia.run.window_peaks import Positions, WindowedRun, WindowPeaks
from pepcast.search.dia.scoring.elution import dot, find_elution, share
from pepcast.search.stats.rescore import confident_targets

# The usual channels, and the setting that searches for each.
_CHANNELS = {
    "silac_medium": "library.channels=[light,silac_medium,silac_heavy]",
    "silac_heavy": "preset=silac",
    **{f"{tag}{shift}": f"preset={tag}" for tag in ("dimethyl", "mtraq") for shift in (0, 4, 8)},
}
# So many hits are looked at, confident or not, in the windows that have most. Each costs a reading.
_HITS, _WINDOWS = 200, 12
# A hit has a labelled form if moved ions with this share of their intensity have this support.
_SHARE_OF_IONS, _SUPPORT, _FEWEST_IONS = 0.5, 0.5, 2
# In unlabelled runs, at most 2% of the hits seem to have one.
_SHARE_OF_HITS, _FEWEST_HITS = 0.1, 8


def warn_of_labels(windowed: WindowedRun, library: AssaySource, ranked: pd.DataFrame) -> None:
    """Seek the ions of each usual label at the peaks of the best hits."""
    confident = confident_targets(ranked["score"].to_numpy(), ranked["decoy"].to_numpy()).sum()
    hits = ranked[~ranked["decoy"]].head(max(confident, _HITS))
    counts = hits["window"].value_counts().head(_WINDOWS)
    hits = hits[hits["window"].isin(counts.index[counts.cumsum() - counts < _HITS])]
    assays = library.take(hits["row"].to_numpy())
    if len(hits) < _FEWEST_HITS or _has_heavy_atoms(assays.peptides):
        return
    found = np.sum(windowed.map_hits(partial(_count_labelled, assays), hits)[0], axis=0)
    is_common = found >= max(_SHARE_OF_HITS * len(hits), _FEWEST_HITS)
    if names := list(compress(_CHANNELS, is_common)):
        ledger.warn(
            f"{windowed.run.source}: the sample looks labelled ({', '.join(names)}), and the "
            "library lacks that label, so labelled peptides were not found. Search again with "
            f"{_CHANNELS[names[0]]}, or name the sample's channels in library.channels."
        )


def _has_heavy_atoms(peptides: Peptides) -> bool:
    formulas = (modification.composition or () for modification in peptides.modifications())
    return any(symbol[0].isdigit() for formula in formulas for symbol, _ in formula)


def _count_labelled(
    assays: Assays, peaks: WindowPeaks, numbers: NDArray[np.int64], at: Positions
) -> NDArray[np.int64]:
    """For each channel, the hits with which that form elutes."""
    hits, half_width = assays.take(numbers), peaks.calibration.half_width
    traces = peaks.fragments(hits.mz, at, half_width).intensity
    profile = find_elution(traces, hits.weight, peaks.points(at, half_width)[1]).profile
    counts = []
    for rules in Channels.of(list(_CHANNELS), [], []).labels:
        shift = _fragment_mz(hits, labelled(hits.peptides, rules))
        shift -= _fragment_mz(hits, hits.peptides)
        mz = (hits.mz + shift) * (shift != 0)
        seen = ion_support(peaks, mz, at, profile) >= _SUPPORT
        moved = np.square(hits.weight) * (mz > 0)
        most = share(dot(moved, seen), moved.sum(axis=1)) >= _SHARE_OF_IONS
        counts.append((most & (seen.sum(axis=1) >= _FEWEST_IONS)).sum())
    return np.array(counts)


def _fragment_mz(hits: Assays, forms: Peptides) -> NDArray[np.float64]:
    """Where these `forms` have the b and y ions that the hits list; 0 for any other peak."""
    known = np.isin(hits.ion, [B_ION, Y_ION]) & (hits.charge > 0) & (hits.mz > 0)
    known &= hits.number <= forms.lengths[:, None]
    mz, codes = np.zeros(known.shape), (hits.ion[known], hits.number[known], hits.charge[known])
    mz[known] = forms.fragment_mz(np.nonzero(known)[0], *codes)
    return np.nan_to_num(mz)
