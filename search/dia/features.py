"""Describe a candidate elution peak: co-elution, spectrum, mass errors and isotopes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.data.isotopes import TABLE_STEP, averagine_table
from pepcast.data.masses import ISOTOPE_SPACING
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.peaks import extract_traces
from pepcast.search.dia.pooling import macc
from pepcast.search.dia.run import DiaRun

Floats = NDArray[np.float32]
Features = dict[str, NDArray]

_TINY = 1e-12
_RARITY_STEP = 4e-6
_RARITY_SCANS = 4_000


class Tolerances(NamedTuple):
    """In ppm."""

    fragment: float
    precursor: float


class Elution(NamedTuple):
    """What the fragments of each candidate agree on."""

    # (candidates, points), of unit length.
    profile: Floats
    # (candidates, fragments): Pearson's r of a fragment with all the others, from 0 up.
    agreement: Floats


class Rarity:
    """How surprising a match is at each m/z: minus the log of the share of scans that have it.

    Short y and b ions belong to thousands of peptides, and prove little.
    """

    def __init__(self, run: DiaRun, ppm: float) -> None:
        tandem = np.flatnonzero(run.levels == 2)
        scans = np.random.default_rng(0).permutation(tandem)[:_RARITY_SCANS]
        mz = np.concatenate([run.mz[run.offsets[s] : run.offsets[s + 1]] for s in scans])
        counts = np.bincount(self._bins(mz), minlength=int(self._bins(np.inf)) + 1)
        reach = max(round(ppm * 1e-6 / _RARITY_STEP), 1)
        running = np.pad(counts, (reach + 1, reach)).cumsum()
        share = (running[2 * reach + 1 :] - running[: -2 * reach - 1]) / len(scans)
        self._table = -np.log(np.minimum(share + 0.003, 0.9), dtype=np.float32)

    def __call__(self, mz: Floats) -> Floats:
        return self._table[self._bins(mz)]

    @staticmethod
    def _bins(mz: Floats | float) -> NDArray[np.int32]:
        return (np.log(np.clip(mz, 100, 4000) / 100) / _RARITY_STEP).astype(np.int32)


def find_elution(traces: Floats, weight: Floats, inside: NDArray[np.bool_]) -> Elution:
    """`inside` marks the points that lie within the run."""
    votes = _unit(traces) * weight[:, :, None]
    others = _smoothed(votes.sum(axis=1, keepdims=True) - votes, inside[:, None])
    agreement = np.maximum(_pearson(traces, others, inside[:, None]), 0)
    profile = np.einsum("cfp,cf->cp", votes, np.square(agreement) + 0.02)
    return Elution(_unit(_smoothed(profile, inside)), agreement)


def describe(
    run: DiaRun,
    assays: Assays,
    rows: NDArray[np.int64],
    scans: NDArray[np.int64],
    rarity: Floats,
    tolerances: Tolerances,
) -> Features:
    """Features of the precursors `rows`, each in its `scans`, whose middle one is the apex.

    `evidence` sums up the fragments with no training, and `macc` is CsoDIAq's score at the apex.
    """
    weight, inside = assays.weight[rows], scans >= 0
    traces, ppm = extract_traces(run, scans, assays.mz[rows], tolerances.fragment)
    profile, agreement = find_elution(traces, weight, inside)
    heights = np.einsum("cfp,cp->cf", traces, profile)
    errors = np.einsum("cfp,cfp,cp->cf", traces, ppm, profile) / (heights + _TINY)
    errors = np.abs(errors) / tolerances.fragment
    seen = np.einsum("cfp,cp->cf", traces > 0, np.square(profile))
    exact = 1 / (1 + np.square(3 * errors))
    support = rarity * exact * (agreement + seen) / 2
    apex = traces[:, :, scans.shape[1] // 2]
    cosine = _cosine(np.sqrt(heights), weight)
    return {
        "evidence": support.sum(axis=1) * np.square(cosine),
        "macc": macc((apex > 0).sum(axis=1), _cosine(np.sqrt(apex), weight * (apex > 0))),
        "support": support.sum(axis=1),
        "weighted_support": _dot(support, weight),
        "coelution": _dot(agreement, np.square(weight)),
        "coeluting": (agreement**4).sum(axis=1),
        "seen": _dot(seen, np.square(weight)),
        "cosine": _stretched(cosine),
        "linear_cosine": _stretched(_cosine(heights, np.square(weight))),
        "coeluting_cosine": _stretched(_cosine(np.sqrt(heights * agreement), weight)),
        "mass_error": _dot(errors, seen * weight) / (_dot(seen, weight) + _TINY),
        "intensity": np.log1p(_dot(heights, agreement)),
        "shape": _stretched(_cosine(profile, _bell(scans.shape[1]) * inside)),
        "length": np.log(np.maximum(assays.length[rows], 1)),
        "doubly_charged": assays.precursor_charge[rows] == 2,
        **_fragment_isotopes(run, assays, rows, scans, apex, tolerances.fragment),
        **_precursor_isotopes(run, assays, rows, scans, profile, tolerances.precursor),
    }


def _fragment_isotopes(
    run: DiaRun, assays: Assays, rows: NDArray, scans: NDArray, apex: Floats, ppm: float
) -> Features:
    """A fragment should have a lesser isotope above it, and not be the isotope of another peak."""
    mz, weight = assays.mz[rows] * (apex > 0), assays.weight[rows] * (apex > 0)
    step = ISOTOPE_SPACING / np.maximum(assays.charge[rows], 1) * (apex > 0)
    middle = scans[:, [scans.shape[1] // 2]]
    below, above = (
        extract_traces(run, middle, mz + side * step, ppm).intensity[:, :, 0] for side in (-1, 1)
    )
    return {
        "isotope_above": _dot(weight, (above > 0) & (above < 1.5 * apex)),
        "isotope_below": _dot(weight, below > apex),
    }


def _precursor_isotopes(
    run: DiaRun, assays: Assays, rows: NDArray, scans: NDArray, profile: Floats, ppm: float
) -> Features:
    charge = np.maximum(assays.precursor_charge[rows], 1)
    mz = assays.precursor_mz[rows, None] + np.arange(-1, 3) * ISOTOPE_SPACING / charge[:, None]
    traces, errors = extract_traces(run, run.survey_of[scans], mz, ppm)
    heights = np.einsum("cfp,cp->cf", traces, profile)
    agreement = np.maximum(_pearson(traces, profile[:, None], (scans >= 0)[:, None]), 0)
    error = np.einsum("cfp,cfp,cp->c", traces[:, 1:3], errors[:, 1:3], profile)
    error /= ppm * (heights[:, 1:3].sum(axis=1) + _TINY)
    table = averagine_table(3)
    expected = table[np.minimum(mz[:, 1] * charge / TABLE_STEP, len(table) - 1).astype(np.int64)]
    envelope = _cosine(heights, np.pad(expected, ((0, 0), (1, 0))))
    exact = (heights[:, 1] > 0) / (1 + np.square(4 * error))
    return {
        "ms1_coelution": agreement[:, 1],
        "ms1_isotope_coelution": agreement[:, 2:].mean(axis=1),
        "ms1_envelope": _stretched(envelope),
        "ms1_exact": exact,
        "ms1_evidence": exact * envelope**4 * _cosine(traces[:, 1], profile) ** 2,
    }


def _bell(points: int) -> Floats:
    return np.exp(-np.square(np.linspace(-2.35, 2.35, points, dtype=np.float32)) / 2)


def _stretched(cosine: NDArray) -> NDArray:
    """Spread out the values near 1, where the differences matter."""
    return -np.log(1.02 - cosine)


def _dot(first: NDArray, second: NDArray) -> NDArray:
    return np.einsum("...i,...i->...", first, second)


def _unit(values: NDArray) -> NDArray:
    return values / np.sqrt(_dot(values, values) + _TINY)[..., None]


def _cosine(first: NDArray, second: NDArray) -> NDArray:
    lengths = np.sqrt(_dot(first, first)) * np.sqrt(_dot(second, second))
    return _dot(first, second) / (lengths + _TINY)


def _pearson(first: NDArray, second: NDArray, inside: NDArray[np.bool_]) -> NDArray:
    mask = inside.astype(np.float32)
    share = mask / mask.sum(axis=-1, keepdims=True)
    return _cosine(*(values - _dot(values, share)[..., None] * mask for values in (first, second)))


def _smoothed(values: NDArray, inside: NDArray[np.bool_]) -> NDArray:
    def blurred(curve: NDArray) -> NDArray:
        result = 2 * curve
        result[..., 1:] += curve[..., :-1]
        result[..., :-1] += curve[..., 1:]
        return result

    mask = inside.astype(np.float32)
    return blurred(values) * (mask / np.maximum(blurred(mask), 1))
