"""The tables and figures of one run that its report is drawn from."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.hits import Found
from pepcast.search.dia.run.quantities import WIDEST_PEAK, PeakShapes
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.voltages import VoltageModel
from pepcast.search.dia.run.window_peaks import Positions, WindowPeaks
from pepcast.search.dia.scoring.elution import share
from pepcast.search.stats.run_quality import timeline

_MAX_POINTS = 3_000
_TRACES = 6
# A chromatogram shows the peak and this many scans to either side.
_MARGIN = 3


def run_figures(found: Found, shapes: PeakShapes) -> dict[str, Any]:
    """Medians over the confident hits, whose `shapes` these are; None where there is none."""
    medians = {
        "mass_offset_ppm": found.mass_errors["ppm_before"].median(),
        "peak_width_seconds": 60 * pd.Series(shapes.half_height_width).median(),
        "points_per_peak": pd.Series(shapes.points).median(),
    }
    figures = {name: None if pd.isna(v) else round(float(v), 1) for name, v in medians.items()}
    if found.infused:
        figures |= {"peak_width_seconds": None, "points_per_peak": None, "infused": True}
    return figures | {"signal": float(_signal(found.windowed.run).sum(dtype=np.float64))}


def run_details(
    found: Found, sure: pd.DataFrame, assays: Assays, shapes: PeakShapes
) -> dict[str, pd.DataFrame]:
    """`assays` and `shapes` have a row for each of the `sure` hits."""
    run, calibration = found.windowed.run, found.windowed.calibration
    rt = run.times[found.windowed.scans_of(sure)]
    errors, evidence = _thinned(found.mass_errors), _evidence(found, sure, assays, shapes)
    if found.infused:
        # Time only says which window was scanned.
        return {
            "mass_calibration": errors.assign(rt=np.nan),
            "precursor_map": _thinned(_precursor_map(found, sure, assays)),
            "evidence": evidence,
        }
    tables = {
        "mass_calibration": errors,
        "timeline": timeline(run.times, _signal(run), rt[np.isfinite(rt)]),
        "evidence": evidence,
    }
    if calibration.time is not None:
        order = np.argsort(run.times)
        fitted = np.interp(assays.rt, calibration.time.library_rt[order], run.times[order])
        columns = {"rt_library": assays.rt, "rt_observed": rt, "rt_fitted": fitted}
        tables["rt_calibration"] = _thinned(pd.DataFrame(columns).dropna())
    if calibration.mobility is not None:
        mobilities = {
            "charge": assays.precursor_charge,
            "predicted": assays.mobility,
            "observed": sure["ion_mobility"].to_numpy(np.float64),
            "fitted": calibration.mobility.expected(assays.mobility, assays.precursor_charge),
        }
        tables["mobility_calibration"] = _thinned(pd.DataFrame(mobilities).dropna())
    return tables


def _signal(run: DiaRun) -> NDArray[np.float32]:
    """A multiplexed scan has a row for each of its windows, and counts once."""
    return run.signal * ~run.is_repeat


def _precursor_map(found: Found, hits: pd.DataFrame, assays: Assays) -> pd.DataFrame:
    voltage = found.windowed.run.voltages[found.windowed.scans_of(hits)]
    mz, charge = assays.precursor_mz, assays.precursor_charge
    model = VoltageModel.fit(voltage, mz, charge)
    fitted = model.expected(mz, charge) if model else np.nan
    return pd.DataFrame({"mz": mz, "charge": charge, "faims": voltage, "faims_fitted": fitted})


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    return table.sample(min(len(table), _MAX_POINTS), random_state=0)


def _evidence(found: Found, hits: pd.DataFrame, assays: Assays, shapes: PeakShapes) -> pd.DataFrame:
    """A row for each hit, with its mirror spectrum and its chromatogram as lists."""
    labels = assays.labels()

    def draw(peaks: WindowPeaks, numbers: NDArray[np.int64], at: Positions) -> pa.Table:
        mz, predicted = assays.mz[numbers], np.square(assays.weight[numbers])
        half_width = WIDEST_PEAK * found.half_width + _MARGIN
        times, traces = _chromatograms(peaks, mz, assays.precursor_mz[numbers], at, half_width)
        # The spectrum is a cut through the same traces, at the apex.
        observed = traces[:, :-1, times.shape[1] // 2]
        traces = np.concatenate([traces[:, :-1][:, :_TRACES], traces[:, -1:]], axis=1)
        columns = {
            "labels": _lists(labels[numbers], mz > 0),
            "mz": _lists(mz, mz > 0),
            "observed": _lists(_scaled(observed), mz > 0),
            "predicted": _lists(_scaled(predicted), mz > 0),
        }
        margin = _MARGIN * np.median(np.diff(peaks.times)) if len(peaks.times) > 1 else 0
        start, end = shapes.start[numbers, None], shapes.end[numbers, None]
        shown = (times >= start - margin) & (times <= end + margin) & (not found.infused)
        drawn = np.logical_or.reduce((traces > 0) & shown[:, None], axis=2)
        names = np.column_stack([labels[numbers, :_TRACES], np.full(len(numbers), "MS1")])
        columns["times"] = _lists(times.astype(np.float32), shown)
        columns["traces"] = _lists(names, drawn)
        columns["intensity"] = _lists(traces, drawn[:, :, None] & shown[:, None])
        return pa.table(columns)

    parts, order = found.windowed.map_hits(draw, hits)
    lists = pa.concat_tables(parts).take(order).to_pandas(types_mapper=pd.ArrowDtype)
    named = assays.precursors[["peptide", "charge"]].assign(
        rt_start=shapes.start, rt_end=shapes.end
    )
    return pd.concat([named, lists], axis=1)


def _chromatograms(
    peaks: WindowPeaks, mz: NDArray, precursor_mz: NDArray, at: Positions, half_width: int
) -> tuple[NDArray, NDArray]:
    """The times, NaN beyond the run, and the traces of the fragments and of MS1."""
    points, inside = peaks.points(at, half_width)
    fragments = peaks.fragments(mz, at, half_width).intensity
    precursor = peaks.precursors(precursor_mz[:, None], at, half_width).intensity
    times = np.where(inside, peaks.times[points], np.nan)
    traces = np.concatenate([fragments, precursor], axis=1)
    # Staggered windows pass different isotopes and interferences, which makes a sawtooth. A mean
    # over one scan of each leaves steps on the slopes, and a second such mean removes those.
    turn = min(peaks.window.interleaved, half_width)
    for _ in range(2):
        times, traces = (sliding_window_view(v, turn, -1).mean(axis=-1) for v in (times, traces))
    return times, traces


def _scaled(heights: NDArray) -> NDArray:
    return share(heights, heights.max(axis=1, keepdims=True))


def _lists(values: NDArray, kept: NDArray[np.bool_]) -> pa.Array:
    """A list for each row, of the values that are `kept`."""
    offsets = ragged.offsets_from_lengths(kept.sum(axis=tuple(range(1, kept.ndim))))
    kind = pa.string() if values.dtype == object else pa.float32()
    return pa.ListArray.from_arrays(offsets.astype(np.int32), pa.array(values[kept], kind))
