"""The tables of what a search found: proteins, their peptides with the evidence, and sites."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pepcast.report import browser as tables
from pepcast.report.blocks import Block, Panel
from pepcast.report.browser import browser
from pepcast.report.details import Details, as_frame
from pepcast.report.hit_evidence import PRECURSOR, HitEvidence
from pepcast.report.levels import Levels
from pepcast.report.number_format import percent
from pepcast.report.run_names import named_runs

# Beyond each protein's best hit, which the mailed page always holds. A hit takes half a kilobyte.
MOST_FURTHER_HITS = 8_000
_PEPTIDES = "Peptides"
_HIT_HEADINGS = {
    "peptide": "Peptide",
    "charge": "Charge",
    "channel": "Channel",
    "proteins": "Proteins",
    "genes": "Genes",
    "runs": "Runs",
    "rt": "RT (min)",
    "ion_mobility": "1/K0 (V·s/cm²)",
    "site_probability": "Site probability",
    "score": "Score",
    "q_value": "q-value",
    "intensity": "Intensity",
    "protein_group": "",
}
_PROTEIN_HEADINGS = {
    "proteins": "Protein group",
    "genes": "Genes",
    "description": "Description",
    "contaminant": "Contaminant",
    "accepted": "Accepted",
    "runs": "Runs",
    "peptides": "Peptides",
    "unique_peptides": "Unique",
    "coverage": "Coverage (%)",
    "score": "Score",
    "q_value": "q-value",
    "global_q_value": "Global q-value",
    "intensity": "Intensity",
    "why": "",
}


def _run_names(details: Details) -> list[str]:
    if details.searched_runs:
        return [str(row["run"]) for row in details.searched_runs]
    parts = details.row_groups("hits", ["run"])
    return sorted({run for part in parts for run in part["run"].unique().to_pylist()})


def _proteins(details: Details) -> Iterator[Block]:
    in_runs = _targets(details, "proteins")
    if in_runs.empty:
        return
    runs = _run_names(details)
    # The MS1 search scores the runs together, and its headline counts that list.
    combined = _targets(details, "proteins_combined")
    rows = _best_first(combined if len(combined) else in_runs).drop_duplicates("proteins")
    rows = rows.assign(why=_why_not_accepted(rows, details))
    caption = f"Rows with a q-value above {details.fdr:g} are not accepted."
    if "accepted" in rows:
        count = int(rows["accepted"].sum())
        caption = f"Accepted at {percent(details.fdr)} FDR: {count:,}."
        if count < len(rows):
            caption += " Choose one of the others to see why it was not."
        in_runs = in_runs[in_runs["accepted"].astype(bool)]
    levels = _protein_levels(in_runs, runs)
    if len(runs) > 1:
        found_in = in_runs.groupby("proteins")["run"].nunique()
        rows = rows.assign(runs=found_in.reindex(rows["proteins"], fill_value=0).array)
        if not len(combined):
            caption += " Figures are of a protein's best run."
    caption += " Choose a row to see its peptides."
    yield browser(
        "Proteins",
        caption,
        rows,
        _PROTEIN_HEADINGS,
        [levels] if len(levels.runs) > 1 else [],
        protein="proteins",
        narrows=_PEPTIDES,
        unlisted="A protein is not listed if it was not searched for, if it is no better than the "
        "decoys, or if other proteins explain all its peptides.",
    )


def _protein_levels(in_runs: pd.DataFrame, runs: list[str]) -> Levels:
    """In a labelled search, each channel of a run has a place of its own."""
    channels = in_runs["channel"].dropna().unique().tolist() if "channel" in in_runs else []
    if not any(channels):
        return Levels(in_runs, ["proteins"], named_runs(runs))
    samples = [f"{run} {channel}" for run in runs for channel in channels]
    values = in_runs.assign(run=in_runs["run"] + " " + in_runs["channel"])
    return Levels(values, ["proteins"], named_runs(samples, channels * len(runs)))


def _why_not_accepted(rows: pd.DataFrame, details: Details) -> list[str]:
    """Of each protein's best row; "" if that is accepted."""
    fdr, fewest = details.fdr, details.dia_setting("min_peptides", 1)

    def why(row: dict[str, Any]) -> str:
        if row.get("accepted", row["q_value"] <= fdr):
            return ""
        # That is how the search marks such a group.
        if fewest > 1 and row["global_q_value"] == 1:
            return f"Not accepted: it has fewer unique peptides than dia.min_peptides={fewest}."
        if row["q_value"] <= fdr:
            return (
                f"Not accepted: it passes in {row['run']}, but its q-value over all runs is "
                f"{row['global_q_value']:.2g}, above {fdr:g}. Chance hits add up from run to run."
            )
        where = f"its best run, {row['run']}," if "run" in row else "all runs combined"
        count = f"{row['peptides']:,.0f} peptide{'s' * (row['peptides'] != 1)}"
        return (
            f"Not accepted: in {where} its q-value is {row['q_value']:.2g}, above {fdr:g}. "
            f"With {count}, too many decoys score as well, or too few proteins score better."
        )

    return list(map(why, rows.to_dict("records")))


