"""The one rule for what is accepted: a target that passes in its run, and in the experiment.

Passing in some run is not enough: true hits repeat from run to run and false ones do not, so the
false share of their union grows with every run. The searches write the rule's answer as the column
`accepted`. It is worked out from q-values alone, so it holds for folders without that column too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.search.stats.error_probability import (
    global_q_values,
    run_error_probabilities,
    union_q_values,
)
from pepcast.search.stats.fdr import ACCEPTED_Q


class SearchProteins(NamedTuple):
    """A search's proteins.tsv, and its proteins_combined.tsv if it has one. Keep the decoys in."""

    by_run: pd.DataFrame
    combined: pd.DataFrame | None = None


def accepted_rows(table: pd.DataFrame, fdr: float = ACCEPTED_Q) -> NDArray[np.bool_]:
    """Mark the targets whose `q_value` and `global_q_value` are both at most `fdr`.

    A column that is absent, or a blank in it, asks for nothing.
    """
    accepted = ~table["decoy"].to_numpy(bool) if "decoy" in table else np.ones(len(table), bool)
    for column in table.columns.intersection(["q_value", "global_q_value"]):
        accepted &= ~(table[column].to_numpy(np.float64) > fdr)
    return accepted


def with_accepted(table: pd.DataFrame, fdr: float = ACCEPTED_Q) -> pd.DataFrame:
    return table.assign(accepted=accepted_rows(table, fdr))


def with_combined_q(by_run: pd.DataFrame, combined: pd.DataFrame | None) -> pd.DataFrame:
    """Give the proteins of an MS1 search their `global_q_value`: that of all runs combined."""
    if combined is None:
        return by_run.assign(global_q_value=by_run["q_value"])
    best = _members(combined).groupby("protein")["q_value"].min()
    members = _members(by_run)
    q = members["protein"].map(best).astype(float).fillna(1.0).groupby(level=0).min()
    return by_run.assign(global_q_value=q.to_numpy())


def identified_proteins(
    searches: Sequence[SearchProteins], fdr: float = ACCEPTED_Q
) -> pd.DataFrame:
    """The protein groups of an experiment, each once: `proteins` and `genes`.

    Separate searches are not yet one experiment, so their groups must pass together as well.
    """
    lists = [each.by_run if each.combined is None else each.combined for each in searches]
    parts = [
        table.assign(accepted=accepted_rows(table, fdr), search=number)
        for number, table in enumerate(lists)
    ]
    table = pd.concat(parts, ignore_index=True)
    if len(searches) > 1:
        table["accepted"] &= _q_over_searches(table) <= fdr
    groups = table[table["accepted"]].drop_duplicates("proteins")
    return groups.reindex(columns=["proteins", "genes"], fill_value="").reset_index(drop=True)


def _q_over_searches(table: pd.DataFrame) -> NDArray[np.float64]:
    lists = table.groupby(list(table.columns.intersection(["search", "run"])), dropna=False)
    probabilities = run_error_probabilities(table.assign(run=lists.ngroup()))
    entries = table.groupby(["proteins", "decoy"], dropna=False).ngroup()
    least_q = table["q_value"].groupby(entries).transform("min").to_numpy(np.float64)
    q = global_q_values(entries, probabilities, table["score"], table["decoy"])
    return np.fmin(q, union_q_values(least_q, lists.ngroups))


def _members(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each `protein` of each row's `proteins`, indexed by the position of that row."""
    table = table.reset_index(drop=True)
    return table.assign(protein=table["proteins"].astype("str").str.split(";")).explode("protein")
