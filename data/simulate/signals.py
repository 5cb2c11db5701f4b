"""The ideal signal: which peaks each scan would hold on a perfect instrument."""

from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.isotopes import peptide_envelopes
from pepcast.data.chemistry.masses import ISOTOPE_SPACING
from pepcast.data.libraries.library import Library
from pepcast.data.simulate.acquisition import Acquisition

ISOTOPES = 6
MS1_LIMIT_FACTOR = 10
# The SD of a peak's 1/K0 as a share of it, which is a resolving power of 53.
MOBILITY_SPREAD = 0.008
_FRAGMENT_ISOTOPES = 3
# The share of a precursor that survives in its MS2 scans.
_UNFRAGMENTED = 0.03
_FAIMS_SD_VOLTS = 7.0
# Noise can lift a peak this far below the limit over it.
_FLOOR = 0.4
# In widths at half height: the SDs of a peak's front and back, and where its tail starts.
_FRONT, _BACK, _TAIL_FROM_SDS = 0.36, 0.49, 1.5


class Peaks(NamedTuple):
    """Peaks in any order, each with the number of what it belongs to: a scan, or a source."""

    owner: NDArray[np.int64]
    mz: NDArray[np.float64]
    intensity: NDArray[np.float32]

    @classmethod
    def concat(cls, *parts: "Peaks") -> "Peaks":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: NDArray) -> "Peaks":
        return Peaks(*(column[chosen] for column in self))


def elution_profile(widths_from_apex: NDArray) -> NDArray[np.float64]:
    """A Gaussian front, and a slower back that ends in an exponential tail. The apex is 1."""
    sds = np.abs(widths_from_apex) / np.where(widths_from_apex < 0, _FRONT, _BACK)
    in_tail = (widths_from_apex > 0) & (sds > _TAIL_FROM_SDS)
    return np.exp(np.where(in_tail, _TAIL_FROM_SDS * (_TAIL_FROM_SDS / 2 - sds), -(sds**2) / 2))


