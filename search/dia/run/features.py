"""Describe a candidate elution peak: co-elution, spectrum, mass errors, isotopes and mobility.

The classifier weighs the features anew for each run, so the constants here only give each a useful
shape. All were chosen on simulated runs and on the HeLa run of docs/methods/dia.md.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.isotopes import TABLE_STEP, averagine_table
from pepcast.data.chemistry.masses import ISOTOPE_SPACING
from pepcast.data.chemistry.peptides import B_ION, Y_ION
from pepcast.data.libraries.library import PRIOR_COLUMNS
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.calibration import MOBILITY_WIDTH
from pepcast.search.dia.run.window_peaks import Positions, WindowPeaks
from pepcast.search.dia.scoring.elution import cosine, dot, find_elution, pearson, share
from pepcast.search.dia.scoring.mass_shift import IonEvidence, shift_features
from pepcast.search.dia.scoring.matching import macc
from pepcast.search.dia.scoring.pool import Chromatograms, Floats

Features = dict[str, NDArray]

# A match counts half at this share of the tolerance.
FRAGMENT_HALF_ERROR, _PRECURSOR_HALF_ERROR = 1 / 3, 1 / 4
# Similarities are spread out near 1, where the differences matter, down to this distance from it.
_NEAREST_TO_ONE = 0.02
# Powers that leave only what is close to 1.
_STRICT = 4
_STRONGEST = 3
# Traces are followed this many times as far as a candidate's points, to see what lies around them.
_FLANKED = 3
# In scaling the library spectrum, a fragment that agrees with no other keeps this vote.
_LEAST_VOTE = 0.05
# An ion twenty times off its prediction is as bad as any.
_WORST_MISFIT = 3.0
# A fragment's second isotope is under this many times its first, up to about 2,700 Da.
_TALLEST_ISOTOPE = 1.5
# The usual peak spans this many SDs to either side in a candidate's points.
_SDS_IN_HALF_WIDTH = 2.35
# Short ions that are sought even where the library leaves them out, and how far in m/z one must
# be from a listed fragment to be another.
_UNLISTED_ION, _UNLISTED_NUMBER = np.repeat([B_ION, Y_ION], [6, 12]), np.r_[2:8, 2:14]
_SAME_ION_MZ = 0.05
# They are seen like ions this high over the detection limit, plus this share of the weakest listed.
_UNLISTED_HEIGHT, _UNLISTED_SHARE = 0.7, 1 / 3
# In `evidence`, beside the fragments' logarithm.
_MS1_WEIGHT = 0.5
# What an error of prediction or a low prior takes from a logarithm of evidence, for each nat.
COST_WEIGHT = 0.2


class Description(NamedTuple):
    # `evidence` sums them up with no training, and `macc` is CsoDIAq's score at the apex.
    features: Features
    # (candidates, fragments, inputs): the features of each fragment, its weight first.
    fragments: NDArray[np.float16]
    # The errors at the apex; NaN for an ion with no peak there.
    fragment_ppm: Floats
    precursor_ppm: Floats


def describe(peaks: WindowPeaks, assays: Assays, at: Positions) -> Description:
    """Describe each precursor of `assays` at its position."""
    calibration, weight = peaks.calibration, assays.weight
    middle = calibration.half_width
    inside = peaks.points(at, middle)[1]
    wide = peaks.fragments(assays.mz, at, _FLANKED * middle)
    core = slice((_FLANKED - 1) * middle, (_FLANKED + 1) * middle + 1)
    found = Chromatograms(*(np.ascontiguousarray(table[:, :, core]) for table in wide))
    traces = found.intensity
    profile, agreement = find_elution(traces, weight, inside)
    heights = dot(traces, profile[:, None])
    errors = share(dot(traces * found.ppm, profile[:, None]), heights)
    errors = np.abs(errors) / calibration.fragments.tolerance
    seen = dot((traces > 0).astype(np.float32), np.square(profile)[:, None])
    rarity = peaks.rarity(assays.mz, at)
    exact = closeness(errors, FRAGMENT_HALF_ERROR) * (heights > 0)
    support = rarity * exact * (agreement + seen) / 2
    apex, floors = traces[:, :, middle], peaks.floors[at.apex]
    at_apex = heights * profile.max(axis=1, keepdims=True)
    misfits = against_prediction(
        at_apex, weight, seen * (np.square(agreement) + _LEAST_VOTE), floors
    )
    expected, own_support = np.expm1(misfits[0]), _support(found, profile, rarity, peaks)
    similarity = cosine(np.sqrt(heights), weight)
    has_isotope, is_isotope = fragment_isotopes(peaks, assays, at, apex)
    intensity = np.log1p(dot(heights, agreement) / peaks.run.usual_floor)
    precursor, precursor_ppm = _precursor_features(peaks, assays, at, profile, inside)
    # A precursor that is too weak or too strong for its fragments is another peptide's.
    surplus = precursor["ms1_intensity"] - intensity - calibration.precursor_lead
    rt_error = calibration.rt_costs(assays.rt, peaks.window.scans[at.apex])
    mobility_error = calibration.mobility_costs(
        at.mobility, assays.mobility, assays.precursor_charge
    )
    evidence = np.log1p(support.sum(axis=1) * np.square(similarity))
    evidence += _MS1_WEIGHT * precursor["ms1_evidence"]
    evidence -= COST_WEIGHT * (rt_error + mobility_error - assays.log_priors.sum(axis=1))
    features = {
        "evidence": evidence,
        "macc": macc((apex > 0).sum(axis=1), cosine(np.sqrt(apex), weight * (apex > 0))),
        "support": np.log1p(support.sum(axis=1)),
        "weighted_support": np.log1p(dot(support, weight)),
        "coelution": dot(agreement, np.square(weight)),
        "coeluting": np.log1p((agreement**_STRICT).sum(axis=1)),
        "seen": dot(seen, np.square(weight)),
        "strongest_seen": np.sqrt(seen[:, :_STRONGEST]).sum(axis=1),
        "cosine": log_similarity(similarity),
        "censored_cosine": _censored_cosine(traces, weight, floors),
        "linear_cosine": log_similarity(cosine(heights, np.square(weight))),
        "coeluting_cosine": log_similarity(cosine(np.sqrt(heights * agreement), weight)),
        "mass_error": share(dot(errors, seen * weight), dot(seen, weight)),
        "intensity": intensity,
        "ms1_surplus": surplus.clip(-_WORST_MISFIT, _WORST_MISFIT),
        "ms1_misfit": np.abs(surplus).clip(0, _WORST_MISFIT + 1),
        "shape": log_similarity(cosine(profile, _bell(2 * middle + 1) * inside)),
        "isotope_above": dot(weight, has_isotope),
        "isotope_below": dot(weight, is_isotope),
        **_ladder_features(peaks, assays, at, profile, expected, own_support),
        "rt_error": rt_error,
        **dict(zip(PRIOR_COLUMNS, assays.log_priors.T, strict=True)),
        **peptide_features(assays),
        **precursor,
    }
    by_fragment = [
        *(weight, rarity, exact, agreement, seen, support, has_isotope, is_isotope),
        *_trace_levels(wide.intensity, floors, middle),
        *misfits,
    ]
    if peaks.run.has_mobility:
        drift = _mobility_offsets(found, profile, at)
        by_fragment.append((heights > 0) * (1 - drift))
        features["mobility_error"] = mobility_error
        features["mobility_scatter"] = share(dot(drift, seen * weight), dot(seen, weight))
    fragment_ppm = np.where(apex > 0, found.ppm[:, :, middle], np.nan)
    fragments = np.stack(by_fragment, axis=2, dtype=np.float32) * (weight > 0)[:, :, None]
    return Description(features, fragments.astype(np.float16), fragment_ppm, precursor_ppm)


def _trace_levels(wide: Floats, floors: Floats, half_width: int) -> list[Floats]:
    """Each trace over the detection limit, from its apex outwards; and how busy its flanks are."""
    middle = wide.shape[2] // 2

    def levels(step: int) -> Floats:
        return np.log1p(wide[:, :, [middle - step, middle + step]] / floors[:, None, None])

    beside = levels(1)
    flanks = np.abs(np.arange(wide.shape[2]) - middle) > half_width + 1
    return [
        *(levels(step).mean(axis=2) for step in (0, half_width // 2 + 1, half_width)),
        beside.mean(axis=2),
        beside.min(axis=2),
        dot(wide > 0, (flanks / flanks.sum()).astype(np.float32)),
    ]


def against_prediction(
    heights: Floats, weight: Floats, trust: Floats, floors: Floats
) -> list[Floats]:
    """Each fragment's expected height over the detection limit, its excess and its shortfall."""
    levels, votes, predicted = heights / floors[:, None], weight * trust, np.square(weight)
    ratios = np.log(levels + 1 / 2) - np.log(np.where(predicted > 0, predicted, 1))
    expected = np.exp(share(dot(ratios, votes), votes.sum(axis=1)))[:, None] * predicted
    excess = np.log((levels + 1) / (expected + 1))
    return [np.log1p(expected), *((side * excess).clip(0, _WORST_MISFIT) for side in (1, -1))]


