"""What `train` and `finetune` leave in a folder of models, and how they put figures in words."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.proteome.enzymes import enzyme
from pepcast.data.tables.read import source_name
from pepcast.data.tables.write import write_table
from pepcast.models.store import Model, Models
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.folder import Job
from pepcast.train.cleavage import Sites
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.labelled import Labelled
from pepcast.train.loop.fit import is_main_process
from pepcast.train.metrics import Metrics
from pepcast.train.retention import Times
from pepcast.train.tuning.introspection import feature_maps, residue_components
from pepcast.train.tuning.verdict import Verdict
from pepcast.workflows.jobs import folder_job

_MOST_POINTS = 20_000
_MIRROR_QUANTILES = (0.95, 0.75, 0.5, 0.25, 0.05)


@contextmanager
def models_job(
    command: str,
    output: StrPath,
    inputs: Sequence[Any],
    settings: Settings,
    models: StrPath | None = None,
) -> Iterator[Job]:
    """A job that adds to a folder of models. Under DDP, only the first process writes to it."""
    with tempfile.TemporaryDirectory() as nowhere:
        target = output if is_main_process() else nowhere
        with folder_job(command, target, inputs, settings, update=True, models=models) as job:
            job.store = Path(output) / job.store.relative_to(target)
            yield job


def model_for(models: Models, data: Labelled) -> Model:
    """The model that predicts this kind of data; of cleavage, that of its enzyme if one is."""
    if isinstance(data, Sites):
        return models.cleavage_for(enzyme(data.enzyme)) or models.cleavage
    return getattr(models, data.kind)


def log_folder(output: StrPath, kind: str) -> Path:
    return Path(output) / "logs" / kind


def credited(model: Model, inputs: Sequence[Any], settings: Settings) -> Model:
    """Add the names of the inputs, and the credit for them, to the card."""
    names = [Path(source_name(source)).name for source in inputs]
    credit = f"{model.card.credit} {settings.train.credit}".strip()
    card = replace(model.card, training_data=[*model.card.training_data, *names], credit=credit)
    return replace(model, card=card)


def verdict_in_words(kind: str, verdict: Verdict) -> str:
    words = f"{verdict.grade.capitalize()}: the {kind} model, for this data."
    if verdict.cause:
        words += f" Likely cause: {verdict.cause}."
    return words if verdict.is_sure else f"{words} So few examples leave that unsure."


def in_words(kind: str, figures: Metrics) -> str:
    if kind == "rt":
        return (
            f"Δt95 {figures['delta_t95']:.1%} of the time span, mean error {figures['mae']:.3g}, "
            f"Pearson {figures['pearson']:.4f}"
        )
    if kind == "mobility":
        return (
            f"median error {figures['median_relative_error']:.2%} (95% of errors under "
            f"{figures['relative_error_95']:.1%}), Pearson {figures['pearson']:.4f}"
        )
    if kind == "fragment":
        return (
            f"median Pearson {figures['median_pcc']:.3f} (mean {figures['mean_pcc']:.3f}), "
            f"spectral angle {figures['median_spectral_angle']:.3f}"
        )
    return f"AUC {figures['auc']:.3f}, MCC {figures['mcc']:.3f}, Brier score {figures['brier']:.4f}"


def write_details(
    job: Job,
    model: Model,
    history: pd.DataFrame,
    test: Labelled,
    comparison: pd.DataFrame,
    settings: Settings,
) -> None:
    """Write the tables that the report of one model is drawn from."""
    tables = {"history": history, "embedding": residue_components(model)}
    if isinstance(test, Sites):
        tables["feature_maps"] = feature_maps(model, test)
    elif isinstance(test, MeasuredSpectra):
        ranked = comparison["pearson"].dropna().sort_values().index.to_numpy()
        ranks = np.unique((np.array(_MIRROR_QUANTILES) * len(ranked)).astype(int))
        if len(ranked):
            tables["mirrors"] = test.take(ranked[ranks[::-1]]).mirrors(model, settings)
    elif isinstance(test, Times):
        # Times of several conditions share no axis.
        own = comparison["condition"] == model.card.conditions[0].name
        comparison = comparison[own] if own.any() else comparison
        comparison = comparison.assign(rt_scale=test.conditions[0].rt_scale or "unknown")
    tables["test"] = comparison.iloc[:: len(comparison) // _MOST_POINTS + 1]
    for name, table in tables.items():
        write_table(table, job.details / f"{test.kind}_{name}.parquet")
