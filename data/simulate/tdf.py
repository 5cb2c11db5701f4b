"""Write the raw points of a simulated timsTOF run as a .d folder.

It has the tables and frames that open readers use, not all that Bruker's software writes.
"""

import sqlite3
import struct
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pepcast.data.runs.spectra import Spectra
from pepcast.data.runs.vendor.bruker import DIA_FRAME, MS1_FRAME, TABLES
from pepcast.data.simulate.acquisition import Acquisition, Tims
from pepcast.runtime.outputs.atomic import StrPath, make_folder

_STEPS = 927
# A flight time, in ns, is a delay and then ticks of the digitiser. It grows with the root of m/z.
_TICK, _DELAY, _NANOSECONDS_FOR_ROOT = 0.2, 20_000.0, 2_500.0
_DIAPASEF_MODE = 9


def write_tdf(blocks: Iterable[Spectra], method: Acquisition, path: StrPath) -> None:
    """The tables are written last, so half a folder is not taken for a run."""
    folder, tims = Path(path), method.tims
    if tims is None:
        raise ValueError("only a run with ion mobility can be written as a .d folder")
    make_folder(folder)
    (folder / TABLES).unlink(missing_ok=True)
    frames = []
    with (folder / "analysis.tdf_bin").open("wb") as handle:
        for block in blocks:
            for rt, rows in block.scans.groupby("rt").indices.items():
                step, tick, counts = _digitised(block.take(rows), tims)
                is_ms1 = block.scans["ms_level"].iloc[rows[0]] == 1
                kind, tallest = MS1_FRAME if is_ms1 else DIA_FRAME, counts.max(initial=0)
                frames.append((rt * 60, kind, handle.tell(), tallest, counts.sum(), len(counts)))
                handle.write(_packed(step, tick, counts))
    columns = ["Time", "MsMsType", "TimsId", "MaxIntensity", "SummedIntensities", "NumPeaks"]
    with closing(sqlite3.connect(folder / TABLES)) as database:
        for name, table in _tables(pd.DataFrame(frames, columns=columns), method, tims).items():
            table.to_sql(name, database, index=False)


def _steps_of(mobility: NDArray, tims: Tims) -> NDArray[np.int64]:
    low, high = tims.mobility_range
    return np.rint((high - mobility) / (high - low) * (_STEPS - 1)).astype(np.int64)


def _digitised(frame: Spectra, tims: Tims) -> tuple[NDArray[np.int64], ...]:
    """The step, tick and counts of each point, in that order; those that coincide add up."""
    assert frame.mobility is not None
    tick = np.rint((np.sqrt(frame.mz) * _NANOSECONDS_FOR_ROOT - _DELAY) / _TICK).astype(np.int64)
    cells, cell = np.unique(_steps_of(frame.mobility, tims) << 32 | tick, return_inverse=True)
    return *np.divmod(cells, 2**32), np.bincount(cell, frame.intensity).astype(np.int64)


def _packed(step: NDArray[np.int64], tick: NDArray[np.int64], counts: NDArray[np.int64]) -> bytes:
    """A frame is the size of each step, then pairs of the ticks since the last point and counts."""
    sizes = 2 * np.bincount(step, minlength=_STEPS)
    first_in_step = np.diff(step, prepend=-1) > 0
    gaps = np.where(first_in_step, tick + 1, np.diff(tick, prepend=0))
    numbers = np.concatenate([[_STEPS], sizes[:-1], np.column_stack([gaps, counts]).ravel()])
    by_byte = numbers.astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes()
    packed = pa.compress(by_byte, "zstd", asbytes=True)
    return struct.pack("<II", len(packed) + 8, _STEPS) + packed


def _tables(frames: pd.DataFrame, method: Acquisition, tims: Tims) -> dict[str, pd.DataFrame]:
    low, high = tims.mobility_range
    samples = round((np.sqrt(method.ms2_range[1]) * _NANOSECONDS_FOR_ROOT - _DELAY) / _TICK)
    metadata = {
        "SchemaType": "TDF", "SchemaVersionMajor": 3, "SchemaVersionMinor": 1,
        "TimsCompressionType": 2, "ClosedProperly": 1, "MaxNumPeaksPerScan": 2**16,
        "DigitizerNumSamples": samples, "MzAcqRangeLower": (_DELAY / _NANOSECONDS_FOR_ROOT) ** 2,
        "MzAcqRangeUpper": method.ms2_range[1], "OneOverK0AcqRangeLower": low,
        "OneOverK0AcqRangeUpper": high, "InstrumentName": "simulated timsTOF",
        "AcquisitionSoftware": "pepcast simulator", "AcquisitionSoftwareVersion": "1",
    }  # fmt: skip
    frames = frames.assign(
        Id=frames.index + 1, Polarity="+", ScanMode=_DIAPASEF_MODE, NumScans=_STEPS, T1=25.0,
        T2=25.0, MzCalibration=1, TimsCalibration=1, AccumulationTime=100.0, RampTime=100.0,
    )  # fmt: skip
    mz_calibration = {
        "Id": 1, "ModelType": 1, "DigitizerTimebase": _TICK, "DigitizerDelay": _DELAY, "T1": 25.0,
        "T2": 25.0, "C1": 1e12 / _NANOSECONDS_FOR_ROOT**2,
    } | dict.fromkeys(["dC1", "dC2", "C0", "C2", "C3", "C4"], 0.0)  # fmt: skip
    # With these, a volt is one unit of 1/K0.
    mobility_calibration = dict.fromkeys([f"C{n}" for n in range(10)], 0.0) | {
        "Id": 1, "ModelType": 2, "C1": _STEPS - 1.0, "C2": high, "C3": low, "C7": 1.0,
    }  # fmt: skip
    windows, ranges = np.reshape(method.windows, (-1, 2)), np.reshape(tims.window_ranges, (-1, 2))
    window_table = {
        "WindowGroup": np.add(tims.window_frames, 1).astype(np.int64),
        "ScanNumBegin": _steps_of(ranges[:, 1], tims),
        "ScanNumEnd": _steps_of(ranges[:, 0], tims),
        "IsolationMz": windows.mean(axis=1),
        "IsolationWidth": np.ptp(windows, axis=1),
        "CollisionEnergy": method.collision_energy,
    }
    tandem = frames["Id"][frames["MsMsType"] == DIA_FRAME]
    group = np.arange(len(tandem)) % (max(tims.window_frames, default=0) + 1) + 1
    return {
        "GlobalMetadata": pd.DataFrame(
            {"Key": list(metadata), "Value": map(str, metadata.values())}
        ),
        "Frames": frames,
        "MzCalibration": pd.DataFrame([mz_calibration]),
        "TimsCalibration": pd.DataFrame([mobility_calibration]),
        "DiaFrameMsMsWindows": pd.DataFrame(window_table),
        "DiaFrameMsMsInfo": pd.DataFrame({"Frame": tandem, "WindowGroup": group}),
    }
