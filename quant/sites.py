"""Test modified sites, each as if it were a protein of one ion."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.conf.quant import QuantSettings
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions
from pepcast.quant.differential import Quantification
from pepcast.quant.ican.compare import normalised, quantify_samples
from pepcast.quant.inputs.channels import for_channels, over_reference
from pepcast.quant.inputs.pooling import pool_runs
from pepcast.runtime import ledger

_DESCRIPTION = ["protein", "position", "residue", "modification"]


def quantify_sites(
    sites: Ions, precursors: Ions, design: Design, proteins: pd.DataFrame, settings: QuantSettings
) -> Quantification:
    """Like the result of the proteins, with `site` as its key.

    `proteins` is their differential table: a site may only follow its protein.
    """
    with ledger.muted():
        sites, (precursors, design) = (
            over_reference(sites, design)[0],
            over_reference(precursors, design),
        )
    names, settings = sites.table["site"], for_channels(settings, design)
    table = sites.table[["genes"]].assign(proteins=names, sequence=names)
    # Normalised alone, sites that mostly rise would be levelled. Beside the proteins' ions, they
    # all count as one protein more.
    owners = pd.concat([names.str[:0], precursors.table["proteins"]], ignore_index=True)
    together = Ions(
        pd.DataFrame({"proteins": owners, "charge": 0}),
        np.vstack([sites.intensity, precursors.intensity]),
    )
    with ledger.muted():
        raw, design = pool_runs(together, design, settings.normalisation, settings)
    ions = normalised(raw, design, settings)
    raw, ions = (Ions(table, each.intensity[: len(sites)]) for each in (raw, ions))
    result = quantify_samples(raw, ions, design, replace(settings, combine="sum"))
    result = replace(result, levels=result.levels.rename_axis("site"))
    if not design.has_tests:
        return result
    rows = result.differential.rename(columns={"protein": "site"}).drop(
        columns=["ions", "outliers"]
    )
    rows = rows.join(sites.table.set_index("site")[_DESCRIPTION], on="site")
    rows["position"] = rows["position"].astype("Int64")
    rows["protein_log2_fold_change"] = _protein_changes(rows, proteins)
    rows = rows[["site", *_DESCRIPTION, *rows.columns.drop(["site", *_DESCRIPTION])]]
    return replace(result, differential=rows)


def _protein_changes(sites: pd.DataFrame, proteins: pd.DataFrame) -> np.ndarray:
    keys = ["protein", "comparison"]
    members = proteins.assign(protein=proteins["protein"].str.split(";")).explode("protein")
    if "largest_change" in sites:
        # For any difference, a site and its protein may have changed most in different pairs.
        keys.append("largest_change")
    first = sites[keys].assign(protein=sites["protein"].str.split(";").str[0]).astype("str")
    known = members.astype(dict.fromkeys(keys, "str")).drop_duplicates(keys)
    return first.merge(known, how="left", on=keys)["log2_fold_change"].to_numpy()
