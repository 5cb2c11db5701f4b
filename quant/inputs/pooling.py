"""From runs to samples: technical replicates are averaged, and fractions are put together."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.conf.quant import FROM_PSMS, QuantSettings
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions
from pepcast.quant.stats.groups import (
    Groups,
    Matrix,
    first_rows,
    group_sum,
    number_groups,
    row_count,
    row_mean,
)
from pepcast.quant.stats.normalise import normalise
from pepcast.runtime import ledger

# Runs are of one fraction if the smaller shares this much of its ions with the other.
_REPLICATES_SHARE = 0.55
# Of an ion's signal, the share that may lie in fractions which a sample lacks.
_MOST_LOST_SHARE = 0.02


def sample_design(design: Design) -> Design:
    """A row for each sample. Where every sample is one run, it keeps the run's name."""
    return design.of_samples() if design.has_pools else design


def pool_runs(
    ions: Ions, design: Design, normalisation: str, settings: QuantSettings
) -> tuple[Ions, Design]:
    """Give each sample one column. The samples are not yet normalised to each other."""
    is_pooled = design.has_pools
    filled = np.asarray(np.isfinite(ions.intensity).any(axis=0))
    ledger.skip(design.source, "a run with no intensity", np.array(design.runs)[~filled])
    ions, design = ions.of_runs(filled), design.take(filled)
    if not is_pooled:
        return ions, design
    samples = number_groups(design.table["sample"])
    if settings.combine in FROM_PSMS:
        counts = group_sum(ions.intensity.T, samples).T
        # emPAI counts a precursor once, in however many runs it was seen.
        pooled = np.minimum(counts, 1) if settings.combine == "empai" else counts
        return replace(ions, intensity=pooled), design.of_samples()
    if len(design.fraction_masks()) == 1:
        design = _with_unnamed_fractions(ions.intensity, design)
    if len(design.fraction_masks()) > 1:
        _warn_of_missing_fractions(design)
        ions = _one_row_an_ion(ions)
    pooled = _pool(ions, design, samples, normalisation, settings.fractions)
    return replace(ions, intensity=pooled), design.of_samples()


def _with_unnamed_fractions(intensity: Matrix, design: Design) -> Design:
    """FragPipe names no fractions. They differ from technical replicates in sharing few ions."""
    firsts: list[np.ndarray] = []
    labels, presence = [""] * len(design.runs), np.isfinite(intensity.T, order="C")
    # The fullest runs go first: a blank or a failed run would seem to be of every fraction.
    for run in np.argsort(-presence.sum(axis=1), kind="stable"):
        seen = presence[run]
        shared = [(seen & first).sum() / min(seen.sum(), first.sum()) for first in firsts]
        if max(shared, default=0) >= _REPLICATES_SHARE:
            labels[run] = str(np.argmax(shared) + 1)
        else:
            firsts.append(seen)
            labels[run] = str(len(firsts))
    table = design.table.assign(fraction=labels)
    if table.groupby("sample")["fraction"].nunique().max() == 1:
        return design
    ledger.warn(
        f"{design.source}: the runs of a sample share few peptides, so they are taken for "
        "fractions. To say which is which, add a column `fraction`."
    )
    return replace(design, table=table)


def _pool(ions: Ions, design: Design, samples: Groups, normalisation: str, method: str) -> Matrix:
    """Normalise each fraction by itself, since different fractions hold different peptides."""
    proteins = number_groups(ions.table["proteins"])
    sums = np.zeros((len(ions), samples.max() + 1))
    counts = np.zeros(sums.shape, np.int16)
    loading = np.zeros(len(design.runs))
    for runs in design.fraction_masks():
        raw = ions.of_runs(runs).intensity
        logs = np.log2(normalise(raw, normalisation, design.subset(runs), proteins))
        loading[runs] = [np.nanmedian(np.log2(a) - b) for a, b in zip(raw.T, logs.T, strict=True)]
        for sample in np.unique(samples[runs]):
            mean = row_mean(logs[:, samples[runs] == sample])
            sums[:, sample] += np.nan_to_num(2**mean)
            counts[:, sample] += np.isfinite(mean)
    sums[counts == 0] = np.nan
    tested = design.of_samples().tested
    if method == "mean" or (
        method == "auto" and _mean_is_steadier(sums[:, tested], counts[:, tested])
    ):
        sums /= np.maximum(counts, 1)
    else:
        _blank_incomplete_sums(sums, ions, design, samples)
    sums *= 2 ** pd.Series(loading).groupby(samples).mean().to_numpy()
    return sums


def _blank_incomplete_sums(sums: Matrix, ions: Ions, design: Design, samples: Groups) -> None:
    """A sample that lacks a fraction has no value for the ions that others show much of in it."""
    masks = [
        runs & design.tested for runs in design.fraction_masks() if (runs & design.tested).any()
    ]
    lacks = np.array([np.bincount(samples, runs) == 0 for runs in masks])
    lacks &= design.of_samples().tested
    # If no sample has every fraction, each has numbered its own.
    if not lacks.any() or lacks[:, design.of_samples().tested].any(axis=0).all():
        return
    amounts = np.column_stack(
        [np.nansum(ions.intensity[:, runs], axis=1) / runs.sum() for runs in masks]
    )
    sums[amounts @ lacks > _MOST_LOST_SHARE * amounts.sum(axis=1, keepdims=True)] = np.nan


def _mean_is_steadier(sums: Matrix, counts: np.ndarray) -> bool:
    """Fractions share an ion out, but gas-phase fractions that overlap each show all of it.

    The ions that samples show in different numbers of fractions tell which. No condition is used.
    """
    most = counts.max(axis=1, keepdims=True)
    uneven = ((counts > 0) & (counts < most)).any(axis=1)
    logs = np.log2(sums[uneven])
    means = logs - np.log2(np.maximum(counts[uneven], 1))
    return _scatter(means) < _scatter(logs)


def _scatter(logs: Matrix) -> float:
    return float(np.nansum((logs - row_mean(logs)[:, None]) ** 2) / max(row_count(logs).sum(), 1))


def _one_row_an_ion(ions: Ions) -> Ions:
    """ICan lays a frame on an ion in each fraction that holds it."""
    if "ion" in ions.table or not (ions.table["charge"] > 0).all():
        return ions
    keys = ions.table.filter(["proteins", "peptide", "charge", "faims"])
    rows = number_groups(*(keys[key] for key in keys))
    table = ions.table.iloc[first_rows(rows)].reset_index(drop=True)
    return ions if len(table) == len(ions) else Ions(table, group_sum(ions.intensity, rows))


def _warn_of_missing_fractions(design: Design) -> None:
    counts = design.table[design.tested].groupby("sample", sort=False)["fraction"].nunique()
    if counts.min() < counts.max():
        ledger.warn(
            f"{design.source}: sample {counts.idxmin()} has {counts.min()} of {counts.max()} "
            "fractions, so the peptides of the others have no value in it."
        )
