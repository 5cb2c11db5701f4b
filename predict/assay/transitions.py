"""Choose each target's transitions: strong fragments that no neighbour in m/z and time has."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.assay import AssaySettings
from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.masses import ISOTOPE_SPACING, mass_to_mz
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import sequence_keys
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.proteins import Proteins
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import Models
from pepcast.predict.digest import predict_digest
from pepcast.predict.library.peptides import BasePeptides

# A peak group needs three transitions to be told from noise, so shared ones make up this number.
FEWEST_TRANSITIONS = 3
# As shares of the base peak: a weaker fragment is hardly measurable, and one of a neighbour in the
# assay hardly interferes. The rest of the proteome is mostly far less abundant, or absent.
_LEAST_INTENSITY = 0.05
_BACKGROUND_WEIGHT = 0.5
# Among shared transitions, a neighbour's base peak weighs as much as being ten times weaker.
_INTERFERENCE_COST = 9.0
_BACKGROUND_CHARGES = (2, 3)
# The second isotope of a doubly charged neighbour below the window still falls into it.
_ISOTOPE_MARGIN = ISOTOPE_SPACING / 2
_PEPTIDES_AT_ONCE = 200_000


def background_precursors(
    proteome: Proteins,
    assay: Library,
    predict_rt: Callable[[Peptides], NDArray],
    window: float,
    models: Models,
    settings: Settings,
) -> pd.DataFrame:
    """The fully cleaved precursors of the proteome that are isolated with one of the assay."""
    plain = replace(
        settings.digest, method="rules", missed_cleavages=0, semi_specific=False, max_peptides=None
    )
    digest = predict_digest(proteome, models, replace(settings, digest=plain))
    targets, found = assay.precursors, []
    for start in range(0, len(digest) or 1, _PEPTIDES_AT_ONCE):
        block = digest.slice(start, start + _PEPTIDES_AT_ONCE)
        peptides = BasePeptides.digested(block, settings.fixed_modifications).peptides
        is_other = ~np.isin(sequence_keys(peptides), sequence_keys(assay.peptides))
        peptides = peptides.take(is_other & (unusable_reasons(peptides) == ""))
        for charge in _BACKGROUND_CHARGES:
            mz = mass_to_mz(peptides.masses(), charge)
            target, other = _isolated_together(targets["mz"].to_numpy(), mz, settings.assay)
            # Times are predicted only for those near in m/z, and fragments only for the rest.
            near, other = np.unique(other, return_inverse=True)
            rt = predict_rt(peptides.take(near)) if len(near) else np.empty(0)
            coelutes = np.abs(rt[other] - targets["rt"].to_numpy()[target]) <= window / 2
            neighbours = peptides.take(near[np.unique(other[coelutes])])
            found.append(pd.DataFrame({"peptide": neighbours.proforma(), "charge": charge}))
    return pd.concat(found, ignore_index=True).assign(proteins="", genes="", decoy=False)


def interference(
    assay: Library, background: Library, window: float, options: AssaySettings
) -> NDArray[np.float64]:
    """For each fragment of the assay, the summed intensity of its neighbours' at that m/z."""
    every = Library.concat([assay, background]) if len(background) else assay
    mz, rt = (every.precursors[name].to_numpy() for name in ("mz", "rt"))
    target, other = _isolated_together(mz[: len(assay)], mz, options)
    is_neighbour = (target != other) & (np.abs(rt[target] - rt[other]) <= window / 2)
    peaks, offsets = ragged.gather_rows(every.offsets, other[is_neighbour])
    weight = np.where(peaks < len(assay.fragments), 1, _BACKGROUND_WEIGHT)
    # One ascending axis, on which each target has a stretch of m/z to itself.
    stretch = every.fragments.mz.max() + 2 * options.fragment_tolerance + 1
    theirs = np.repeat(target[is_neighbour], np.diff(offsets)) * stretch + every.fragments.mz[peaks]
    ours = ragged.row_of_each(assay.offsets) * stretch + assay.fragments.mz
    order = np.argsort(theirs)
    running = np.append(0, np.cumsum((every.fragments.intensity[peaks] * weight)[order]))
    first = np.searchsorted(theirs[order], ours - options.fragment_tolerance, side="left")
    last = np.searchsorted(theirs[order], ours + options.fragment_tolerance, side="right")
    return np.asarray(running[last] - running[first])


def choose_transitions(
    assay: Library, interfering: NDArray[np.float64], options: AssaySettings
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Mark the fragments to measure, and those that are shared.

    The rows with one `target` are a peptide's light and heavy form, with their fragments in one
    order. They get the same transitions.
    """
    peaks, row = assay.fragments, ragged.row_of_each(assay.offsets)
    target = assay.precursors["target"].to_numpy()[row]
    # What is left of the precursor, and of all that was isolated with it, lies here.
    distance = np.abs(peaks.mz - assay.precursors["mz"].to_numpy()[row])
    fragments = pd.DataFrame(
        {
            "target": target,
            "position": ragged.position_of_each(assay.offsets),
            "intensity": peaks.intensity,
            "interference": interfering,
            "is_barred": (distance <= options.isolation_width) | (peaks.mz > options.max_mz),
        }
    )
    grouped = fragments.groupby(["target", "position"])
    ions = grouped.max().reset_index()
    ions["is_shared"] = ions["interference"] >= _LEAST_INTENSITY
    ions["is_clean"] = ~ions["is_shared"] & (ions["intensity"] >= _LEAST_INTENSITY)
    ions["merit"] = ions["intensity"] / (1 + _INTERFERENCE_COST * ions["interference"])
    ranked = ions[~ions["is_barred"]].sort_values(["is_clean", "merit"], ascending=False)
    rank = ranked.groupby("target").cumcount()
    wanted = (rank < options.transitions) & (ranked["is_clean"] | (rank < FEWEST_TRANSITIONS))
    ion = grouped.ngroup().to_numpy()
    return np.isin(ion, ranked.index[wanted]), ions["is_shared"].to_numpy()[ion]


def _isolated_together(
    targets: NDArray[np.float64], others: NDArray[np.float64], options: AssaySettings
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each pair of a target and another m/z in its isolation window, as two arrays of indices."""
    order, half = np.argsort(others), options.isolation_width / 2
    first = np.searchsorted(others[order], targets - half - _ISOTOPE_MARGIN, side="left")
    last = np.searchsorted(others[order], targets + half, side="right")
    found, offsets = ragged.gather_spans(first, last - first)
    return ragged.row_of_each(offsets), order[found]
