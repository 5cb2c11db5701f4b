"""Give each ion its one protein group."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.data.experiments.intensities import Ions
from pepcast.quant.stats.groups import first_rows, number_groups
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.search.stats.inference import infer_groups


def unique_to_one_group(ions: Ions) -> Ions:
    """Name each ion's group as its `proteins`, and drop the ions of several groups.

    The groups are the search's, if it has made any, and else are found by parsimony.
    """
    table = ions.table
    if "protein_group" in table:
        groups = table["protein_group"]
    else:
        peptides = number_groups(table["sequence"], table["proteins"])
        groups = _only_groups(table["proteins"].iloc[first_rows(peptides)]).iloc[peptides]
    unique = (groups != "").to_numpy()
    ledger.skip(
        "the peptides", "shared by protein groups", table["sequence"][~unique], routine=True
    )
    if not unique.any():
        raise InputError("No peptide belongs to one protein group alone. Check the proteins.")
    # The ion that names the fewest proteins names the fewest genes from outside the group.
    genes = table["genes"].iloc[np.argsort(table["proteins"].str.count(";"), kind="stable")]
    table = table.assign(proteins=groups.array)
    table["genes"] = genes.groupby(table["proteins"]).transform("first")
    return replace(ions, table=table).take(unique)


def settle_groups(sequences: pd.Series, groups: pd.Series) -> pd.Series:
    """Where a report lists a peptide under several groups, keep the one that parsimony leaves it.

    Skyline lists it under every protein that holds it. The result is "" if it stays shared.
    """
    peptides = number_groups(sequences)
    codes, names = pd.factorize(groups)
    links = pd.DataFrame({"peptide": peptides, "group": codes}).drop_duplicates()
    if not links["peptide"].duplicated().any():
        return groups
    chosen = _only_groups(links["group"].astype("str").groupby(links["peptide"]).agg(";".join))
    spelled = {
        text: ";".join(
            sorted({name for code in text.split(";") for name in names[int(code)].split(";")})
        )
        for text in chosen.unique()
        if text
    }
    return chosen.map(spelled).fillna("").astype("str").iloc[peptides].set_axis(groups.index)


def _only_groups(proteins: pd.Series) -> pd.Series:
    """For each peptide with these `proteins`, its one group, or ""."""
    links = infer_groups(proteins)
    unique = links[links["unique"]].set_index("peptide")["proteins"]
    return unique.reindex(range(len(proteins)), fill_value="")