def _censored_cosine(traces: Floats, weight: Floats, floors: Floats) -> Floats:
    """A missing fragment counts against a match only as far as it should have been detected."""
    middle = traces.shape[2] // 2
    roots = np.sqrt(np.maximum.reduce([traces[:, :, middle + step] for step in (-1, 0, 1)]))
    scale = share(dot(roots, weight), dot(weight, weight * (roots > 0)))
    unseen = np.minimum(weight * scale[:, None], np.sqrt(floors)[:, None])
    return log_similarity(cosine(np.where(roots > 0, roots, unseen), weight))


def _mobility_offsets(traces: Chromatograms, profile: Floats, at: Positions) -> Floats:
    """How far each ion's 1/K0 is from its precursor's, as a share of the range that is summed."""
    centre = np.nan_to_num(at.mobility, nan=1.0).astype(np.float32)[:, None, None]
    offsets = (traces.mobility / centre - 1) / MOBILITY_WIDTH
    signal = traces.intensity * profile[:, None]
    return share(np.abs(dot(signal, offsets)), signal.sum(axis=2))


def peptide_features(assays: Assays) -> Features:
    peptides, charge = assays.peptides, assays.precursor_charge
    basic = np.isin(peptides.residues, list(b"KRH")).astype(np.int16)
    # A proton sits on the N-terminus, or on K, R or H.
    proton_sites = 1 + ragged.reduce_rows(np.add, basic, peptides.offsets)
    return {
        "length": np.log(np.maximum(peptides.lengths, 1)),
        "doubly_charged": charge == 2,
        "odd_charge": np.minimum(np.abs(charge - proton_sites), 2),
    }


