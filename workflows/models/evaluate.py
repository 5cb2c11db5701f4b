"""`pepcast evaluate`: a model's accuracy on a lab's data."""

from typing import Any

import numpy as np
import pandas as pd

from pepcast.data.tables.read import TableSource
from pepcast.models.store import Model, load_models
from pepcast.predict.calibration import Calibration
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.train.cleavage import Sites
from pepcast.train.labelled import Labelled
from pepcast.train.mobility import Mobilities
from pepcast.train.retention import Times
from pepcast.train.splits import short_keys
from pepcast.train.tuning.evaluation import compare_calibrated, with_offsets_from_other_half
from pepcast.train.tuning.verdict import judge
from pepcast.workflows.jobs import as_list, file_job
from pepcast.workflows.models.calibrants import read_calibrants
from pepcast.workflows.models.output import in_words, model_for, verdict_in_words
from pepcast.workflows.models.training_data import Identified, check_kind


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
    """Measure the `cleavage`, `rt`, `fragment` or `mobility` model on all of the inputs.

    `seen_in_training` counts the examples whose sequence the model was trained on, and `unseen`
    has the figures without them. The model is first calibrated on `calibrate`. Without it, each
    half of the sequences has its times calibrated on the other, and `calibrated` gives what the
    same would do for mobilities.
    """
    check_kind(kind)
    if calibrate is not None and kind == "cleavage":
        raise InputError("--calibrate is for times, mobilities and spectra. Leave it out.")
    resolved = load_settings(settings)
    sources, proteins, runs = as_list(inputs), as_list(fasta), as_list(spectra)
    with file_job(
        None, [*sources, *proteins, *runs, calibrate], command="evaluate", settings=resolved
    ):
        networks = load_models(models)
        identified = Identified(sources, runs, resolved, pool=True)
        data = identified.labelled(kind, proteins)
        model = model_for(networks, data)
        calibration = read_calibrants(calibrate, networks, resolved, [kind])
        comparison = compare_calibrated(data, model, calibration, resolved, identified.label)
        if isinstance(data, Sites) and data.enzyme != model.card.enzyme:
            ledger.warn(f"The model was trained on {model.card.enzyme}, not {data.enzyme}.")
        return _summary(data, model, comparison, calibration)


def _summary(
    data: Labelled, model: Model, comparison: pd.DataFrame, calibration: Calibration
) -> dict[str, Any]:
    figures = data.metrics(comparison)
    verdict = judge(data.kind, figures, comparison)
    seen = np.isin(short_keys(data.keys), model.trained_on)
    headline = [
        verdict_in_words(data.kind, verdict),
        f"{data.kind}: {in_words(data.kind, figures)}, on {figures['n']:,} examples.",
    ]
    summary: dict[str, Any] = {**figures, "verdict": verdict.grade, "cause": verdict.cause}
    summary |= {"seen_in_training": int(seen.sum()), "headline": headline}
    if isinstance(data, Times):
        summary["rt_scale"] = data.conditions[0].rt_scale
    if seen.any():
        headline.append(f"The model was trained on the sequences of {seen.sum():,} examples.")
    if seen.any() and not seen.all():
        summary["unseen"] = unseen = data.metrics(comparison[~seen])
        headline.append(f"On the {unseen['n']:,} others: {in_words(data.kind, unseen)}.")
    if calibration:
        summary["calibration"] = calibration.summary()[data.kind]
        headline += calibration.headline()
    elif isinstance(data, Mobilities):
        shifted = with_offsets_from_other_half(data, comparison)
        if shifted is not None:
            summary["calibrated"] = calibrated = data.metrics(shifted)
            headline.append(f"With --calibrate, expect: {in_words(data.kind, calibrated)}.")
    return summary
