"""How well the replicates of a quantification agree."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.report.axes import axis_around, axis_between, finite, named_axis
from pepcast.report.blocks import Block, Figure, Panel
from pepcast.report.chart import Chart, colour

_MOST_LABELLED_RUNS = 12


def principal_components(
    log_intensities: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """From (protein, run): each run's first two components, and their shares of the variance."""
    centred = log_intensities - log_intensities.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(centred.T @ centred)
    variances, directions = np.maximum(variances[::-1], 0), directions[:, ::-1]
    return directions[:, :2] * np.sqrt(variances[:2]), variances[:2] / (variances.sum() or 1)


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


def _components(complete: np.ndarray, conditions: pd.Series, tints: dict[str, str]) -> Figure:
    positions, shares = principal_components(complete)
    x, y = positions.T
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


PANELS = (Panel("Replicates", _replicate_agreement, ["intensities"]),)
