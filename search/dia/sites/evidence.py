"""What speaks for each isomer of a hit, at the hit's peak.

Isomers differ only in the fragments of bonds between their sites. Each such bond is looked at once
for each way of sharing the modifications between its two sides, which is called a cleavage here.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.masses import ISOTOPE_SPACING, LOSSES
from pepcast.data.chemistry.peptides import B_ION, Y_ION, Peptides
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.window_peaks import Positions, WindowPeaks
from pepcast.search.dia.scoring.elution import TINY, cosine, dot, find_elution
from pepcast.search.dia.scoring.features import FRAGMENT_HALF_ERROR, closeness, stretched
from pepcast.search.dia.scoring.pool import Floats
from pepcast.search.dia.sites.forms import Isomers, is_phosphate

# The ions of a cleavage. A fragment that lost H3PO4 weighs the same as its bare form less water.
_H3PO4 = LOSSES.index("H3PO4")
_ION, _CHARGE, _LOSS = (
    grid.ravel() for grid in np.meshgrid([B_ION, Y_ION], [1, 2], [0, LOSSES.index("H2O"), _H3PO4])
)
# An ion that is expected at the detection limit is missed so often that its absence says nothing;
# this is in multiples of the limit.
_SURELY_DETECTED = 2.0


class Listed(NamedTuple):
    """The isomers that the library has: their numbers among the forms, and their assays."""

    form: NDArray[np.int64]
    assays: Assays


class _Cleavages(NamedTuple):
    # For each residue of the forms, that of the bond after it; -1 where all isomers agree.
    after_residue: NDArray[np.int64]
    # For each cleavage: its hit, a form that has it, and the residues before the bond.
    hit: NDArray[np.int64]
    form: NDArray[np.int64]
    bond: NDArray[np.int64]


def isomer_evidence(
    peaks: WindowPeaks,
    hits: Assays,
    at: Positions,
    half_width: int,
    isomers: Isomers,
    listed: Listed,
) -> pd.DataFrame:
    """A row for each form. Only the differences among the forms of one hit mean anything."""
    forms, owner = isomers.forms, ragged.row_of_each(isomers.offsets)
    traces = peaks.fragments(hits.mz, at, half_width).intensity
    profile = np.ones((len(hits), 1), np.float32)
    if half_width:
        profile = find_elution(traces, hits.weight, peaks.points(at, half_width)[1]).profile
    roots = np.sqrt(_heights(traces, profile))
    scale = dot(roots, hits.weight) / (dot(hits.weight, hits.weight * (roots > 0)) + TINY)

    cleavages = _cleavages(isomers)
    hit = cleavages.hit
    mz = _ions(forms, cleavages) * (hits.precursor_charge[hit, None].clip(1) >= _CHARGE)
    height, support = _observe(peaks, mz, at.take(hit), profile[hit])
    share = height / (np.square(scale[hit, None]) + TINY)
    predicted = _predicted_shares(forms, cleavages, listed) * (mz > 0)
    limit = _SURELY_DETECTED * peaks.floors[at.apex][hit, None]
    shortfall = np.log((predicted * np.square(scale[hit, None]) + limit) / (height + limit))
    unlisted = support * (predicted == 0)
    by_cleavage = {
        "predicted_ions": support * (predicted > 0),
        "other_intact_ions": unlisted * (_LOSS == 0) * (_CHARGE == 1),
        "other_ions": unlisted * ((_LOSS > 0) | (_CHARGE > 1)),
        "strong_ions": support * np.sqrt(np.minimum(share, 1)),
        "missing_ions": shortfall.clip(0),
    }
    by_form = {
        name: ragged.reduce_rows(
            np.add, np.append(values.sum(axis=1), 0)[cleavages.after_residue], forms.offsets
        )
        for name, values in by_cleavage.items()
    }

    hit = owner[listed.form]
    own_traces = peaks.fragments(listed.assays.mz, at.take(hit), half_width).intensity
    similarity = cosine(np.sqrt(_heights(own_traces, profile[hit])), listed.assays.weight)
    rt_costs = peaks.calibration.rt_costs(listed.assays.rt, peaks.window.scans[at.apex[hit]])
    predictions = pd.DataFrame({"cosine": stretched(similarity), "rt_error": rt_costs}, listed.form)
    # A form that the library lacks is taken to be as well predicted as its listed isomers.
    predictions = predictions.reindex(range(len(forms)))
    predictions = predictions.fillna(predictions.groupby(owner).transform("mean")).fillna(0)
    return pd.DataFrame(by_form).join(predictions)


def _heights(traces: Floats, profile: Floats) -> Floats:
    """At the apex, if the traces follow the profile."""
    return dot(traces, profile[:, None]) * profile.max(axis=1, keepdims=True)


def _cleavages(isomers: Isomers) -> _Cleavages:
    forms = isomers.forms
    form, bond = ragged.row_of_each(forms.offsets), ragged.position_of_each(forms.offsets) + 1
    hit = ragged.row_of_each(isomers.offsets)[form]
    millidaltons = [round(1e3 * sum(mod.mass for mod in slot)) for slot in forms.slots]
    shift = _running_sums(np.array(millidaltons, np.int64)[forms.mods], forms.offsets)
    key = ((hit * (bond.max(initial=0) + 1) + bond) << 32) + shift
    _, first, which, counts = np.unique(key, True, True, True)
    telling = counts < np.diff(isomers.offsets)[hit[first]]
    numbers, first = np.where(telling, telling.cumsum() - 1, -1), first[telling]
    return _Cleavages(numbers[which], hit[first], form[first], bond[first])


def _ions(forms: Peptides, cleavages: _Cleavages) -> Floats:
    """The m/z of each cleavage's ions; 0 for one that has no phosphate to lose."""
    form, bond = cleavages.form[:, None], cleavages.bond[:, None]
    number = np.where(_ION == B_ION, bond, forms.lengths[form] - bond)
    mz = forms.fragment_mz(form.repeat(len(_ION), axis=1), _ION, number, _CHARGE, _LOSS)
    phosphates = np.array([is_phosphate(slot) for slot in forms.slots], np.int64)[forms.mods]
    running = _running_sums(phosphates, forms.offsets)
    in_b = running[forms.offsets[form] + bond - 1]
    held = np.where(_ION == B_ION, in_b, running[forms.offsets[form + 1] - 1] - in_b)
    return np.nan_to_num(mz * ((held > 0) | (_LOSS != _H3PO4))).astype(np.float32)


