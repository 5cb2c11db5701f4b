"""The entrapment estimate of a DIA search, at each level."""

import pandas as pd

from pepcast.data.proteome.decoys import ENTRAPMENT_PREFIX
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.search import DiaResult
from pepcast.search.stats.entrapment import entrapment_curve

IDENTITY = {"precursor": ["peptide", "charge"], "peptide": ["peptide"], "protein": ["proteins"]}
_ENTRAPMENT = f"{ENTRAPMENT_PREFIX.rstrip('_')}[^;]*"
# With less entrapment than this, one hit would swing the estimate past all use.
_LEAST_ENTRAPMENT_RATIO = 0.01


def entrapment_curves(
    levels: dict[str, pd.DataFrame], results: dict[str, DiaResult], assays: Assays
) -> pd.DataFrame | None:
    ranges = [result.evidence.mz_range for result in results.values()]
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    library = assays.precursors
    searched = library.loc[library["mz"].between(low, high) & ~assays.decoy]
    foreign = _is_entrapment(searched)
    if foreign.all() or not foreign.any():
        return None
    curves = []
    for level, table in levels.items():
        identity = IDENTITY[level]
        sizes = [_distinct(searched[side], identity) for side in (foreign, ~foreign)]
        best = table[~table["decoy"]].drop_duplicates(identity)
        ratio = sizes[0] / sizes[1]
        if ratio >= _LEAST_ENTRAPMENT_RATIO:
            q = best["global_q_value"]
            curves.append(entrapment_curve(level, q, _is_entrapment(best), ratio))
    return pd.concat(curves) if curves else None


def _is_entrapment(table: pd.DataFrame) -> pd.Series:
    return table["proteins"].str.fullmatch(f"{_ENTRAPMENT}(?:;{_ENTRAPMENT})*")


def _distinct(library: pd.DataFrame, identity: list[str]) -> int:
    return len(library[identity].drop_duplicates())
