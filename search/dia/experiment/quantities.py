"""Measure a precursor alike in every run: the same fragments, bounds and FAIMS voltage."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.dia.run.quantities import Measured, bounds_factor, log_or_zero, weighted_mean
from pepcast.search.dia.scoring.elution import dot
from pepcast.search.stats.fdr import ACCEPTED_Q, REPORTED_Q
from pepcast.search.stats.maxlfq import maxlfq

# A fragment is clean if its mean correlation with the others reaches this, and its variance is
# no more than that of one that is twice as strong as the library says.
_CLEAN_QUALITY, _CLEAN_VARIANCE, _FEWEST_FRAGMENTS = 0.8, 0.5, 3
# A hit that fails 1% counts only where a precursor has no better one.
_DOUBTFUL_WEIGHT = 1e-3
# A peak's own flanks count half when its fragments' inverse variances add up to this.
_SURENESS_OF_USUAL_SHAPE = 200
# A run's votes for a FAIMS voltage: these if it shows the entry at all, and one if it found it.
_SEEN_VOTES, _TIE_BREAK = 10, 0.01
# How much more a run counts for each further charge of a peptide that it has.
_FULLER_RUN = 1e4


class RunHitsMeasured(NamedTuple):
    """A run's hits, with their entries in the catalogue. `measured` may go on past them."""

    entries: NDArray[np.int32]
    hits: pd.DataFrame
    measured: Measured


class PrecursorQuantities:
    """Learns from all runs each entry's spectrum, clean fragments, bounds and FAIMS voltage."""

    def __init__(self, runs: Iterable[RunHitsMeasured], entries: int, fragments: int) -> None:
        quality, variance, spectrum = (_RunningMean(entries, fragments) for _ in range(3))
        extent, log_core_share = _RunningMean(entries, 2), _RunningMean(entries, 1)
        votes: dict[float, NDArray[np.float64]] = defaultdict(lambda: np.zeros(entries))
        for numbers, hits, whole in runs:
            measured = Measured._make(values[: len(hits)] for values in whole)
            counts = np.where(hits[["q_value"]] <= ACCEPTED_Q, 1, _DOUBTFUL_WEIGHT)
            quality.add(numbers, measured.quality, counts)
            variance.add(numbers, measured.variance, counts)
            logs, precision = log_or_zero(measured.area), (measured.area > 0) / measured.variance
            sureness = counts * precision.sum(axis=1, keepdims=True)
            relative = logs - weighted_mean(logs, precision)[:, None]
            spectrum.add(numbers, relative, sureness * (measured.area > 0))
            log_core_share.add(numbers, log_or_zero(measured.core_share[:, None]), sureness)
            own = np.diff(hits[["rt_start", "rt", "rt_end"]].to_numpy(np.float64))
            extent.add(numbers, np.nan_to_num(own), np.isfinite(own) * counts)
            for voltage, passed in _by_voltage(measured):
                merit = _SEEN_VOTES * (passed > 0) + (passed == 1) + _TIE_BREAK * passed.clip(0, 1)
                votes[voltage][numbers] += counts[:, 0] * merit
        self._precision = np.nan_to_num(1 / variance.mean())
        self._log_spectrum = np.nan_to_num(spectrum.mean())
        usual = np.nan_to_num(np.exp(spectrum.mean()))
        self._clean_spectrum = usual * _clean(quality.mean(), self._precision * (usual > 0))
        self._log_core_share = np.nan_to_num(log_core_share.mean()[:, 0])
        # Minutes before and after the apex.
        self._extent = extent.mean()
        voltages = np.array(sorted(votes) or [0.0])
        self._voltage = voltages[np.argmax([votes[each] for each in voltages], axis=0)]

    def measure(self, run: RunHitsMeasured) -> pd.DataFrame:
        """The hits with their `intensity`, and the bounds and voltage that it was measured at."""
        numbers, hits, whole = run
        measured = Measured._make(values[: len(hits)] for values in whole)
        seen, log_core_share = measured.area > 0, log_or_zero(measured.core_share)
        # Each fragment says how much there is of the entry's usual spectrum.
        amounts = log_or_zero(measured.area) - self._log_spectrum[numbers]
        in_core = weighted_mean(amounts, self._precision[numbers] * seen) + log_core_share

        before, after = np.where(hits["rt_start"].notna(), self._extent[numbers].T, np.nan)
        own = np.log(bounds_factor(hits, measured.cumulative, before, after)) - log_core_share
        # The flanks of a doubtful peak are mostly others' signal, so it takes the usual shape.
        sureness = (seen / measured.variance).sum(axis=1)
        trust = np.where(np.isnan(before), 1, sureness / (sureness + _SURENESS_OF_USUAL_SHAPE))
        flanks = trust * own - (1 - trust) * self._log_core_share[numbers]

        voltage = self._voltage[numbers]
        passed = dot(measured.transmission, measured.voltages == voltage[:, None].astype("f4"))
        area = np.exp(in_core + flanks) * self._clean_spectrum[numbers].sum(axis=1)
        area *= passed * seen.any(axis=1)
        return hits.assign(
            faims=np.where(passed > 0, voltage, hits["faims"]),
            rt_start=hits["rt"] - before,
            rt_end=hits["rt"] + after,
            intensity=np.where(area > 0, area, np.nan).astype(np.float32),
        )


