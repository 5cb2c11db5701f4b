"""The identifications that ICan starts from."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.experiments.design import Design, run_key
from pepcast.data.experiments.intensities import Ions
from pepcast.data.identifications.read import read_identifications
from pepcast.data.runs.read import iter_run
from pepcast.data.tables.read import TableSource, source_name
from pepcast.quant.ican.indices import count_psms
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError


def psms_for_frames(
    sources: Sequence[TableSource], runs: Sequence[Path], settings: Settings
) -> pd.DataFrame:
    """PSMs with a charge and a time. `column` is their run's position in `runs`, or -1."""
    psms = _read_psms(sources, settings)
    psms = _drop(psms, psms["charge"] <= 0, "no charge", sources)
    psms = _drop(psms, psms["rt"].isna(), "no retention time", sources)
    keys = [run_key(run.name) for run in runs]
    # A name that files of two folders share does not say whose times these are.
    positions = {key: position for position, key in enumerate(keys) if keys.count(key) == 1}
    column = {name: positions.get(run_key(name), -1) for name in psms["run"].unique()}
    return psms.assign(column=psms["run"].map(column))


def counted_psms(
    sources: Sequence[TableSource], runs: Sequence[Path], design: Design, settings: Settings
) -> tuple[Ions, Design]:
    """Count the PSMs of the design's runs, or add up their MS2 ion currents."""
    psms = _read_psms(sources, settings)
    names = [name for name in psms["run"].unique() if name]
    design = Design.ungrouped(names) if design.table.empty and names else design
    positions = design.locate(names, f"the runs that {source_name(sources[0])} names")
    psms["column"] = psms["run"].map({names[position]: i for i, position in enumerate(positions)})
    psms = _drop(psms, psms["column"].isna(), "a run not in the design", sources)
    psms = psms.astype({"column": np.int64})
    if settings.quant.combine == "ms2_tic":
        for column, run in enumerate(runs):
            rows = psms.index[psms["column"] == column]
            psms.loc[rows, "tic"] = psms["scan"][rows].map(_total_currents(run))
        reason = "no MS2 spectrum; give the runs, or identifications with fragment intensities"
        psms = _drop(psms, ~(psms["tic"] > 0), reason, sources)
    return count_psms(psms, design, settings.quant.combine), design


def _read_psms(sources: Sequence[TableSource], settings: Settings) -> pd.DataFrame:
    found = read_identifications(sources, settings, align=False)
    tic = ragged.reduce_rows(np.add, found.fragments.intensity.astype(np.float64), found.offsets)
    columns = ["peptide", "charge", "mz", "rt", "ion_mobility", "proteins", "genes", "run", "scan"]
    psms = found.precursors.reindex(columns=columns).assign(tic=tic)
    psms["run"] = psms["run"].astype("str").fillna("")
    return _drop(psms, psms["proteins"] == "", "no protein", sources)


def _drop(
    psms: pd.DataFrame, rows: pd.Series, reason: str, sources: Sequence[TableSource]
) -> pd.DataFrame:
    ledger.skip("the identifications", reason, psms["peptide"][rows])
    if rows.all():
        raise InputError(f"{source_name(sources[0])}: no identification can be used.")
    return psms[~rows]


def _total_currents(run: Path) -> dict[int, float]:
    currents: dict[int, float] = {}
    for block in iter_run(run, levels=(2,)):
        totals = ragged.reduce_rows(np.add, block.intensity.astype(np.float64), block.offsets)
        currents.update(zip(block.scans["scan"], totals, strict=True))
    return currents
