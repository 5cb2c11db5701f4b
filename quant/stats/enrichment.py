"""GO terms that are over-represented among the changed proteins."""

import numpy as np
import pandas as pd

from pepcast.data.experiments.intensities import name_forms
from pepcast.quant.stats.corrections import correct
from pepcast.runtime import ledger

COLUMNS = [
    "condition", "direction", "term", "name", "changed", "background", "enrichment", "p_value",
    "q_value", "go_score", "proteins", "control", "comparison",
]  # fmt: skip


def enrich(differential: pd.DataFrame, annotations: pd.DataFrame) -> pd.DataFrame:
    """Test each term among the proteins that rose, that fell, and that did either.

    The background is the tested proteins that have any term, not the genome: what a run
    detects is enriched for many terms by itself.
    """
    terms = _terms_of(differential.drop_duplicates("protein"), annotations)
    if terms.empty:
        ledger.warn(
            f"No protein has a GO term: the first is {differential['protein'].iloc[0]!r}, and the "
            f"annotations name {annotations['protein'].iloc[0]!r}. Give those of this organism."
        )
    parts = []
    for _, rows in differential.dropna(subset="p_value").groupby("comparison", sort=False):
        names = rows[["condition", "control", "comparison"]].iloc[0].to_dict()
        background = terms[terms["protein"].isin(rows["protein"])]
        called = rows[rows["significant"]].set_index("protein")["log2_fold_change"]
        for direction, chosen in (("any", called), ("up", called > 0), ("down", called < 0)):
            changed = background["protein"].isin(called.index[chosen != 0])
            if changed.any():
                tested = _test_terms(background, changed)
                parts.append(tested.assign(**names, direction=direction)[COLUMNS])
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=COLUMNS)


def _terms_of(proteins: pd.DataFrame, annotations: pd.DataFrame) -> pd.DataFrame:
    forms = (proteins["protein"] + ";" + proteins["genes"]).map(name_forms)
    ours = proteins[["protein"]].assign(form=forms).explode("form")
    distinct = annotations["protein"].unique()
    theirs = pd.DataFrame({"listed": distinct, "form": list(map(name_forms, distinct))})
    pairs = ours.merge(theirs.explode("form"), on="form")
    terms = pairs.merge(annotations.rename(columns={"protein": "listed"}), on="listed")
    return terms.drop_duplicates(["protein", "term"])[["protein", "term", "name"]]


def _test_terms(background: pd.DataFrame, changed: pd.Series) -> pd.DataFrame:
    from scipy.stats import hypergeom

    everyone, drawn = background["protein"].nunique(), background["protein"][changed].nunique()
    table = (
        background.assign(changed=changed)
        .groupby("term")
        .agg(name=("name", "max"), changed=("changed", "sum"), background=("changed", "size"))
    )
    table["enrichment"] = table["changed"] / drawn / (table["background"] / everyone)
    p_values = hypergeom.sf(table["changed"] - 1, everyone, table["background"], drawn)
    table["p_value"] = np.maximum(p_values, np.finfo(np.float64).tiny)
    table["q_value"] = correct(table["p_value"].to_numpy(), "bh")
    table["go_score"] = np.abs(np.log10(table["q_value"]) * table["enrichment"])
    table["proteins"] = background[changed].groupby("term")["protein"].agg(", ".join)
    table = table[table["changed"] > 0].reset_index()
    return table.sort_values(["go_score", "p_value", "term"], ascending=[False, True, True])
