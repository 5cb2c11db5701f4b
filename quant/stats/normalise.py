"""Make the runs of an experiment comparable."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.data.experiments.condition_names import is_blank
from pepcast.data.experiments.design import Design
from pepcast.quant.stats.groups import (
    Groups,
    Matrix,
    Vector,
    group_median,
    group_sum,
    number_groups,
    row_count,
    row_mean,
)

_RUN_LEVEL: dict[str, Callable[[Matrix], NDArray[np.float64]]] = {
    "median": lambda intensity: np.nanmedian(intensity, axis=0),
    "upper_quantile": lambda intensity: np.nanquantile(intensity, 0.75, axis=0),
    "maximum": lambda intensity: np.nanmax(intensity, axis=0),
    "total": lambda intensity: np.nansum(intensity, axis=0),
}
_LOESS_SPAN = 0.4
_MIN_IONS_FOR_LOESS = 20
# Of fewer values, the densest half is a matter of chance.
_MIN_VALUES_FOR_MODE = 20
# Half as many already fix a median ratio to about 0.005 in log2.
_IONS_FOR_MEDIANS = 20_000


class LevelledCondition(NamedTuple):
    """One condition, in log2: its `runs`' `offsets` from their mean, and its proteins' `ratios`
    to the control, which still hold any difference in loading."""

    runs: NDArray[np.bool_]
    offsets: Vector
    ratios: Vector


def normalise(intensity: Matrix, method: str, design: Design, proteins: Groups) -> Matrix:
    """Normalise an ion-by-run matrix (linear, NaN if missing), and keep its overall scale."""
    if method == "none" or not design.tested.any():
        return intensity
    if not design.tested.all():
        return _with_untested(intensity, method, design, proteins)
    if method in _RUN_LEVEL:
        level = np.log2(_RUN_LEVEL[method](intensity))
        return intensity / 2 ** (level - level.mean())
    if method == "runs":
        files = number_groups(design.table["file"])
        offsets = _replicate_offsets(np.log2(group_sum(intensity.T, files).T))
        return intensity / 2 ** (offsets - offsets.mean())[files]
    if method in ("auto", "mode", "replicates"):
        offsets = np.zeros(intensity.shape[1])
        for runs, own, ratios in level_conditions(intensity, design, proteins):
            offsets[runs] = own + (0 if method == "replicates" else densest_value(ratios))
        return intensity / 2 ** (offsets - offsets.mean())
    logs = np.log2(intensity)
    return 2 ** (_loess(logs) if method == "loess" else _quantile(logs))


def densest_value(values: NDArray[np.float64]) -> float:
    """Find the mode: start in the densest half of the values, and climb their smoothed density."""
    values = np.sort(values[np.isfinite(values)])
    if len(values) < _MIN_VALUES_FOR_MODE:
        return float(np.median(values)) if len(values) else 0.0
    half = len(values) // 2
    lengths = values[half:] - values[: len(values) - half]
    start = int(np.argmin(lengths))
    centre, bandwidth = float(values[start + half // 2]), lengths[start] / 2
    if bandwidth == 0:
        return centre
    for _ in range(50):
        centre = float(
            np.average(values, weights=np.exp(-(((values - centre) / bandwidth) ** 2) / 2))
        )
    return centre


def level_conditions(
    intensity: Matrix, design: Design, proteins: Groups
) -> Iterator[LevelledCondition]:
    """Level the replicates of each condition, the control first.

    Their mean is less noisy than one run, which keeps unchanged proteins apart from changed ones.
    """
    control = None
    for runs in design.masks():
        logs = np.log2(intensity[:, runs])
        offsets = _replicate_offsets(logs)
        offsets -= offsets.mean()
        logs -= offsets
        mean = row_mean(logs)
        control = mean if control is None else control
        yield LevelledCondition(runs, offsets, group_median(mean - control, proteins)[:, 0])


def _with_untested(intensity: Matrix, method: str, design: Design, proteins: Groups) -> Matrix:
    """A pool is brought to the tested runs, and has no say in theirs. A blank stays as low."""
    result, tested = intensity.copy(), design.tested
    result[:, tested] = normalise(intensity[:, tested], method, design.of_tested(), proteins)
    usual = row_mean(np.log2(result[:, tested]))
    for run in np.flatnonzero(~tested):
        ratios = np.log2(intensity[:, run]) - usual
        if not is_blank(design.conditions[run]) and np.isfinite(ratios).any():
            result[:, run] /= 2 ** np.nanmedian(ratios)
    return result


def _replicate_offsets(logs: Matrix) -> NDArray[np.float64]:
    shared = np.flatnonzero(row_count(logs) > 1)
    # In order of intensity, so that the order of the rows does not choose them.
    shared = shared[np.argsort(row_mean(logs)[shared], kind="stable")]
    logs = logs[shared[:: len(shared) // _IONS_FOR_MEDIANS + 1]]
    offsets = np.zeros(logs.shape[1])
    if len(logs) == 0:
        return offsets
    # An ion's mean depends on the runs that it was seen in, until those are level.
    for _ in range(10):
        residuals = logs - row_mean(logs - offsets)[:, None]
        offsets = np.nan_to_num(group_median(residuals, np.zeros(len(logs), np.int64))[0])
    return offsets


def _loess(logs: Matrix) -> Matrix:
    """Remove from each run the trend, over intensity, of its difference from the mean run."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    logs = logs - _replicate_offsets(logs)
    mean, shared = row_mean(logs), row_count(logs) > 1
    for run in logs.T:
        seen = shared & np.isfinite(run)
        if seen.sum() < _MIN_IONS_FOR_LOESS:
            continue
        level, difference = mean[seen], (run - mean)[seen]
        with np.errstate(invalid="ignore", divide="ignore"):
            trend = lowess(difference, level, _LOESS_SPAN, delta=0.02 * np.ptp(level))
        run -= np.interp(mean, trend[:, 0], np.nan_to_num(trend[:, 1]))
    return logs


def _quantile(logs: Matrix) -> Matrix:
    """Give every run the mean of the runs' distributions. Equal values stay equal."""
    grid = np.linspace(0, 1, len(logs))
    ranked = [np.sort(run[np.isfinite(run)]) for run in logs.T]
    target = np.mean([np.interp(grid, np.linspace(0, 1, len(run)), run) for run in ranked], axis=0)
    result = np.full_like(logs, np.nan)
    for run, ordered, out in zip(logs.T, ranked, result.T, strict=True):
        seen = np.isfinite(run)
        rank = (
            np.searchsorted(ordered, run[seen]) + np.searchsorted(ordered, run[seen], "right") - 1
        )
        out[seen] = np.interp(rank / 2 / max(len(ordered) - 1, 1), grid, target)
    return result
