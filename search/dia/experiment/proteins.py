"""Protein groups, shared by all runs, with their q-values and intensities in each."""

import numpy as np
import pandas as pd

from pepcast.conf.dia import DiaSettings
from pepcast.data.proteome.decoys import DECOY_PREFIX
from pepcast.search.dia.experiment.results import with_run_and_global_q
from pepcast.search.stats.fdr import ACCEPTED_Q, REPORTED_Q
from pepcast.search.stats.inference import infer_groups
from pepcast.search.stats.maxlfq import maxlfq

_PEPTIDE = ["peptide", "decoy"]


def link_peptides(peptides: pd.DataFrame, decoys_name_proteins: bool) -> pd.DataFrame:
    """A row for each `peptide` and `decoy` of each `protein_group`, and whether it is `unique`."""
    best = peptides.drop_duplicates(_PEPTIDE)
    best = best[best["global_q_value"] <= REPORTED_Q]
    if not decoys_name_proteins:
        # Each decoy peptide stands for a protein, which can only overstate the FDR.
        own_names = DECOY_PREFIX + best["peptide"]
        best = best.assign(proteins=best["proteins"].mask(best["decoy"], own_names))
    links = []
    for decoy in (False, True):
        side = _decisive(best[best["decoy"] == decoy])
        found = infer_groups(side["proteins"].tolist())
        linked = side[_PEPTIDE].iloc[found["peptide"]].reset_index(drop=True)
        links.append(linked.assign(protein_group=found["proteins"], unique=found["unique"]))
    return pd.concat(links, ignore_index=True)


def with_groups(table: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Add `protein_group`: the one group that has the peptide, else blank."""
    unique = links.loc[links["unique"], [*_PEPTIDE, "protein_group"]]
    return table.merge(unique, how="left", on=_PEPTIDE).fillna({"protein_group": ""})


def protein_table(
    peptides: pd.DataFrame, precursors: pd.DataFrame, links: pd.DataFrame, settings: DiaSettings
) -> pd.DataFrame:
    """A group scores as its best peptide does. Both tables are in order of score."""
    keys = ["run", "protein_group", "decoy"]
    evidence = peptides.merge(links[links["unique"] | settings.shared_peptides], on=_PEPTIDE)
    evidence["peptides"] = ~evidence.duplicated(keys) | (evidence["q_value"] <= ACCEPTED_Q)
    table = (
        evidence.groupby(keys, sort=False).agg({"peptides": "sum", "score": "max"}).reset_index()
    )
    table = with_run_and_global_q(table, ["protein_group"], settings)
    # The peptide with the fewest proteins names no gene from outside the group.
    narrowest = evidence.iloc[np.argsort(evidence["proteins"].str.count(";"), kind="stable")]
    table = table.merge(narrowest.drop_duplicates(keys[1:])[[*keys[1:], "genes"]], how="left")
    intensities = _intensities(with_groups(precursors, links), settings)
    table = table.merge(intensities, how="left", on=keys)
    table.insert(2, "genes", table.pop("genes"))
    return table.rename(columns={"protein_group": "proteins"})


def _decisive(peptides: pd.DataFrame) -> pd.DataFrame:
    """A doubtful peptide may add a group, but may not split that of confident peptides."""
    sure = peptides["global_q_value"] <= ACCEPTED_Q
    names = peptides["proteins"].str.split(";").explode()
    known = names.isin(set(names[sure.reindex(names.index)])).groupby(level=0).any()
    return peptides[sure | ~known.reindex(peptides.index)]


def _intensities(precursors: pd.DataFrame, settings: DiaSettings) -> pd.DataFrame:
    keys = ["run", "protein_group"]
    ions = precursors[(precursors["protein_group"] != "") & ~precursors["decoy"]]
    least = ions.groupby(keys)["q_value"].transform("min").clip(ACCEPTED_Q, REPORTED_Q)
    ions = ions[ions["q_value"] <= least]
    if settings.protein_intensity == "sum" or ions["run"].nunique() < 2:
        totals = ions.groupby(keys)["intensity"].sum(min_count=1)
    else:
        identity = ["protein_group", "peptide", "charge"]
        wide = ions.pivot(index=identity, columns="run", values="intensity")
        totals = maxlfq(wide, wide.index.get_level_values(0)).unstack().rename_axis(keys)
    return totals.rename("intensity").reset_index().assign(decoy=False)
