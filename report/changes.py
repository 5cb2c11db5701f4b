"""What changed: a volcano plot for each comparison, and tables of proteins, peptides and sites."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pepcast.report.axes import axis_between, axis_from_zero, finite
from pepcast.report.blocks import Block, Figure, Panel
from pepcast.report.browser import browser
from pepcast.report.chart import BLUE, GREY, ORANGE, Chart
from pepcast.report.details import Details, as_frame
from pepcast.report.levels import MOST_VALUES, Levels
from pepcast.report.samples import samples_of

_MOST_MARKERS = 300
_MOST_LABELS = 8
_PROTEINS, _PEPTIDES, _SITES = "Proteins", "Peptides", "Sites"
_TEST_HEADINGS = {
    "comparison": "Comparison",
    "largest_change": "Largest change",
    "log2_fold_change": "log2 fold change",
    "slope": "Slope (log2)",
    "protein_log2_fold_change": "The protein's",
    "p_value": "p-value",
    "q_value": "q-value",
    "significant": "Significant",
    "presence_absence": "By absence",
    "unique_peptides": "Unique peptides",
    "coverage": "Coverage (%)",
    "why": "",
}
_UNTESTED = "Not tested: it has too few values or peptides in these conditions."
_UNLISTED = "skipped.tsv names what was left out, such as contaminants, and says why."


def _protein_volcanoes(changes: pd.DataFrame) -> Iterator[Block]:
    for comparison, rows in _titled(changes).groupby("comparison", sort=False):
        figure = _volcano_plot(rows, "protein", f"Volcano plot: {comparison}")
        figure.chooses = {"table": _PROTEINS, "comparison": str(comparison)}
        yield figure


def _site_volcanoes(changes: pd.DataFrame) -> Iterator[Block]:
    for comparison, rows in changes.groupby("comparison", sort=False):
        figure = _volcano_plot(rows, "site", f"Sites: {comparison}")
        figure.chooses = {"table": _SITES, "comparison": str(comparison)}
        yield figure


def _titled(changes: pd.DataFrame) -> pd.DataFrame:
    """Format 1 names only the two conditions."""
    if "comparison" in changes:
        return changes
    names = changes[["condition", "control"]].astype(str)
    return changes.assign(comparison=names["condition"] + " against " + names["control"])


def _volcano_plot(rows: pd.DataFrame, what: str, title: str) -> Figure:
    rows = rows.dropna(subset=["log2_fold_change", "p_value"]).sort_values("p_value")
    change, name = rows["log2_fold_change"], rows[what].astype(str)
    certainty = -np.log10(rows["p_value"].astype(float).clip(lower=1e-300))
    limit = 1.08 * np.abs(finite(change)).max(initial=1.0)
    chart = Chart(
        axis_between("log2 fold change", -limit, limit), axis_from_zero("−log10 p", certainty)
    )
    chart.guide((0, 0), (0, chart.y.high))
    called = rows["significant"].astype(bool)
    chart.points(change[~called], certainty[~called], GREY, f"{(~called).sum():,} not significant")
    for way, tint, members in (("down", BLUE, change < 0), ("up", ORANGE, change >= 0)):
        members = rows.index[called & members]
        named, rest = members[:_MOST_MARKERS], members[_MOST_MARKERS:]
        chart.points(change[rest], certainty[rest], tint)
        chart.markers(change[named], certainty[named], name[named], tint, f"{len(members):,} {way}")
    best = rows.index[called][:_MOST_LABELS]
    # Of sp|P06169|PDC1_YEAST;sp|..., the entry name.
    entries = [group.partition(";")[0].rpartition("|")[2] for group in name[best]]
    chart.labels(change[best], certainty[best], entries)
    return chart.figure(title, f"Click a point to see that {what} in every run.")


def _ranked(details: Details, name: str) -> pd.DataFrame:
    if name == "differential" and not details.size(name):
        # With no design, nothing was tested.
        each = details.table("intensities").groupby("protein")["intensity"]
        rows = each.agg(runs="count", intensity="median").reset_index()
        return details.of_the_proteins(rows, "protein").sort_values("intensity", ascending=False)
    changes = details.of_the_proteins(_titled(details.table(name)), "protein")
    return changes.sort_values(["significant", "p_value"], ascending=[False, True])


def _headings(own: dict[str, str], rows: pd.DataFrame) -> dict[str, str]:
    headings = own | _TEST_HEADINGS
    if rows["comparison"].nunique() == 1:
        headings["comparison"] = ""
    if "presence_absence" in rows and not rows["presence_absence"].any():
        del headings["presence_absence"]
    return headings


def _changed_proteins(details: Details) -> Iterator[Block]:
    rows, runs = _ranked(details, "differential"), samples_of(details)
    levels = Levels(details.table("intensities"), ["protein"], runs, details.table("imputed"))
    headings = _headings(
        {"protein": "Protein", "genes": "Genes", "description": "Description"}, rows
    )
    rows = rows.assign(why=np.where(rows["p_value"].isna(), _UNTESTED, ""))
    caption = "Most certain first. Choose a row to see the protein in each run."
    if "presence_absence" in headings and "presence_absence" in rows:
        caption += " A call by absence has only a bound for its fold change."
    yield _protein_table(caption, rows, headings, levels)


def _protein_table(
    caption: str, rows: pd.DataFrame, headings: dict[str, str], levels: Levels
) -> Block:
    links = {"protein": "protein", "narrows": _PEPTIDES, "unlisted": _UNLISTED}
    return browser(_PROTEINS, caption, rows, headings, [levels], **links)


def _untested_proteins(details: Details) -> Iterator[Block]:
    if details.size("differential"):
        return
    levels = Levels(details.table("intensities"), ["protein"], samples_of(details))
    headings = {"protein": "Protein", "runs": "Runs", "intensity": "Median intensity"}
    rows, caption = _ranked(details, "differential"), "Choose a row to see the protein in each run."
    yield _protein_table(caption, rows, headings, levels)


def _peptides(details: Details) -> Iterator[Block]:
    ranked, runs = _ranked(details, "differential").drop_duplicates("protein"), samples_of(details)
    caption = "Normalised intensities, in the order of the proteins above."
    if details.proteins is None and (size := details.size("peptide_intensities")) > MOST_VALUES:
        ranked = ranked.head(max(len(ranked) * MOST_VALUES // size, 1))
        caption += f" This page holds those of the first {len(ranked):,} proteins."
    where = "protein", ranked["protein"].astype(str)
    values = as_frame(list(details.row_groups("peptide_intensities", where=where)))
    if values.empty:
        return
    keys = ["protein", "peptide"]
    each = values.groupby(keys)["intensity"].agg(runs="count", intensity="median").reset_index()
    each = each.sort_values("intensity", ascending=False)
    rows = ranked.filter(["protein", "genes"]).merge(each, on="protein")
    headings = {"peptide": "Peptide", "protein": "Protein", "genes": "Genes", "runs": "Runs"}
    headings["intensity"] = "Median intensity"
    yield browser(
        _PEPTIDES, caption, rows, headings, [Levels(values, keys, runs)], protein="protein"
    )


def _changed_sites(details: Details) -> Iterator[Block]:
    rows = _ranked(details, "differential_sites")
    if rows.empty:
        return
    levels = Levels(details.table("site_intensities"), ["site"], samples_of(details))
    own = {"site": "Site", "protein": "", "genes": "Genes", "modification": "Modification"}
    caption = "Most certain first. A site that changes like its protein is not regulated itself."
    yield browser(_SITES, caption, rows, _headings(own, rows), [levels], protein="protein")


def _enrichment(terms: pd.DataFrame) -> Iterator[Block]:
    headings = {name: str(name).replace("_", " ").capitalize() for name in terms}
    headings |= {"p_value": "p-value", "q_value": "q-value", "go_score": "GO score"}
    yield browser("GO terms", "Terms among the changed proteins.", terms, headings)


PANELS = (
    Panel("Changes", _protein_volcanoes, ["differential"]),
    Panel("Changes", _site_volcanoes, ["differential_sites"]),
    Panel("Changes", _changed_proteins, ["differential"], of_proteins=True),
    Panel("Changes", _untested_proteins, ["samples"], of_proteins=True),
    Panel("Changes", _peptides, ["peptide_intensities"], of_proteins=True),
    Panel("Changes", _changed_sites, ["differential_sites"], of_proteins=True),
    Panel("Changes", _enrichment, ["enrichment"]),
)