def ion_support(peaks: WindowPeaks, mz: NDArray, at: Positions, profile: Floats) -> Floats:
    """How surely each ion is that of a peak with this `profile`: rare, exact and co-eluting."""
    found = peaks.fragments(mz, at, profile.shape[1] // 2)
    return _support(found, profile, peaks.rarity(mz, at), peaks)


def _support(found: Chromatograms, profile: Floats, rarity: Floats, peaks: WindowPeaks) -> Floats:
    traces, shape = found.intensity, profile[:, None]
    errors = share(dot(traces * found.ppm, shape), dot(traces, shape))
    exact = closeness(errors / peaks.calibration.fragments.tolerance, FRAGMENT_HALF_ERROR)
    return rarity * exact * np.square(cosine(traces, shape))


def _ladder_features(
    peaks: WindowPeaks,
    assays: Assays,
    at: Positions,
    profile: Floats,
    expected: Floats,
    support: Floats,
) -> Features:
    """A true peptide also shows ions that its entry lacks, and some that hold each residue."""
    mz, middle = _unlisted_mz(assays), profile.shape[1] // 2
    found, rarity = peaks.fragments(mz, at, 1), peaks.rarity(mz, at) * (mz > 0)
    seen = dot(found.intensity > 0, np.array([0.25, 0.5, 0.25], np.float32))
    weakest = expected.min(
        axis=1, keepdims=True, where=expected > 0, initial=expected.max(initial=0)
    )

    def joined(listed: NDArray, unlisted: NDArray) -> NDArray:
        return np.hstack([listed, np.broadcast_to(unlisted, mz.shape)])

    ion, number = joined(assays.ion, _UNLISTED_ION), joined(assays.number, _UNLISTED_NUMBER)
    lengths = assays.peptides.lengths
    # In an entry without names for its peaks, those that would tell are listed and unknown.
    telling = np.isin(ion, [B_ION, Y_ION]) & (number > 0) & (assays.ion[:, :1] > 0)
    telling &= peaks.in_scan_range(joined(assays.mz, mz)) & (number < lengths[:, None])
    ions = IonEvidence(
        is_b=ion == B_ION,
        bond=np.where(ion == B_ION, number, lengths[:, None] - number),
        expected=joined(expected, _UNLISTED_HEIGHT + _UNLISTED_SHARE * weakest) * telling,
        support=joined(
            support, _support(found, profile[:, middle - 1 : middle + 2], rarity, peaks)
        ),
    )
    unlisted = np.arcsinh(dot(seen - np.exp(-rarity), rarity) / 2)
    return {"unlisted": unlisted, **shift_features(ions, lengths)}


def _unlisted_mz(assays: Assays) -> Floats:
    lengths, number = assays.peptides.lengths[:, None], _UNLISTED_NUMBER
    rows = np.arange(len(assays))[:, None].repeat(len(number), axis=1)
    exact = assays.peptides.fragment_mz(rows, _UNLISTED_ION, np.minimum(number, lengths), 1)
    mz = np.nan_to_num(exact.astype(np.float32)) * (number < lengths)
    for listed in assays.mz.T:
        mz *= np.abs(mz - listed[:, None]) > _SAME_ION_MZ
    return mz


def fragment_isotopes(
    peaks: WindowPeaks, assays: Assays, at: Positions, apex: Floats
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Mark the fragments that have a lesser isotope above them, and those that are one."""
    step = ISOTOPE_SPACING / np.maximum(assays.charge, 1)
    below, above = (
        peaks.fragments((assays.mz + side * step) * (apex > 0), at, 0).intensity[:, :, 0]
        for side in (-1, 1)
    )
    return (above > 0) & (above < _TALLEST_ISOTOPE * apex), below > apex


def _precursor_features(
    peaks: WindowPeaks, assays: Assays, at: Positions, profile: Floats, inside: NDArray[np.bool_]
) -> tuple[Features, Floats]:
    """From MS1: the peak below the monoisotopic one, which should be absent, and three isotopes."""
    calibration, charge = peaks.calibration, np.maximum(assays.precursor_charge, 1)
    mz = assays.precursor_mz[:, None] + np.arange(-1, 3) * ISOTOPE_SPACING / charge[:, None]
    found = peaks.precursors(mz, at, calibration.half_width)
    traces = found.intensity
    heights = dot(traces, profile[:, None])
    agreement = np.maximum(pearson(traces, profile[:, None], inside[:, None]), 0)
    error = dot(traces[:, 1:3] * found.ppm[:, 1:3], profile[:, None]).sum(axis=1)
    error = share(error, heights[:, 1:3].sum(axis=1)) / calibration.precursors.tolerance
    table = averagine_table(3)
    expected = table[np.minimum(mz[:, 1] * charge / TABLE_STEP, len(table) - 1).astype(np.int64)]
    envelope = cosine(heights, np.pad(expected, ((0, 0), (1, 0))))
    exact = (heights[:, 1] > 0) * closeness(error, _PRECURSOR_HALF_ERROR)
    coeluting = np.square(cosine(traces, profile[:, None]))
    features = {
        "ms1_coelution": agreement[:, 1],
        "ms1_isotope_coelution": agreement[:, 2:].mean(axis=1),
        "ms1_envelope": log_similarity(envelope),
        "ms1_exact": exact,
        "ms1_evidence": exact * envelope**_STRICT * coeluting[:, 1],
        "ms1_pair": exact * coeluting[:, 1] * coeluting[:, 2],
        "ms1_below": share(heights[:, 0] * agreement[:, 0], heights[:, :2].sum(axis=1)),
        "ms1_intensity": np.log1p(heights[:, 1] * agreement[:, 1] / peaks.run.usual_floor),
    }
    if peaks.run.has_mobility:
        offset = _mobility_offsets(found, profile, at)[:, 1]
        features["ms1_mobility_agreement"] = (heights[:, 1] > 0) * (1 - offset)
    at_apex = np.s_[:, 1, calibration.half_width]
    return features, np.where(traces[at_apex] > 0, found.ppm[at_apex], np.nan)


def closeness(errors: NDArray, half: float) -> NDArray:
    return 1 / (1 + np.square(errors / half))


def _bell(points: int) -> Floats:
    sds = np.linspace(-_SDS_IN_HALF_WIDTH, _SDS_IN_HALF_WIDTH, points, dtype=np.float32)
    return np.exp(-np.square(sds) / 2)


def log_similarity(similarity: NDArray) -> NDArray:
    return -np.log(1 + _NEAREST_TO_ONE - similarity)
