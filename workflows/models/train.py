"""`pepcast train`: a model from random weights."""

from dataclasses import replace
from typing import Any

import numpy as np

from pepcast.models.store import save_model
from pepcast.runtime import ledger
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.train.inputs import TrainingInputs
from pepcast.train.kinds import LABELS, check_kind
from pepcast.train.labelled import Labelled
from pepcast.train.training import (
    ENOUGH_TO_TRAIN,
    cross_validate,
    require_enough,
    train_from_scratch,
)
from pepcast.workflows.jobs import as_list
from pepcast.workflows.models.output import (
    credited,
    log_folder,
    models_job,
    write_details,
)


def train_model(
    kind: str,
    inputs: Any,
    output: StrPath,
    *,
    fasta: Any = None,
    spectra: Any = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Train one kind of model, such as `rt`, into the folder `output`.

    The same call resumes a run that was stopped. Returns the figures on the test set.
    """
    check_kind(kind)
    resolved = load_settings(settings)
    sources, proteins, runs = as_list(inputs), as_list(fasta), as_list(spectra)
    logs = log_folder(output, kind)
    with models_job(f"train {kind}", output, [*sources, *proteins, *runs], resolved) as job:
        with job.stage("Reading identifications"):
            identified = TrainingInputs(
                sources,
                resolved,
                fasta=proteins,
                spectra=runs,
                pool=resolved.train.pool_inputs,
                by_instrument=True,
            )
            data = LABELS[kind].read(identified)
            require_enough(data, identified.label)
        with job.stage(f"Training the {kind} model"):
            trained = train_from_scratch(data, resolved, logs)
        if len(data) < ENOUGH_TO_TRAIN:
            ledger.warn(
                f"On {len(data):,} examples, `finetune` is likely to do better than `train`."
            )
        model = credited(trained.model, sources, resolved)
        figures = model.card.held_out
        job.summary["headline"] = [
            f"{name}: {data.in_words(own)}, on {own['n']:,} test examples."
            for name, own in figures.items()
        ]
        job.summary |= {"kind": kind, "epochs": len(trained.history), "test": figures}
        if resolved.train.folds:
            with job.stage("Cross-validating"):
                folds = cross_validate(data, resolved, logs)
            job.summary["folds"] = folds
            job.summary["headline"].append(_fold_sentence(data, folds))
            model = replace(model, card=replace(model.card, cross_validation=folds))
        save_model(model, job.folder)
        write_details(job, model, trained.history, trained.test, trained.comparison, resolved)
    return job.summary


def _fold_sentence(data: Labelled, folds: list[dict[str, Any]]) -> str:
    name, figure = next(iter(folds[0])), data.grading.figure
    values = [fold[name][figure] for fold in folds if name in fold]
    return (
        f"{name}: {figure} {np.mean(values):.3f} ± {np.std(values):.3f} in {len(folds)}-fold "
        "cross-validation."
    )
