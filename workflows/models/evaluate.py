"""`pepcast evaluate`: a model's accuracy on a lab's data."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pepcast.data.tables.read import TableSource
from pepcast.models.store import Model, load_models
from pepcast.predict.calibration import KINDS as CALIBRATED_KINDS
from pepcast.predict.calibration import Calibration
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.train.inputs import TrainingInputs
from pepcast.train.kinds import LABELS, check_kind
from pepcast.train.labelled import Labelled
from pepcast.train.splits import short_keys
from pepcast.workflows.jobs import as_list, file_job
from pepcast.workflows.models.calibrants import read_calibrants


def evaluate_model(
    kind: str,
    inputs: Any,
    *,
    models: StrPath | None = None,
    fasta: Any = None,
    spectra: Any = None,
    calibrate: TableSource | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Measure one kind of model, such as `rt`, on all of the inputs.

    `seen_in_training` counts the examples whose sequence the model was trained on, and `unseen`
    has the figures without them. The model is first calibrated on `calibrate`. Without it, each
    half of the sequences has its times calibrated on the other, and `calibrated` gives what the
    same would do for mobilities.
    """
    check_kind(kind)
    if calibrate is not None and kind not in CALIBRATED_KINDS:
        raise InputError("--calibrate is for times, mobilities and spectra. Leave it out.")
    resolved = load_settings(settings)
    sources, proteins, runs = as_list(inputs), as_list(fasta), as_list(spectra)
    with file_job(
        None, [*sources, *proteins, *runs, calibrate], command="evaluate", settings=resolved
    ):
        networks = load_models(models)
        identified = TrainingInputs(sources, resolved, fasta=proteins, spectra=runs, pool=True)
        data = LABELS[kind].read(identified)
        model = data.model_in(networks)
        calibration = read_calibrants(calibrate, networks, resolved, [kind])
        comparison = data.compare_calibrated(model, calibration, resolved, identified.label)
        summary = _summary(data, model, comparison, calibration)
    if models is not None and Path(models).is_file():
        summary["headline"].append(
            "A shared model has no record of its lab's peptides, so it may have seen more of these."
        )
    return summary


def _summary(
    data: Labelled, model: Model, comparison: pd.DataFrame, calibration: Calibration
) -> dict[str, Any]:
    figures = data.metrics(comparison)
    verdict = data.verdict(comparison)
    seen = np.isin(short_keys(data.keys), model.trained_on)
    headline = [
        verdict.in_words(data.kind),
        f"{data.kind}: {data.in_words(figures)}, on {figures['n']:,} examples.",
    ]
    summary: dict[str, Any] = {**figures, "verdict": verdict.grade, "cause": verdict.cause}
    summary |= {"seen_in_training": int(seen.sum()), "headline": headline}
    if seen.any():
        headline.append(f"The model was trained on the sequences of {seen.sum():,} examples.")
    if seen.any() and not seen.all():
        summary["unseen"] = unseen = data.metrics(comparison[~seen])
        headline.append(f"On the {unseen['n']:,} others: {data.in_words(unseen)}.")
    if calibration:
        summary["calibration"] = calibration.summary()[data.kind]
        headline += calibration.headline()
    entries, sentences = data.evaluation_notes(comparison, calibration)
    headline += sentences
    return summary | entries
