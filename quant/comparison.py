"""What the comparisons of all three methods share: their inputs, test and result."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pepcast.conf.quant import QuantSettings
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions
from pepcast.quant.stats.groups import Matrix, row_mean
from pepcast.quant.stats.t_test import t_test
from pepcast.runtime import ledger


@dataclass(frozen=True)
class Quantification:
    """`differential` has a row for each protein and condition; `levels` is protein by run."""

    differential: pd.DataFrame
    levels: pd.DataFrame
    design: Design


def without_empty_runs(ions: Ions, design: Design) -> tuple[Ions, Design]:
    filled = np.asarray(np.isfinite(ions.intensity).any(axis=0))
    ledger.skip(design.source, "a run with no intensity", np.array(design.runs)[~filled])
    return ions.of_runs(filled), design.take(filled)


def comparisons(design: Design) -> Iterator[tuple[NDArray[np.bool_], Design]]:
    """For each condition: mark its runs and the control's, and give the design of just those."""
    for condition in design.treatments:
        runs = design.is_in(design.control, condition)
        yield runs, design.take(runs)


def sides(values: Matrix, pair: Design) -> tuple[Matrix, Matrix]:
    """Split the columns of one comparison into the treated and the control."""
    control, treated = pair.masks()
    return values[:, treated], values[:, control]


def log_ratio(intensity: Matrix, pair: Design) -> NDArray[np.float64]:
    """The log2 ratio of each row's mean intensities."""
    treated, control = sides(intensity, pair)
    return np.log2(row_mean(treated) / row_mean(control))


def compare_levels(
    levels: Matrix, ions: ArrayLike, pair: Design, settings: QuantSettings
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The log2 fold change and p-value of each protein, which has this many `ions`."""
    treated, control = sides(np.log2(levels), pair)
    margin = np.log2(settings.null_fold_change)
    if settings.test == "student":
        return log_ratio(levels, pair), t_test(treated, control, margin=margin)
    # The weaker side is the noisier one.
    weaker = np.fmin(row_mean(treated), row_mean(control))
    covariates = np.column_stack([weaker, np.log(np.maximum(ions, 1)), weaker**2])
    p_values = t_test(treated, control, covariates=covariates, margin=margin)
    return row_mean(treated) - row_mean(control), p_values


def differential_rows(
    proteins: pd.DataFrame,
    pair: Design,
    change: ArrayLike,
    p_value: ArrayLike,
    q_value: ArrayLike,
    significant: ArrayLike,
    **more: ArrayLike,
) -> pd.DataFrame:
    """One comparison's part of differential.tsv. `proteins` has `protein` and `genes`."""
    rows = pd.DataFrame(
        {
            "protein": proteins["protein"].to_numpy(),
            "condition": pair.treatments[0],
            "control": pair.control,
            "log2_fold_change": change,
            "p_value": p_value,
            "q_value": q_value,
            "significant": significant,
            "genes": proteins["genes"].to_numpy(),
            **more,
        }
    )
    order = ["significant", "q_value", "p_value", "protein"]
    return rows.sort_values(order, ascending=[False, True, True, True], ignore_index=True)
