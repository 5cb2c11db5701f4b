"""ICan's two passes over the runs: one to align them, and one to integrate every frame."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.features import FeatureSettings
from pepcast.conf.schema import Settings
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions, sequences
from pepcast.data.runs.surveys import ms1_blocks
from pepcast.data.tables.write import write_table
from pepcast.quant.ican.alignment import landmarks_of
from pepcast.quant.ican.extraction import FramePlan, area_matrix, plan_frames, psms_of_fraction
from pepcast.quant.stats.groups import row_count
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.folder import Job
from pepcast.workflows.ms1.features import features_of_run
from pepcast.workflows.runs import each_run


def extract_ions(
    runs: Sequence[Path], psms: pd.DataFrame, design: Design, settings: Settings, job: Job
) -> tuple[Ions, Design]:
    """Measure every identified ion in every run of its fraction. The design loses the bad runs.

    Each run is streamed twice, and only its strongest features stay in memory in between.
    """
    paths = dict(zip(design.runs, runs, strict=True))
    psms = psms.assign(own_run=psms["column"].map(dict(enumerate(design.runs))))
    with job.stage("align"):
        find = partial(_landmarks, settings.features)
        landmarks = dict(each_run(find, paths, "Aligning", settings.executor))
        plans = _plan_fractions(landmarks, psms, design, settings)
    with job.stage("extract"):
        planned = {paths[run]: (run, plan) for plan in plans for run in plan.alignments}
        usable = {run: path for run, path in paths.items() if path in planned}
        areas = dict(each_run(partial(_areas, planned), usable, "Integrating", settings.executor))
    frames, intensity = area_matrix(plans, areas)
    measured = pd.DataFrame(intensity, columns=[f"Intensity {run}" for run in areas])
    write_table(frames.join(measured), job.folder / "frames.tsv")
    write_table((plan.alignment_table() for plan in plans), job.folder / "alignment.tsv")
    write_table(
        pd.concat(map(FramePlan.alignment_points, plans)), job.details / "alignment.parquet"
    )
    job.summary |= {
        "reference_run": ", ".join(plan.reference for plan in plans),
        "frames": len(frames),
        "frame_minutes": round(max(plan.minutes for plan in plans), 4),
    }
    seen = row_count(intensity) > 0
    ledger.skip("the frames", "no signal in any run", frames["peptide"][~seen])
    if not seen.any():
        raise InputError(
            "No identified ion has a signal in any run. Check that the identifications are of "
            "these runs, with times in minutes."
        )
    ions = Ions(frames.assign(sequence=sequences(frames["peptide"])), intensity)
    return ions.take(seen), design.take(np.array([run in areas for run in design.runs]))


def _landmarks(settings: FeatureSettings, run: Path) -> pd.DataFrame:
    features = features_of_run(run, settings)
    if features.empty:
        raise InputError(f"{run}: no peptide signal")
    return landmarks_of(features)


def _plan_fractions(
    landmarks: Mapping[str, pd.DataFrame], psms: pd.DataFrame, design: Design, settings: Settings
) -> list[FramePlan]:
    """A fraction in which no identification is found is skipped, unless all are like that."""
    plans, failures, masks = [], [], design.fraction_masks()
    for mask in masks:
        runs = list(compress(design.runs, mask))
        if not (marks := {run: landmarks[run] for run in runs if run in landmarks}):
            continue
        own = psms_of_fraction(psms, runs)
        try:
            plans.append(
                plan_frames(marks, own, settings.quant.frames, fractionated=len(masks) > 1)
            )
        except InputError as error:
            failures.append(error)
            ledger.skip("the runs", "no identification is found in its fraction", marks)
    if not plans:
        raise failures[0]
    return plans


def _areas(planned: Mapping[Path, tuple[str, FramePlan]], path: Path) -> NDArray[np.float64]:
    run, plan = planned[path]
    # The first pass has reported what this one skips.
    with ledger.muted():
        return plan.integrate(run, ms1_blocks(path))
