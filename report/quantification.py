"""Plots and tables of a quantification: what changed, and how well the replicates agree."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.report.axes import axis_around, axis_between, axis_from_zero, finite, named_axis
from pepcast.report.blocks import Block, Figure, Panel
from pepcast.report.browser import Evidence, browser
from pepcast.report.chart import BLUE, GREY, ORANGE, Chart, colour

_MOST_MARKERS = 300
_MOST_LABELS = 8
_MOST_LABELLED_RUNS = 12


def principal_components(
    log_intensities: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """From (protein, run): each run's first two components, and their shares of the variance."""
    centred = log_intensities - log_intensities.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(centred.T @ centred)
    variances, directions = np.maximum(variances[::-1], 0), directions[:, ::-1]
    return directions[:, :2] * np.sqrt(variances[:2]), variances[:2] / (variances.sum() or 1)


def _volcano_plots(changes: pd.DataFrame) -> Iterator[Block]:
    for (condition, control), rows in changes.groupby(["condition", "control"], sort=False):
        yield _volcano_plot(rows, f"{condition} against {control}")


def _volcano_plot(rows: pd.DataFrame, comparison: str) -> Figure:
    rows = rows.dropna(subset=["log2_fold_change", "p_value"]).sort_values("p_value")
    change, name = rows["log2_fold_change"], rows["protein"].astype(str)
    certainty = -np.log10(rows["p_value"].astype(float).clip(lower=1e-300))
    reach = 1.08 * np.abs(finite(change)).max(initial=1.0)
    chart = Chart(
        axis_between("log2 fold change", -reach, reach), axis_from_zero("−log10 p", certainty)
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
    return chart.figure(f"Volcano plot: {comparison}", "Point at a changed protein for its name.")


def _changed_proteins(changes: pd.DataFrame, intensities: pd.DataFrame) -> Iterator[Block]:
    headings = {
        "protein": "Protein",
        "genes": "Genes",
        "condition": "Condition",
        "control": "Control",
        "log2_fold_change": "log2 fold change",
        "p_value": "p-value",
        "q_value": "q-value",
        "significant": "Significant",
    }
    rows = changes.sort_values(["significant", "p_value"], ascending=[False, True])
    caption = "Most certain first. Choose a row to see the protein in each run."
    yield browser("Proteins", caption, rows, headings, [Evidence("runs", intensities, ["protein"])])


def _replicate_agreement(intensities: pd.DataFrame) -> Iterator[Block]:
    measured = intensities[intensities["intensity"] > 0]
    if measured.empty:
        return
    conditions = measured.drop_duplicates("run").set_index("run")["condition"].astype(str)
    matrix = measured.groupby(["protein", "run"])["intensity"].sum().unstack()[conditions.index]
    tints = {name: colour(index) for index, name in enumerate(conditions.unique())}
    yield _variation(matrix, conditions, tints)
    complete = np.log2(matrix.dropna().to_numpy(float))
    if min(complete.shape) >= 2:
        yield _components(complete, conditions, tints)
    yield _run_levels(matrix, conditions, tints)


def _variation(matrix: pd.DataFrame, conditions: pd.Series, tints: dict[str, str]) -> Figure:
    cvs = {}
    for name in tints:
        replicates = matrix.loc[:, conditions == name]
        cvs[name] = finite(100 * replicates.std(axis=1) / replicates.mean(axis=1))
    reach = np.quantile(np.concatenate([[20.0], *cvs.values()]), 0.98)
    chart = Chart(
        axis_between("CV between replicates (%)", 0, max(reach, 20.0)),
        axis_between("Proteins at or below this CV (%)", 0, 100),
    )
    limits = np.linspace(0, chart.x.high, 120)
    for name, values in cvs.items():
        if values.size:
            below = 100 * np.searchsorted(np.sort(values), limits, "right") / values.size
            chart.line(limits, below, tints[name], f"{name}: median {np.median(values):.1f}%")
    return chart.figure("Coefficients of variation", "After normalisation. Steeper is better.")


def _components(complete: np.ndarray, conditions: pd.Series, tints: dict[str, str]) -> Figure:
    places, shares = principal_components(complete)
    x, y = places.T
    chart = Chart(
        axis_around(f"Component 1 ({shares[0]:.0%})", 1.15 * x),
        axis_around(f"Component 2 ({shares[1]:.0%})", 1.15 * y),
    )
    runs = conditions.index.astype(str)
    for name, tint in tints.items():
        members = (conditions == name).to_numpy()
        chart.markers(x[members], y[members], runs[members], tint, name, radius=5)
    if len(runs) <= _MOST_LABELLED_RUNS:
        chart.labels(x, y, _short_names(list(runs)))
    caption = f"On the {len(complete):,} proteins with a value in every run."
    return chart.figure("PCA of the runs", f"{caption} Replicates should lie together.")


def _run_levels(matrix: pd.DataFrame, conditions: pd.Series, tints: dict[str, str]) -> Figure:
    spread = np.nanquantile(np.log2(matrix.to_numpy(float)), [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    runs = list(conditions.index.astype(str))
    names = named_axis("", _short_names(runs)[::-1], most=18)
    chart = Chart(axis_around("log2 intensity", spread.ravel()), names)
    for index, (least, lower, median, upper, most) in enumerate(spread.T):
        row, tint = len(runs) - 1 - index, tints[conditions.iloc[index]]
        name = f"{runs[index]}: {matrix.iloc[:, index].count():,} proteins"
        chart.line((least, most), (row, row), tint, conditions.iloc[index])
        chart.box((lower, upper), (row - 0.3, row + 0.3), tint, name)
        chart.line((median, median), (row - 0.3, row + 0.3), "#fff")
    return chart.figure("Protein intensities", "Median, quartiles and 5 to 95%, as normalised.")


def _short_names(runs: list[str]) -> list[str]:
    """Leave out the words that all runs share, if that keeps them apart."""
    words = [re.split(r"[_ -]", run) for run in runs]
    shared = set.intersection(*map(set, words))
    short = ["_".join(word for word in own if word not in shared) for own in words]
    return short if all(short) and len(set(short)) == len(runs) else runs


def _enrichment(terms: pd.DataFrame) -> Iterator[Block]:
    headings = {name: str(name).replace("_", " ").capitalize() for name in terms}
    headings |= {"p_value": "p-value", "q_value": "q-value", "go_score": "GO score"}
    yield browser("GO terms", "Terms among the changed proteins.", terms, headings)


PANELS = (
    Panel("Overview", _volcano_plots, ["differential"]),
    Panel("Overview", _replicate_agreement, ["intensities"]),
    Panel("Changes", _changed_proteins, ["differential", "intensities"]),
    Panel("Changes", _enrichment, ["enrichment"]),
)
