"""The isotope traces of a few hits, for the report."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pepcast.data import ragged
from pepcast.data.chemistry.isotopes import peptide_envelopes
from pepcast.data.chemistry.masses import ISOTOPE_SPACING
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.runs.spectra import Spectra

_LABELS = np.array(["mono", "+1", "+2", "+3"])
_PPM = 10.0
_MAX_POINTS = 60


def draw_hits(blocks: Iterable[Spectra], hits: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Extract `chromatograms`, and set the summed isotopes against the peptide's in `mirrors`.

    `hits` has `peptide`, and its feature's `charge`, `mz`, `faims`, `rt_start` and `rt_end`.
    """
    hits = hits.reset_index(drop=True)
    steps = ISOTOPE_SPACING * np.arange(len(_LABELS)) / hits[["charge"]].to_numpy()
    mz = hits[["mz"]].to_numpy() + steps
    points = pd.concat(_extract(block, hits, mz) for block in blocks)
    observed = points.groupby("hit")[list(_LABELS)].sum().reindex(hits.index).to_numpy()
    predicted = peptide_envelopes(parse_peptides(hits["peptide"]), len(_LABELS))
    names = hits[["peptide", "charge"]]
    mirrors = names.iloc[hits.index.repeat(len(_LABELS))].assign(
        label=np.tile(_LABELS, len(hits)),
        mz=mz.ravel(),
        observed=(observed / observed.max(axis=1, keepdims=True).clip(1e-30)).ravel(),
        predicted=(predicted / predicted.max(axis=1, keepdims=True)).ravel(),
    )
    each = points.groupby("hit")
    points = points[each.cumcount() % (each["rt"].transform("size") // _MAX_POINTS + 1) == 0]
    traces = points.melt(["hit", "rt"], var_name="trace", value_name="intensity")
    return {"chromatograms": traces.join(names, on="hit").drop(columns="hit"), "mirrors": mirrors}


def _extract(block: Spectra, hits: pd.DataFrame, mz: np.ndarray) -> pd.DataFrame:
    """A row for each hit and each scan around it, with a column for each isotope."""
    rt, margin = block.scans["rt"].to_numpy(), (hits["rt_end"] - hits["rt_start"]) / 4
    first = np.searchsorted(rt, hits["rt_start"] - margin)
    last = np.searchsorted(rt, hits["rt_end"] + margin, side="right")
    scan, offsets = ragged.gather_spans(first, last - first)
    hit = ragged.row_of_each(offsets)
    same = block.scans["faims"].to_numpy()[scan] == hits["faims"].to_numpy()[hit]
    scan, hit = scan[same], hit[same]
    # Scans laid end to end on one axis can be searched at once.
    stride = 2 * max(block.mz.max(initial=0), mz.max())
    axis = ragged.row_of_each(block.offsets) * stride + block.mz
    running = np.append(0, np.cumsum(block.intensity, dtype=np.float64))
    low, high = (
        running[np.searchsorted(axis, scan[:, None] * stride + mz[hit] * (1 + ppm * 1e-6))]
        for ppm in (-_PPM, _PPM)
    )
    return pd.DataFrame(high - low, columns=_LABELS).assign(hit=hit, rt=rt[scan])
