"""`pepcast evaluate`: a model's accuracy on a lab's data."""

from typing import Any

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.tables.read import TableSource
from pepcast.models.store import Model, load_models
from pepcast.predict.retention import MIN_CALIBRANTS, predict_retention
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.train.cleavage import Sites
from pepcast.train.labelled import Labelled
from pepcast.train.retention import Times
from pepcast.train.splits import fold_of, short_keys
from pepcast.workflows.jobs import as_list, file_job
from pepcast.workflows.models.calibrants import read_calibration
from pepcast.workflows.models.output import in_words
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
    """Measure the `cleavage`, `rt` or `fragment` model on all of the inputs.

    `seen_in_training` counts the examples whose sequence the model was trained on, and `unseen`
    has the figures without them. Times are calibrated on `calibrate`; without it, each half of
    the sequences is calibrated on the other.
    """
    check_kind(kind)
    if calibrate is not None and kind != "rt":
        raise InputError("--calibrate is for retention times. Leave it out.")
    resolved = load_settings(settings)
    sources, proteins, runs = as_list(inputs), as_list(fasta), as_list(spectra)
    with file_job(None, [*sources, *proteins, *runs, calibrate]):
        model = getattr(load_models(models), kind)
        identified = Identified(sources, runs, resolved, pool=True)
        data = identified.labelled(kind, proteins)
        if isinstance(data, Times):
            comparison = _compare_times(data, model, calibrate, resolved, identified.label)
        else:
            comparison = data.compare_foreign(model, resolved, data)
        if isinstance(data, Sites) and data.enzyme != model.card.enzyme:
            ledger.warn(f"The model was trained on {model.card.enzyme}, not {data.enzyme}.")
        return _summary(data, model, comparison)


def _compare_times(
    data: Times, model: Model, calibrate: TableSource | None, settings: Settings, label: str
) -> pd.DataFrame:
    if calibrate is not None:
        calibration = read_calibration(calibrate, model, settings)
        predicted = predict_retention(model, data.peptides, settings.predict, calibration)
        return pd.DataFrame({"observed": data.rt, "predicted": predicted})
    if len(np.unique(data.groups)) < 2 * MIN_CALIBRANTS:
        raise InputError(
            f"{label}: too few peptides to calibrate on. Give at least {2 * MIN_CALIBRANTS}, "
            "or use --calibrate."
        )
    half = fold_of(data.groups, 2) == 0
    parts = [
        data.take(own)
        .compare_foreign(model, settings, data.take(~own))
        .set_axis(np.flatnonzero(own))
        for own in (half, ~half)
    ]
    return pd.concat(parts).sort_index()


def _summary(data: Labelled, model: Model, comparison: pd.DataFrame) -> dict[str, Any]:
    figures = data.metrics(comparison)
    seen = np.isin(short_keys(data.keys), model.trained_on)
    headline = [f"{data.kind}: {in_words(data.kind, figures)}, on {figures['n']:,} examples."]
    summary: dict[str, Any] = {**figures, "seen_in_training": int(seen.sum()), "headline": headline}
    if isinstance(data, Times):
        summary["rt_scale"] = data.conditions[0].rt_scale
    if seen.any():
        headline.append(f"The model was trained on the sequences of {seen.sum():,} examples.")
    if seen.any() and not seen.all():
        summary["unseen"] = unseen = data.metrics(comparison[~seen])
        headline.append(f"On the {unseen['n']:,} others: {in_words(data.kind, unseen)}.")
    return summary
