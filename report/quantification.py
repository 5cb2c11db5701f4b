"""How well the replicates of a quantification agree."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.report.axes import axis_around, axis_between, finite, named_axis
from pepcast.report.blocks import Block, Figure, Panel, Table
from pepcast.report.chart import Chart, colour
from pepcast.report.details import Details
from pepcast.report.samples import samples_of

_MOST_LABELLED_RUNS = 12


def principal_components(
    log_intensities: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """From (protein, run): each run's first two components, and their shares of the variance."""
    centred = log_intensities - log_intensities.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(centred.T @ centred)
    variances, directions = np.maximum(variances[::-1], 0), directions[:, ::-1]
    return directions[:, :2] * np.sqrt(variances[:2]), variances[:2] / (variances.sum() or 1)


def _replicate_agreement(details: Details) -> Iterator[Block]:
    intensities, samples = details.table("intensities"), samples_of(details).set_index("run")
    measured = intensities[intensities["intensity"] > 0]
    if measured.empty:
        return
    matrix = measured.groupby(["protein", "run"])["intensity"].sum().unstack()
    yield _sample_table(matrix.reindex(columns=samples.index), samples)
    samples = samples[samples.index.isin(matrix.columns)]
    matrix, conditions = matrix[samples.index], samples["condition"]
    tints = {name: colour(index) for index, name in enumerate(conditions.unique())}
    yield _variation(matrix, conditions, tints)
    complete = np.log2(matrix.dropna().to_numpy(float))
    if min(complete.shape) >= 2:
        yield _components(complete, samples, tints)
    yield _run_levels(matrix, samples, tints)


def _sample_table(matrix: pd.DataFrame, samples: pd.DataFrame) -> Table:
    levels = np.log2(matrix.astype(float))
    distances = levels.sub(levels.median(axis=1), axis=0)[levels.count(axis=1) > 1].abs()
    columns = {
        "Condition": samples["condition"],
        "Proteins": matrix.count(),
        "Missing (%)": (100 * matrix.isna().mean()).round(1),
        "Scatter (log2)": distances.median().round(3),
    }
    if samples["flags"].any():
        columns["Flagged by the search"] = samples["flags"]
    caption = "Scatter is how far the median protein lies from its own median over all samples."
    table = pd.DataFrame(columns).reset_index(names="Sample")
    return Table.of("Each sample", table, caption, samples["flags"] != "")


def _variation(matrix: pd.DataFrame, conditions: pd.Series, tints: dict[str, str]) -> Figure:
    cvs = {}
    for name in tints:
        replicates = matrix.loc[:, conditions == name]
        cvs[name] = finite(100 * replicates.std(axis=1) / replicates.mean(axis=1))
    limit = np.quantile(np.concatenate([[20.0], *cvs.values()]), 0.98)
    chart = Chart(
        axis_between("CV between replicates (%)", 0, max(limit, 20.0)),
        axis_between("Proteins at or below this CV (%)", 0, 100),
    )
    limits = np.linspace(0, chart.x.high, 120)
    for name, values in cvs.items():
        if values.size:
            below = 100 * np.searchsorted(np.sort(values), limits, "right") / values.size
            chart.line(limits, below, tints[name], f"{name}: median {np.median(values):.1f}%")
    return chart.figure("Coefficients of variation", "After normalisation. Steeper is better.")


def _components(complete: np.ndarray, samples: pd.DataFrame, tints: dict[str, str]) -> Figure:
    positions, shares = principal_components(complete)
    x, y = positions.T
    chart = Chart(
        axis_around(f"Component 1 ({shares[0]:.0%})", 1.15 * x),
        axis_around(f"Component 2 ({shares[1]:.0%})", 1.15 * y),
    )
    runs, conditions = samples.index, samples["condition"]
    for name, tint in tints.items():
        members = (conditions == name).to_numpy()
        chart.markers(x[members], y[members], runs[members], tint, name, radius=5)
    named = (samples["flags"] != "").to_numpy() | (len(runs) <= _MOST_LABELLED_RUNS)
    chart.labels(x[named], y[named], samples["label"][named])
    caption = f"On the {len(complete):,} proteins with a value in every run."
    return chart.figure("PCA of the runs", f"{caption} Replicates should lie together.")


def _run_levels(matrix: pd.DataFrame, samples: pd.DataFrame, tints: dict[str, str]) -> Figure:
    spread = np.nanquantile(np.log2(matrix.to_numpy(float)), [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    runs, conditions = samples.index, samples["condition"]
    names = named_axis("", samples["label"].tolist()[::-1], most=18)
    chart = Chart(axis_around("log2 intensity", spread.ravel()), names)
    for index, (least, lower, median, upper, most) in enumerate(spread.T):
        row, tint = len(runs) - 1 - index, tints[conditions.iloc[index]]
        name = f"{runs[index]}: {matrix.iloc[:, index].count():,} proteins"
        chart.line((least, most), (row, row), tint, conditions.iloc[index])
        chart.box((lower, upper), (row - 0.3, row + 0.3), tint, name)
        chart.line((median, median), (row - 0.3, row + 0.3), "#fff")
    return chart.figure("Protein intensities", "Median, quartiles and 5 to 95%, as normalised.")


PANELS = (Panel("Replicates", _replicate_agreement, ["intensities"], streams=True),)
