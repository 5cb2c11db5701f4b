"""The entrapment estimate of a DIA search, at each level."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.proteome.decoys import ENTRAPMENT_PREFIX
from pepcast.search.dia.experiment.identifications import Identifications
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.library.searchable import SearchableLibrary
from pepcast.search.stats.entrapment import entrapment_curve

_IDENTITY = {"precursor": ["peptide", "charge"], "peptide": ["peptide"], "protein": ["proteins"]}
_ENTRAPMENT = f"{ENTRAPMENT_PREFIX.rstrip('_')}[^;]*"
# With less entrapment than this, one hit would swing the estimate past all use.
_LEAST_ENTRAPMENT_RATIO = 0.01


def entrapment_curves(
    found: Identifications, runs: Collection[StoredRun], library: SearchableLibrary
) -> pd.DataFrame | None:
    """The estimated false share against the global q-value; None without entrapment to tell by."""
    if not _is_entrapment(library.target_proteins).any():
        return None
    entries = found.catalogue.entries
    tables = {
        "precursor": entries.set_axis(found.catalogue.precursor),
        "peptide": entries.set_axis(found.catalogue.peptide),
        "protein": found.groups.table,
    }
    curves = []
    for level, (foreign, others) in _searched(runs, library).items():
        if others and (ratio := foreign / others) >= _LEAST_ENTRAPMENT_RATIO:
            table = tables[level]
            targets = table.loc[~table["decoy"] & ~table.index.duplicated(), "proteins"]
            q = found.global_q[level][targets.index]
            curves.append(entrapment_curve(level, q, _is_entrapment(targets), ratio))
    return pd.concat(curves) if curves else None


def _searched(runs: Collection[StoredRun], library: SearchableLibrary) -> dict[str, list[int]]:
    """For each level: the distinct entrapment targets in the runs' windows, and the others."""
    low, high = min(run.mz_range[0] for run in runs), max(run.mz_range[1] for run in runs)
    keys: dict[str, list[pd.Series]] = {level: [] for level in _IDENTITY}
    for block in library.all_precursors():
        targets = block[block["mz"].between(low, high) & ~block["decoy"]]
        targets = targets.set_axis(_is_entrapment(targets["proteins"]))
        for level, identity in _IDENTITY.items():
            keys[level].append(pd.util.hash_pandas_object(targets[identity], index=False))
    joined = {level: pd.concat(parts) for level, parts in keys.items()}
    return {
        level: [hashes[hashes.index == side].nunique() for side in (True, False)]
        for level, hashes in joined.items()
    }


def _is_entrapment(proteins: pd.Series) -> NDArray[np.bool_]:
    return proteins.str.fullmatch(f"{_ENTRAPMENT}(?:;{_ENTRAPMENT})*").to_numpy(bool)
