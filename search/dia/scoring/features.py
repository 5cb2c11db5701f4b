"""Describe a candidate elution peak: co-elution, spectrum, mass errors and isotopes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.data.chemistry.isotopes import TABLE_STEP, averagine_table
from pepcast.data.chemistry.masses import ISOTOPE_SPACING
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.scoring.elution import TINY, Floats, cosine, dot, find_elution, pearson
from pepcast.search.dia.scoring.peaks import extract_traces
from pepcast.search.dia.scoring.pooling import macc

Features = dict[str, NDArray]

_RARITY_STEP = 4e-6
_RARITY_SCANS = 4_000


class Tolerances(NamedTuple):
    """In ppm."""

    fragment: float
    precursor: float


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


def describe(
    run: DiaRun,
    assays: Assays,
    rows: NDArray[np.int64],
    scans: NDArray[np.int64],
    rarity: Rarity,
    tolerances: Tolerances,
) -> Features:
    """Features of the precursors `rows`, each in its `scans`, whose middle one is the apex.

    `evidence` sums up the fragments with no training, and `macc` is CsoDIAq's score at the apex.
    """
    weight, inside = assays.weight[rows], scans >= 0
    traces, ppm = extract_traces(run, scans, assays.mz[rows], tolerances.fragment)
    profile, agreement = find_elution(traces, weight, inside)
    heights = np.einsum("cfp,cp->cf", traces, profile)
    errors = np.einsum("cfp,cfp,cp->cf", traces, ppm, profile) / (heights + TINY)
    errors = np.abs(errors) / tolerances.fragment
    seen = np.einsum("cfp,cp->cf", traces > 0, np.square(profile))
    exact = 1 / (1 + np.square(3 * errors))
    support = rarity(assays.mz[rows]) * exact * (agreement + seen) / 2
    middle = scans.shape[1] // 2
    apex = traces[:, :, middle]
    similarity = cosine(np.sqrt(heights), weight)
    return {
        "evidence": np.log1p(support.sum(axis=1) * np.square(similarity)),
        "macc": macc((apex > 0).sum(axis=1), cosine(np.sqrt(apex), weight * (apex > 0))),
        "support": np.log1p(support.sum(axis=1)),
        "weighted_support": np.log1p(dot(support, weight)),
        "coelution": dot(agreement, np.square(weight)),
        "coeluting": np.log1p((agreement**4).sum(axis=1)),
        "seen": dot(seen, np.square(weight)),
        "cosine": _stretched(similarity),
        "censored_cosine": _censored_cosine(traces, weight, run.floors[scans[:, middle]]),
        "linear_cosine": _stretched(cosine(heights, np.square(weight))),
        "coeluting_cosine": _stretched(cosine(np.sqrt(heights * agreement), weight)),
        "mass_error": dot(errors, seen * weight) / (dot(seen, weight) + TINY),
        "intensity": np.log1p(dot(heights, agreement)),
        "shape": _stretched(cosine(profile, _bell(scans.shape[1]) * inside)),
        "length": np.log(np.maximum(assays.length[rows], 1)),
        "doubly_charged": assays.precursor_charge[rows] == 2,
        "odd_charge": np.minimum(np.abs(assays.precursor_charge[rows] - assays.sites[rows]), 2),
        "strongest_seen": np.sqrt(seen[:, :3]).sum(axis=1),
        "unlisted": _unlisted_support(
            run, assays.unlisted[rows], scans, rarity, tolerances.fragment
        ),
        **_fragment_isotopes(run, assays, rows, scans, apex, tolerances.fragment),
        **_precursor_isotopes(run, assays, rows, scans, profile, tolerances.precursor),
    }


def _censored_cosine(traces: Floats, weight: Floats, floors: Floats) -> Floats:
    """A missing fragment counts against a match only as far as it should have been detected."""
    middle = traces.shape[2] // 2
    roots = np.sqrt(np.maximum.reduce([traces[:, :, middle + step] for step in (-1, 0, 1)]))
    scale = dot(roots, weight) / (dot(weight, weight * (roots > 0)) + TINY)
    unseen = np.minimum(weight * scale[:, None], np.sqrt(floors)[:, None])
    return _stretched(cosine(np.where(roots > 0, roots, unseen), weight))


def _unlisted_support(
    run: DiaRun, mz: Floats, scans: NDArray, rarity: Rarity, ppm: float
) -> Floats:
    """A true peptide also shows ions that its library entry lacks, more often than chance does."""
    middle = scans.shape[1] // 2
    traces = extract_traces(run, scans[:, middle - 1 : middle + 2], mz, ppm).intensity
    seen = dot(traces > 0, np.array([0.25, 0.5, 0.25], np.float32))
    surprise = rarity(mz) * (mz > 0)
    return np.arcsinh(dot(seen - np.exp(-surprise), surprise) / 2)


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
        "isotope_above": dot(weight, (above > 0) & (above < 1.5 * apex)),
        "isotope_below": dot(weight, below > apex),
    }


def _precursor_isotopes(
    run: DiaRun, assays: Assays, rows: NDArray, scans: NDArray, profile: Floats, ppm: float
) -> Features:
    charge = np.maximum(assays.precursor_charge[rows], 1)
    mz = assays.precursor_mz[rows, None] + np.arange(-1, 3) * ISOTOPE_SPACING / charge[:, None]
    traces, errors = _survey_traces(run, scans, mz, ppm)
    heights = np.einsum("cfp,cp->cf", traces, profile)
    agreement = np.maximum(pearson(traces, profile[:, None], (scans >= 0)[:, None]), 0)
    error = np.einsum("cfp,cfp,cp->c", traces[:, 1:3], errors[:, 1:3], profile)
    error /= ppm * (heights[:, 1:3].sum(axis=1) + TINY)
    table = averagine_table(3)
    expected = table[np.minimum(mz[:, 1] * charge / TABLE_STEP, len(table) - 1).astype(np.int64)]
    envelope = cosine(heights, np.pad(expected, ((0, 0), (1, 0))))
    exact = (heights[:, 1] > 0) / (1 + np.square(4 * error))
    return {
        "ms1_coelution": agreement[:, 1],
        "ms1_isotope_coelution": agreement[:, 2:].mean(axis=1),
        "ms1_envelope": _stretched(envelope),
        "ms1_exact": exact,
        "ms1_evidence": exact * envelope**4 * cosine(traces[:, 1], profile) ** 2,
    }


def _survey_traces(run: DiaRun, scans: NDArray, mz: NDArray, ppm: float) -> tuple[NDArray, NDArray]:
    """MS1 signal at the moments of MS2 scans, from whichever of the two scans around has it."""
    before, after = (extract_traces(run, side[scans], mz, ppm) for side in run.surveys_around)
    total = before.intensity + after.intensity
    errors = (before.intensity * before.ppm + after.intensity * after.ppm) / (total + TINY)
    return np.where((before.intensity > 0) & (after.intensity > 0), total / 2, total), errors


def _bell(points: int) -> Floats:
    return np.exp(-np.square(np.linspace(-2.35, 2.35, points, dtype=np.float32)) / 2)


def _stretched(similarity: NDArray) -> NDArray:
    """Spread out the values near 1, where the differences matter."""
    return -np.log(1.02 - similarity)