def _observe(
    peaks: WindowPeaks, mz: Floats, at: Positions, profile: Floats
) -> tuple[Floats, Floats]:
    """Each ion's height, and how surely it is the hit's: rare, exact, co-eluting, no isotope."""
    half_width = profile.shape[1] // 2
    found = peaks.fragments(mz, at, half_width)
    height = _heights(found.intensity, profile)
    errors = _heights(found.intensity * found.ppm, profile) / (height + TINY)
    exact = closeness(errors / peaks.calibration.fragments.tolerance, FRAGMENT_HALF_ERROR)
    below = peaks.fragments((mz - ISOTOPE_SPACING / _CHARGE) * (height > 0), at, half_width)
    first_isotope = _heights(below.intensity, profile) < height
    coeluting = np.square(cosine(found.intensity, profile[:, None]))
    return height, peaks.rarity(mz, at) * exact * coeluting * first_isotope


def _predicted_shares(
    forms: Peptides, cleavages: _Cleavages, listed: Listed
) -> NDArray[np.float64]:
    """Each ion's share of the spectrum, in the mean of the library's forms with its cleavage.

    A cleavage that none of them has takes the mean of the others at its bond.
    """
    assays, count = listed.assays, len(cleavages.hit)
    matches = (assays.ion[..., None] == _ION) & (assays.charge[..., None] == _CHARGE)
    entry, fragment, kind = np.nonzero(matches & (assays.loss[..., None] == _LOSS))
    form, number = listed.form[entry], assays.number[entry, fragment].astype(np.int64)
    bond = np.where(_ION[kind] == B_ION, number, forms.lengths[form] - number)
    # A bond outside the peptide is sent to its last residue, after which all isomers agree.
    bond = np.where((bond > 0) & (bond < forms.lengths[form]), bond, forms.lengths[form])
    sums = np.zeros((count + 1, len(_ION)))
    cleavage = cleavages.after_residue[forms.offsets[form] + bond - 1]
    np.add.at(sums, (cleavage, kind), np.square(assays.weight[entry, fragment]))
    residues, _ = ragged.gather_rows(forms.offsets, listed.form)
    entries = np.bincount(cleavages.after_residue[residues] + 1, minlength=count + 1)[1:, None]
    shares = pd.DataFrame(sums[:-1] / np.where(entries > 0, entries, np.nan))
    at_bond = shares.groupby([cleavages.hit, cleavages.bond]).transform("mean")
    return shares.fillna(at_bond).fillna(0).to_numpy()


def _running_sums(values: NDArray[np.int64], offsets: NDArray[np.int64]) -> NDArray[np.int64]:
    """The cumulative sum within each row."""
    running = ragged.offsets_from_lengths(values)
    return running[1:] - np.repeat(running[offsets[:-1]], np.diff(offsets))