def _targets(details: Details, name: str) -> pd.DataFrame:
    table = details.of_the_proteins(details.table(name), "proteins")
    return table[~table["decoy"].astype(bool)] if len(table) else table


def _precursors(details: Details) -> Iterator[Block]:
    rows, runs = _best_hits(details), _run_names(details)
    if rows.empty:
        return
    caption = _caption(details, len(rows))
    leads = ~rows["protein_group"].duplicated()
    if len(rows) > tables.MOST_ROWS:
        caption += f" This page holds only {tables.MOST_ROWS:,} rows, with each protein's best."
        kept = np.sort(np.argsort(~leads.to_numpy(), kind="stable")[: tables.MOST_ROWS])
        rows, leads = rows.iloc[kept], leads.iloc[kept]
    evidence = HitEvidence(details, _plotted(rows, leads, details.proteins is not None), runs)
    if len(runs) > 1:
        caption += " Figures are of the best run."
    idle = {"runs": len(runs) == 1, "rt": details.is_infusion}
    headings = {key: text for key, text in _HIT_HEADINGS.items() if not idle.get(key)}
    unlisted = "Only accepted peptides are listed. peptides.tsv also has those that came close."
    yield browser(
        _PEPTIDES, caption, rows, headings, [evidence], protein="protein_group", unlisted=unlisted
    )


def _caption(details: Details, count: int) -> str:
    if details.record["command"] == "search ms1":
        return (
            "The peptides matched to proteins. The 1% FDR is for the proteins: many a single "
            "peptide matches by chance."
        )
    each = ", counting each channel" if "channels" in details.record["summary"] else ""
    return f"Precursors accepted at {percent(details.fdr)} FDR{each}: {count:,}."


def _best_hits(details: Details) -> pd.DataFrame:
    """Each precursor's best accepted hit, and its number of `runs`."""
    best = pd.DataFrame()
    for part in details.row_groups("hits", ["run", "accepted", *_HIT_HEADINGS]):
        hits = as_frame([part]).assign(runs=1)
        if "protein_group" not in hits:
            hits["protein_group"] = hits["proteins"]
        if "accepted" in hits:
            hits = hits[hits["accepted"].astype(bool)]
        hits = details.of_the_proteins(hits, "protein_group")
        both = _best_first(pd.concat([best, hits], ignore_index=True) if len(best) else hits)
        runs = both.groupby(PRECURSOR, sort=False)["runs"].transform("sum")
        best = both.assign(runs=runs).drop_duplicates(PRECURSOR)
    return best.reset_index(drop=True)


def _plotted(rows: pd.DataFrame, leads: pd.Series, everything: bool) -> pd.DataFrame:
    """Precursors get all their runs while there is room, first those that lead their protein."""
    ranked = pd.concat([rows[leads], rows[~leads]])
    has_room = (ranked["runs"].cumsum() <= MOST_FURTHER_HITS) | everything
    wanted = ranked[[*PRECURSOR, "run"]].assign(run=ranked["run"].where(~has_room))
    return wanted[has_room | leads[ranked.index]]


def _sites(details: Details) -> Iterator[Block]:
    sites = details.table("sites")
    if details.proteins is not None:
        members = [name for group in details.proteins for name in (group, *group.split(";"))]
        sites = sites[sites["protein"].isin(members)]
    if sites.empty:
        return
    keys = ["protein", "position", "modification"]
    ranked = sites.sort_values("probability", ascending=False, kind="stable")
    runs = ranked.groupby(keys, dropna=False)["run"].transform("nunique")
    headings = {
        name: name.capitalize() for name in (*keys, "residue", "probability", "runs", "intensity")
    }
    caption = "Each site in its surest run. Above a probability of 0.75, few are misplaced."
    yield browser("Sites", caption, ranked.assign(runs=runs).drop_duplicates(keys), headings)


def _best_first(rows: pd.DataFrame) -> pd.DataFrame:
    order = {"accepted": False, "q_value": True, "score": False}
    keys = [key for key in order if key in rows]
    return rows.sort_values(keys, ascending=[order[key] for key in keys], kind="stable")


PANELS = (
    Panel("Identifications", _proteins, ["proteins"], of_proteins=True),
    Panel("Identifications", _precursors, ["hits"], of_proteins=True),
    Panel("Identifications", _sites, ["sites"], of_proteins=True),
)
