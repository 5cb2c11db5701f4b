"""Look for a run's mass error beyond the tolerance, where the search itself cannot see it."""

import numpy as np
from numpy.typing import NDArray

from pepcast.search.dia.assays import Assays, AssaySource
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.windows import isolation_windows
from pepcast.search.dia.scoring.matching import match_spectra
from pepcast.search.dia.scoring.pool import Pool, extract_traces, make_pool
from pepcast.search.stats.run_quality import FARTHEST_PPM

_STEP_PPM = 15.0
_SHIFTS = np.arange(-FARTHEST_PPM, FARTHEST_PPM + 1, _STEP_PPM)
# A sample that takes seconds, whatever the size of the run and of the library.
_MOST_WINDOWS, _MOST_SCANS, _MOST_PRECURSORS = 40, 60, 100_000
_FRAGMENTS = 6
# The best shift must match this many times the precursors of the median one, and so many more.
_LEAST_FOLD, _LEAST_EXCESS = 3, 15


def fragment_offset(run: DiaRun, library: AssaySource) -> float | None:
    """The error in ppm at which far more precursors match than at any other; None if none."""
    sample = _sample(run, library)
    matched = np.array(
        [
            np.concatenate([_matches(pool, assays, shift).max(axis=1) for pool, assays in sample])
            for shift in _SHIFTS
        ]
    )
    # Crowded scans need many matches to rule out chance, and sparse ones may not have them.
    for least in range(_FRAGMENTS, _FRAGMENTS // 2, -1):
        counts = (matched >= least).sum(axis=1)
        if counts.max() >= _LEAST_FOLD * np.median(counts) + _LEAST_EXCESS:
            shift = float(_SHIFTS[counts.argmax()])
            errors = [_errors(pool, assays, shift, least) for pool, assays in sample]
            return shift + float(np.median(np.concatenate(errors)))
    return None


def _sample(run: DiaRun, library: AssaySource) -> list[tuple[Pool, Assays]]:
    """The busiest scans of the busiest windows, and the precursors of each."""
    windows = sorted(isolation_windows(run), key=lambda window: -run.signal[window.scans].sum())
    sample: list[tuple[Pool, Assays]] = []
    room = _MOST_PRECURSORS
    for window in windows:
        assays = library.between(window.low, window.high)
        targets = np.flatnonzero(~assays.decoy)[:room]
        if len(targets) or not sample:
            scans = np.sort(window.scans[np.argsort(-run.signal[window.scans])[:_MOST_SCANS]])
            sample.append((make_pool(*run.read(scans), _STEP_PPM), assays.take(targets)))
        if (room := room - len(targets)) == 0 or len(sample) == _MOST_WINDOWS:
            break
    return sample


def _shifted(assays: Assays, shift: float) -> NDArray[np.float32]:
    return assays.mz[:, :_FRAGMENTS] * np.float32(1 + 1e-6 * shift)


def _matches(pool: Pool, assays: Assays, shift: float) -> NDArray[np.uint8]:
    return match_spectra(pool, _shifted(assays, shift), assays.weight[:, :_FRAGMENTS])[0]


def _errors(pool: Pool, assays: Assays, shift: float, least: int) -> NDArray:
    """What is left of the error at `shift`, in each precursor's best scan."""
    matches = _matches(pool, assays, shift)
    good = matches.max(axis=1) >= least
    traces = extract_traces(pool, _shifted(assays, shift)[good], matches[good].argmax(axis=1), 1)
    return traces.ppm[traces.intensity > 0]
