"""Detect peptide features in a stream of MS1 scans, a chunk of time at once."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from pepcast.conf.features import FeatureSettings
from pepcast.data import ragged
from pepcast.data.chemistry.masses import mz_to_mass
from pepcast.data.runs.spectra import Spectra
from pepcast.search.ms1.features.envelopes import find_envelopes
from pepcast.search.ms1.features.traces import find_traces, measure_tolerance

# A feature belongs to the chunk that holds its apex; the margins show it whole.
CHUNK_MINUTES, MARGIN_MINUTES = 10.0, 1.5


def find_features(blocks: Iterable[Spectra], settings: FeatureSettings) -> pd.DataFrame:
    """The features of a run, by time. `blocks` are in time order, and hold at least one scan."""
    tables = []
    blocks = (_without_stray_ions(block, settings.min_counts) for block in blocks)
    for spectra, begin, end in _time_chunks(blocks):
        voltages = spectra.scans["faims"].to_numpy()
        for voltage in np.unique(voltages):
            chosen = voltages == voltage
            table = _detect(spectra if chosen.all() else spectra.take(chosen), settings)
            tables.append(table[table["rt"].between(begin, end, inclusive="left")])
    return pd.concat(tables).sort_values(["rt", "mz"], ignore_index=True)


def _without_stray_ions(block: Spectra, min_counts: float) -> Spectra:
    """Most peaks of a mobility frame are single ions, which would link into traces by chance."""
    if block.mobility is None:
        return block
    kept = block.intensity >= min_counts
    offsets = ragged.offsets_from_lengths(kept)[block.offsets]
    return Spectra(
        block.scans, block.mz[kept], block.intensity[kept], offsets, block.mobility[kept]
    )


def wanted_features(table: pd.DataFrame, settings: FeatureSettings) -> pd.Series:
    """Mark the rows of another program's table that meet the same conditions as our features."""
    too_small = (table["scans"] < settings.min_scans) | (table["isotopes"] < settings.min_isotopes)
    return table["charge"].between(settings.min_charge, settings.max_charge) & ~too_small


def _time_chunks(blocks: Iterable[Spectra]) -> Iterator[tuple[Spectra, float, float]]:
    """Yield scans with the span of time that they answer for, however the blocks are cut."""
    held: list[Spectra] = []
    begin, end = -np.inf, np.nan
    for block in filter(len, blocks):
        held.append(block)
        if np.isnan(end):
            end = block.scans["rt"].iloc[0] + CHUNK_MINUTES
        while block.scans["rt"].iloc[-1] > end + MARGIN_MINUTES:
            spectra = Spectra.concat(held)
            rt = spectra.scans["rt"].to_numpy()
            held = [spectra.take(rt >= end - MARGIN_MINUTES)]
            yield spectra.take(rt <= end + MARGIN_MINUTES), begin, end
            # A pause in the run is crossed in one step.
            begin, end = end, max(end, rt[rt >= end].min() - MARGIN_MINUTES) + CHUNK_MINUTES
    yield Spectra.concat(held), begin, np.inf


def _detect(spectra: Spectra, settings: FeatureSettings) -> pd.DataFrame:
    ppm = settings.ppm or measure_tolerance(spectra)
    envelopes = find_envelopes(find_traces(spectra, ppm, settings.valley_depth), ppm, settings)
    rt, mz = spectra.scans["rt"].to_numpy(), envelopes.mz
    table = pd.DataFrame(
        {
            "mz": mz,
            "charge": envelopes.charge,
            "mass": mz_to_mass(mz, envelopes.charge),
            "rt": rt[envelopes.apex],
            "intensity": envelopes.intensity,
            "isotopes": envelopes.isotopes,
            "scans": envelopes.last - envelopes.first + 1,
            "faims": spectra.scans["faims"].iloc[0],
            "rt_start": rt[envelopes.first],
            "rt_end": rt[envelopes.last],
        }
    )
    return table if spectra.mobility is None else table.assign(ion_mobility=envelopes.mobility)
