"""Find the runs of an experiment that are unlike the others, and say how."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

TIME_BINS = 40
# How far from zero a mass error is sought, once the search has failed to find it.
FARTHEST_PPM = 210.0
# Of two runs, neither can be called the odd one.
_FEWEST_RUNS = 3
# A run must differ from the median run by this many robust SDs, and by enough to matter. The
# sizes below are judgements, set well beyond the scatter of a sound batch; no data chose them.
_OUTLIER_SDS = 3.5
_MAD_TO_SD = 1.4826
_LEAST_PPM = 5.0
_LEAST_HITS_FOLD, _LEAST_WIDTH_FOLD, _LEAST_SIGNAL_FOLD = 1.5, 1.5, 3.0
# A stretch is empty below this share of its usual hits, and counts if it usually has this share.
_EMPTY_SHARE, _LEAST_STRETCH_SHARE = 0.2, 0.15
_FEWEST_HITS_IN_STRETCH = 20


def timeline(scan_rt: ArrayLike, scan_signal: ArrayLike, hit_rt: ArrayLike) -> pd.DataFrame:
    """A run's summed `signal` and its `hits`, in equal bins of time around each `rt`."""
    times = np.asarray(scan_rt, np.float64)
    timed = np.isfinite(times)
    signal, edges = np.histogram(times[timed], TIME_BINS, weights=np.asarray(scan_signal)[timed])
    hits = np.histogram(np.asarray(hit_rt, np.float64), edges)[0]
    return pd.DataFrame({"rt": (edges[:-1] + edges[1:]) / 2, "signal": signal, "hits": hits})


def diagnose_masses(
    seen: float | None,
    find: Callable[[], float | None],
    setting: str,
    tolerance: float,
    widest: float = math.inf,
) -> dict[str, Any]:
    """What to add to the summary of a run whose mass error lies beyond the `tolerance`.

    `seen` is the error of its hits. If it has none, or they crowd the edge, `find` looks further.
    `widest` is the most that the `setting` takes.
    """
    if seen is not None and abs(seen) <= tolerance / 2:
        return {}
    if (offset := find()) is None or abs(offset) <= tolerance:
        return {}
    fault = f"masses off by {offset:+.0f} ppm, beyond {setting}={tolerance:g}"
    remedy = "calibrate the instrument"
    if (enough := 10 * math.ceil((abs(offset) + tolerance / 2) / 10)) <= widest:
        remedy += f", and search this run with {setting}={enough}"
    return {"mass_offset_ppm": round(offset, 1), "diagnosis": f"{fault}: {remedy}"}


def outlier_runs(
    summaries: Sequence[Mapping[str, Any]], timelines: Mapping[str, pd.DataFrame], counted: str
) -> dict[str, list[str]]:
    """The faults of each odd run, in words. `counted` names the summaries' count of hits."""
    if len(summaries) < _FEWEST_RUNS:
        return {}
    figures = [counted, "mass_offset_ppm", "peak_width_seconds", "signal"]
    table = pd.DataFrame(summaries).set_index("run").reindex(columns=figures).astype(float)
    table["diagnosed"] = ["diagnosis" in summary for summary in summaries]
    faults: dict[str, list[str]] = {}
    for run, fault in (*_odd_figures(table, counted), *_empty_stretches(timelines)):
        faults.setdefault(run, []).append(fault)
    return {run: faults[run] for run in table.index if run in faults}


def _odd_figures(table: pd.DataFrame, counted: str) -> Iterator[tuple[str, str]]:
    usual = table.median()
    hits, ppm = table[counted], table["mass_offset_ppm"]
    few = _far(np.log1p(hits), np.log(_LEAST_HITS_FOLD)) & (hits < usual[counted])
    for run, count in hits[few].items():
        yield run, f"{count:,.0f} {counted}, against {usual[counted]:,.0f} in the median run"
    for run, offset in ppm[_far(ppm, _LEAST_PPM) & ~table["diagnosed"]].items():
        yield run, f"masses off by {offset:+.1f} ppm, against {usual['mass_offset_ppm']:+.1f}"
    width, signal = table["peak_width_seconds"], table["signal"]
    for run, seconds in width[_far(_log(width), np.log(_LEAST_WIDTH_FOLD))].items():
        yield run, f"peaks {seconds:.1f} s wide, against {usual['peak_width_seconds']:.1f}"
    for run, total in signal[_far(_log(signal), np.log(_LEAST_SIGNAL_FOLD))].items():
        yield run, f"{total / usual['signal']:.0%} of the median run's signal"


def _log(values: pd.Series) -> pd.Series:
    return np.log(values.where(values > 0))


def _far(values: pd.Series, least: float) -> pd.Series:
    distance = (values - values.median()).abs()
    return distance > max(least, _OUTLIER_SDS * _MAD_TO_SD * distance.median())


def _empty_stretches(timelines: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, str]]:
    """Compare the share of each run's hits in each bin with the median run's."""
    timelines = {run: table for run, table in timelines.items() if table["hits"].sum()}
    if len(timelines) < _FEWEST_RUNS:
        return
    spans = np.array([_edges(table)[[0, -1]] for table in timelines.values()])
    start, end = np.median(spans, axis=0)
    edges = np.linspace(start, end, TIME_BINS + 1)
    counts = np.array([_rebinned(table, edges) for table in timelines.values()])
    usual = np.median(counts / counts.sum(axis=1, keepdims=True).clip(1), axis=0)
    for run, hits in zip(timelines, counts, strict=True):
        expected = usual * hits.sum()
        # A bin that is usually empty does not interrupt a stretch.
        empty = hits <= _EMPTY_SHARE * expected
        bounds = np.flatnonzero(np.diff(empty, prepend=False, append=False)).reshape(-1, 2)
        for first, last in bounds:
            is_large = usual[first:last].sum() >= _LEAST_STRETCH_SHARE
            if is_large and expected[first:last].sum() >= _FEWEST_HITS_IN_STRETCH:
                yield run, f"almost no hits from {edges[first]:.1f} to {edges[last]:.1f} min"


def _edges(table: pd.DataFrame) -> np.ndarray:
    centres = table["rt"].to_numpy()
    half = (centres[1] - centres[0]) / 2
    return np.append(centres - half, centres[-1] + half)


def _rebinned(table: pd.DataFrame, edges: np.ndarray) -> np.ndarray:
    return np.diff(np.interp(edges, _edges(table), np.append(0, table["hits"].cumsum())))
