"""Join the hits of all runs into precursor and peptide tables, with global q-values."""

import numpy as np
import pandas as pd

from pepcast.conf.dia import DiaSettings
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.hits import best_first
from pepcast.search.dia.run.quantities import Measured, precursor_intensities
from pepcast.search.dia.run.search import DiaResult
from pepcast.search.stats.fdr import ACCEPTED_Q, q_values

_FROM_LIBRARY = ["peptide", "charge", "mz", "proteins", "genes", "decoy"]


def precursor_table(
    results: dict[str, DiaResult], assays: Assays, settings: DiaSettings
) -> pd.DataFrame:
    """The kept hits of all runs, best first."""
    table = _joined({name: result.evidence.hits for name, result in results.items()}, assays)
    parts = zip(*(result.evidence.measured for result in results.values()), strict=True)
    table["intensity"] = precursor_intensities(
        table["row"].to_numpy(),
        (table["q_value"] <= ACCEPTED_Q).to_numpy(),
        Measured(*map(np.concatenate, parts)),
    )
    # A measured library may hold several spectra of a precursor.
    table = best_first(table).drop_duplicates(["run", "peptide", "charge", "decoy"])
    return with_run_and_global_q(table, ["peptide", "charge"], settings)


def peptide_table(precursors: pd.DataFrame, settings: DiaSettings) -> pd.DataFrame:
    """Each peptide's best precursor, with the summed intensity of it and the accepted others."""
    keys = ["run", "peptide", "decoy"]
    best = ~precursors.duplicated(keys)
    counted = precursors[best | (precursors["q_value"] <= ACCEPTED_Q)]
    sums = counted.groupby(keys)["intensity"].transform("sum")
    table = precursors[best].assign(intensity=sums.where(sums > 0))
    return with_run_and_global_q(table, ["peptide"], settings)


def spectrum_table(results: dict[str, DiaResult], assays: Assays) -> pd.DataFrame | None:
    tables = {
        name: r.evidence.spectra for name, r in results.items() if r.evidence.spectra is not None
    }
    return _joined(tables, assays) if tables else None


def with_run_and_global_q(
    ranked: pd.DataFrame, identity: list[str], settings: DiaSettings
) -> pd.DataFrame:
    """Set `q_value` within each run, and `global_q_value` by the best score in any run."""
    ranked = ranked.reset_index(drop=True)
    scores, decoy = ranked["score"].to_numpy(), ranked["decoy"].to_numpy()
    within = np.ones(len(ranked))
    for rows in ranked.groupby("run").indices.values():
        within[rows] = q_values(scores[rows], decoy[rows], plus_one=settings.plus_one)
    entry = ranked.groupby([*identity, "decoy"]).ngroup().to_numpy()
    best = np.unique(entry, return_index=True)[1]
    overall = q_values(scores[best], decoy[best], plus_one=settings.plus_one)
    return ranked.assign(q_value=within, global_q_value=overall[entry])


def confident(table: pd.DataFrame) -> pd.DataFrame:
    """The targets that pass 1% both in their run and over all runs."""
    passes = table[["q_value", "global_q_value"]].max(axis=1) <= ACCEPTED_Q
    return table[passes & ~table["decoy"]]


def _joined(tables: dict[str, pd.DataFrame], assays: Assays) -> pd.DataFrame:
    hits = pd.concat([t.assign(run=name) for name, t in tables.items()], ignore_index=True)
    entries = assays.precursors[_FROM_LIBRARY].iloc[hits["row"]].reset_index(drop=True)
    return pd.concat([hits[["run"]], entries, hits.drop(columns="run")], axis=1)
