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
from pepcast.search.dia.run.features import ion_support, log_similarity
from pepcast.search.dia.run.window_peaks import Positions, WindowPeaks
from pepcast.search.dia.scoring.elution import cosine, dot, find_elution
from pepcast.search.dia.scoring.pool import Floats
from pepcast.search.dia.sites.forms import Isomers, is_phosphate

# The ions of a cleavage. A fragment that lost H3PO4 weighs the same as its bare form less water.
_H3PO4 = LOSSES.index("H3PO4")
_ION, _CHARGE, _LOSS = (
    grid.ravel() for grid in np.meshgrid([B_ION, Y_ION], [1, 2], [0, LOSSES.index("H2O"), _H3PO4])
)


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
    profile = np.ones((len(hits), 1), np.float32)
    if half_width:
        traces = peaks.fragments(hits.mz, at, half_width).intensity
        profile = find_elution(traces, hits.weight, peaks.points(at, half_width)[1]).profile

    cleavages = _cleavages(isomers)
    hit = cleavages.hit
    mz = _ions(forms, cleavages) * (hits.precursor_charge[hit, None].clip(1) >= _CHARGE)
    support = _support(peaks, mz, at.take(hit), profile[hit])
    predicted = _predicted(forms, owner, listed)[hit, cleavages.bond]
    plain = (_LOSS == 0) & (_CHARGE == 1)
    by_cleavage = {
        "predicted_ions": support * predicted,
        "other_plain_ions": support * (~predicted & plain),
        "other_ions": support * (~predicted & ~plain),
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
    predictions = pd.DataFrame(
        {"cosine": log_similarity(similarity), "rt_error": rt_costs}, listed.form
    )
    # A form that the library lacks is taken to be as well predicted as its listed isomers.
    predictions = predictions.reindex(range(len(forms)))
    predictions = predictions.fillna(predictions.groupby(owner).transform("mean")).fillna(0)
    return pd.DataFrame(by_form).join(predictions)


def _heights(traces: Floats, profile: Floats) -> Floats:
    return dot(traces, profile[:, None])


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


def _support(peaks: WindowPeaks, mz: Floats, at: Positions, profile: Floats) -> Floats:
    """How surely each ion is the hit's: it is rare, exact, co-eluting, and no other's isotope."""
    half_width = profile.shape[1] // 2
    height = _heights(peaks.fragments(mz, at, half_width).intensity, profile)
    below = peaks.fragments((mz - ISOTOPE_SPACING / _CHARGE) * (height > 0), at, half_width)
    return ion_support(peaks, mz, at, profile) * (_heights(below.intensity, profile) < height)


def _predicted(forms: Peptides, owner: NDArray[np.int64], listed: Listed) -> NDArray[np.bool_]:
    """For each hit, bond and ion of a cleavage: whether the library lists it for some isomer."""
    assays = listed.assays
    matches = (assays.ion[..., None] == _ION) & (assays.charge[..., None] == _CHARGE)
    entry, fragment, kind = np.nonzero(matches & (assays.loss[..., None] == _LOSS))
    form = listed.form[entry]
    number = np.minimum(assays.number[entry, fragment], forms.lengths[form])
    bond = np.where(_ION[kind] == B_ION, number, forms.lengths[form] - number)
    predicted = np.zeros((owner.max() + 1, forms.lengths.max() + 1, len(_ION)), bool)
    predicted[owner[form], bond, kind] = True
    return predicted


def _running_sums(values: NDArray[np.int64], offsets: NDArray[np.int64]) -> NDArray[np.int64]:
    """The cumulative sum within each row."""
    running = ragged.offsets_from_lengths(values)
    return running[1:] - np.repeat(running[offsets[:-1]], np.diff(offsets))