def visible_span(over_limit: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """How many widths before and after its apex a peak this many times the limit stays above it."""
    fall = np.log(np.maximum(over_limit, 1.0))
    sds = np.sqrt(2 * fall)
    back = np.where(sds > _TAIL_FROM_SDS, fall / _TAIL_FROM_SDS + _TAIL_FROM_SDS / 2, sds)
    return _FRONT * sds, _BACK * back


def faims_transmission(best: NDArray, applied: NDArray) -> NDArray[np.float64]:
    return np.where(applied == 0, 1.0, np.exp(-0.5 * ((best - applied) / _FAIMS_SD_VOLTS) ** 2))


class Signals:
    """A source is one precursor in one scan of the cycle, over the cycles in which it elutes."""

    def __init__(
        self, ions: Library, truth: pd.DataFrame, acquisition: Acquisition, limit: float
    ) -> None:
        self._ions, self._acquisition = ions, acquisition
        self._cycle = acquisition.cycle()
        columns = ("mz", "charge", "rt", "width", "ion_mobility")
        self._truth = {name: truth[name].to_numpy() for name in columns}
        self.envelopes = peptide_envelopes(ions.peptides, ISOTOPES)
        self._isotope_mz = truth["mz"].to_numpy()[:, None] + np.outer(
            ISOTOPE_SPACING / truth["charge"], np.arange(ISOTOPES)
        )
        self._is_ms1 = (self._cycle["ms_level"] == 1).to_numpy()
        self._floor = _FLOOR * limit * np.where(self._is_ms1, MS1_LIMIT_FACTOR, 1)
        self._find_sources(truth["abundance"].to_numpy(), ions.precursors["voltage"].to_numpy())

    def peaks(self, start: int, stop: int) -> tuple[Peaks, NDArray[np.int64]]:
        """The peaks of the cycles from `start` up to `stop`, and the precursor of each.

        Their scans count from 0.
        """
        first, end = np.maximum(self._first, start), np.minimum(self._end, stop)
        sources = np.flatnonzero(first < end)
        lines = self._lines(sources)
        line_offsets = ragged.offsets_from_lengths(np.bincount(lines.owner, None, len(sources)))
        cycle, offsets = ragged.gather_spans(first[sources], (end - first)[sources])
        source = ragged.row_of_each(offsets)
        ion, slot = self._ion[sources][source], self._slot[sources][source]
        height = np.ones(len(cycle), np.float32)
        if not self._acquisition.infusion:
            time = cycle * self._acquisition.cycle_seconds / 60
            time += self._cycle["delay"].to_numpy()[slot]
            distance = (time - self._truth["rt"][ion]) / self._truth["width"][ion]
            height = elution_profile(distance).astype(np.float32)
        line, offsets = ragged.gather_rows(line_offsets, source)
        point = ragged.row_of_each(offsets)
        intensity = lines.intensity[line] * height[point]
        seen = np.flatnonzero(intensity > self._floor[slot].astype(np.float32)[point])
        scan = (cycle - start) * len(self._cycle) + slot
        return Peaks(scan[point[seen]], lines.mz[line[seen]], intensity[seen]), ion[point[seen]]

    def source_cycles(self) -> int:
        """The sum of the cycles of all sources: a measure of the work."""
        return int((self._end - self._first).clip(0).sum())

    def _find_sources(self, abundance: NDArray, voltage: NDArray) -> None:
        low = self._cycle["window_low"].fillna(self._acquisition.ms1_range[0]).to_numpy()
        high = self._cycle["window_high"].fillna(self._acquisition.ms1_range[1]).to_numpy()
        order = np.argsort(self._isotope_mz[:, 0], kind="stable")
        # A precursor below a window may still reach into it with its isotopes.
        begin, end = np.searchsorted(self._isotope_mz[order, 0], [low - ISOTOPES / 2, high])
        position, offsets = ragged.gather_spans(begin, end - begin)
        ion, slot = order[position], ragged.row_of_each(offsets)
        mz = self._isotope_mz[ion]
        passed = faims_transmission(voltage[ion], self._cycle["faims"].to_numpy()[slot])
        isolated = self.envelopes[ion] * (abundance[ion] * passed)[:, None]
        isolated *= (mz >= low[slot, None]) & (mz < high[slot, None])
        base_peak = ragged.reduce_rows(
            np.maximum, self._ions.fragments.intensity, self._ions.offsets
        )
        tallest = np.where(self._is_ms1[slot], isolated.max(1), isolated.sum(1) * base_peak[ion])
        lowest, highest = self._cycle[["mobility_low", "mobility_high"]].to_numpy()[slot].T
        mobility, margin = self._truth["ion_mobility"][ion], 1 + 3 * MOBILITY_SPREAD
        outside = (mobility * margin < lowest) | (mobility > highest * margin)
        seen = (tallest > self._floor[slot]) & ~outside
        self._ion, self._slot, self._isolated = ion[seen], slot[seen], isolated[seen]
        self._first, self._end = self._cycle_spans((tallest / self._floor[slot])[seen])

    def _cycle_spans(self, over_floor: NDArray) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        cycles = self._acquisition.cycles
        if self._acquisition.infusion:
            return np.zeros(len(over_floor), np.int64), np.full(len(over_floor), cycles)
        before, after = visible_span(over_floor)
        apex = self._truth["rt"][self._ion] - self._cycle["delay"].to_numpy()[self._slot]
        edges = apex + self._truth["width"][self._ion] * np.array([-before, after])
        first, end = np.ceil(edges * 60 / self._acquisition.cycle_seconds).clip(0, cycles)
        return first.astype(np.int64), end.astype(np.int64)

    def _lines(self, sources: NDArray[np.int64]) -> Peaks:
        """The spectrum of each of these sources at its apex, ordered by source."""
        is_ms1 = self._is_ms1[self._slot[sources]]
        intact = self._isolated[sources] * np.where(is_ms1, 1, _UNFRAGMENTED)[:, None]
        precursors = Peaks(
            np.repeat(np.arange(len(sources)), ISOTOPES),
            self._isotope_mz[self._ion[sources]].ravel(),
            intact.ravel().astype(np.float32),
        )
        fragments = self._fragment_lines(sources[~is_ms1])
        fragments = fragments._replace(owner=np.flatnonzero(~is_ms1)[fragments.owner])
        lines = Peaks.concat(precursors, fragments)
        lines = lines.take(lines.intensity > self._floor[self._slot[sources]][lines.owner])
        return lines.take(np.argsort(lines.owner, kind="stable"))

    def _fragment_lines(self, sources: NDArray[np.int64]) -> Peaks:
        """A fragment gets each extra neutron of its precursor by its share of the mass."""
        peaks, offsets = ragged.gather_rows(self._ions.offsets, self._ion[sources])
        owner = ragged.row_of_each(offsets)
        fragments, ion = self._ions.fragments.take(peaks), self._ion[sources][owner]
        charge = np.maximum(fragments.charge, 1)
        share = fragments.mz * charge / (self._truth["mz"] * self._truth["charge"])[ion]
        share = share.clip(0, 1).astype(np.float32)
        isolated = self._isolated[sources].astype(np.float32)
        parts = []
        for extra in range(_FRAGMENT_ISOTOPES):
            total = np.zeros(len(owner), np.float32)
            for neutrons in reversed(range(extra, ISOTOPES)):
                total = total * (1 - share) + comb(neutrons, extra) * isolated[owner, neutrons]
            mz = fragments.mz + extra * ISOTOPE_SPACING / charge
            parts.append(Peaks(owner, mz, total * share**extra * fragments.intensity))
        low, high = self._acquisition.ms2_range
        lines = Peaks.concat(*parts)
        return lines.take((lines.mz >= low) & (lines.mz <= high))