class PeptideQuantities:
    """Sums a peptide's charges. One that a run missed counts with the share that it usually has."""

    def __init__(self, peptide_of_precursor: NDArray[np.int32]) -> None:
        self._peptide = peptide_of_precursor
        self._shares = _RunningMean(len(peptide_of_precursor), 1)

    def learn(self, intensity: pd.Series) -> None:
        """From one run's accepted precursors, by their numbers."""
        seen = intensity.dropna()
        charges = seen.groupby(self._peptide[seen.index])
        # Only the runs that have most of a peptide's charges show their true shares.
        weight = _FULLER_RUN ** charges.transform("size").to_numpy(np.float64)
        shares = (seen / charges.transform("sum")).to_numpy()
        self._shares.add(seen.index.to_numpy(), shares[:, None], weight[:, None])

    def measure(self, intensity: pd.Series) -> pd.Series:
        """From one run's precursors to its peptides, each by their numbers."""
        seen, (usual, whole) = intensity.dropna(), self._usual
        table = pd.DataFrame({"sum": seen, "share": usual[seen.index]})
        sums = table.groupby(self._peptide[seen.index]).sum()
        return sums["sum"] * (whole[sums.index] / sums["share"]).where(sums["share"] > 0, 1)

    @cached_property
    def _usual(self) -> tuple[NDArray, NDArray]:
        shares = np.nan_to_num(self._shares.mean()[:, 0])
        return shares, np.bincount(self._peptide, shares)


class _RunningMean:
    """A weighted mean of each entry's row, fed a run at a time."""

    def __init__(self, entries: int, columns: int) -> None:
        self._sums, self._weights = np.zeros((2, entries, columns), np.float32)

    def add(self, entries: NDArray[np.int32], values: NDArray, weights: NDArray) -> None:
        self._sums[entries] += values * weights
        self._weights[entries] += weights

    def mean(self) -> NDArray[np.floating]:
        """NaN where nothing had weight."""
        return self._sums / np.where(self._weights > 0, self._weights, np.nan)


def _clean(quality: NDArray, precision: NDArray) -> NDArray[np.bool_]:
    """The fragments that an intensity is the sum of. Of equals, the library's stronger is first."""
    clean = (quality >= _CLEAN_QUALITY) & (precision >= 1 / _CLEAN_VARIANCE)
    best = np.argsort(-precision, axis=1, kind="stable")[:, :_FEWEST_FRAGMENTS]
    np.put_along_axis(clean, best, True, axis=1)
    return clean


def _by_voltage(measured: Measured) -> Iterator[tuple[float, NDArray[np.float32]]]:
    for voltage, passed in zip(measured.voltages[:1].flat, measured.transmission.T, strict=False):
        yield round(float(voltage), 3), passed


def protein_ions(precursors: pd.DataFrame, fdr: float) -> pd.DataFrame:
    """Of one run's precursors, those that measure their `group`: the accepted, or else its best."""
    ions = precursors[(precursors["group"] >= 0) & ~precursors["decoy"]]
    q = np.maximum(ions["q_value"], ions["global_q_value"])
    return ions[q <= q.groupby(ions["group"]).transform("min").clip(fdr, REPORTED_Q)]


def protein_intensities(
    intensities: NDArray[np.float32], groups: NDArray[np.int64], method: str
) -> pd.DataFrame:
    """A row for each of the `groups`, from a row for each ion. Columns are runs."""
    table = pd.DataFrame(intensities, copy=False)
    if method == "maxlfq":
        return maxlfq(table, groups)
    return table.groupby(groups).sum(min_count=1).astype(np.float64)
