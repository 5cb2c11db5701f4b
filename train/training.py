"""Train a model from random weights."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from pepcast.conf.schema import Settings
from pepcast.models.store import Model, build_network
from pepcast.predict.cpu_tuning import keep_more_kernels
from pepcast.runtime.errors import InputError
from pepcast.train.labelled import Labelled
from pepcast.train.loop.fit import fit
from pepcast.train.splits import fold_of, hold_out, short_keys, three_way
from pepcast.train.tasks import Schedule

MIN_GROUPS = 20
# With fewer examples, tuning a shipped model is likely to do better.
ENOUGH_TO_TRAIN = 10_000
# A small data set takes smaller batches, to get about this many steps an epoch.
_STEPS_PER_EPOCH, _SMALLEST_BATCH = 100, 32


@dataclass(frozen=True)
class Trained:
    model: Model
    history: pd.DataFrame
    test: Labelled
    # The model's predictions beside the labels of `test`.
    comparison: pd.DataFrame


def train_from_scratch(data: Labelled, settings: Settings, logs: Path | None = None) -> Trained:
    """Train, choose the epoch on validation data, and put the test figures on the card."""
    require_enough(data)
    keep_more_kernels()
    parts = three_way(data.groups, settings.train.validation_share, settings.train.test_share)
    training, validation, test = (data.take(parts == p) for p in ("train", "validation", "test"))
    model, history = _fitted(training, validation, settings, logs)
    comparison = test.compare(model, settings)
    card = replace(model.card, held_out=figures_by_condition(test, comparison))
    return Trained(replace(model, card=card), history, test, comparison)


def cross_validate(data: Labelled, settings: Settings, logs: Path | None) -> list[dict[str, Any]]:
    """Give the figures of each of `train.folds` folds. The test set takes no part."""
    data = data.take(~hold_out(data.groups, settings.train.test_share))
    if len(np.unique(data.groups)) < max(settings.train.folds, 8):
        raise InputError(f"Too few {data.group_name} for the folds. Lower train.folds.")
    folds, figures = fold_of(data.groups, settings.train.folds), []
    for fold in range(settings.train.folds):
        rest, held_out = data.take(folds != fold), data.take(folds == fold)
        chooses = hold_out(~rest.groups, settings.train.validation_share)
        model, _ = _fitted(rest.take(~chooses), rest.take(chooses), settings, logs)
        figures.append(figures_by_condition(held_out, held_out.compare(model, settings)))
    return figures


def figures_by_condition(data: Labelled, comparison: pd.DataFrame) -> dict[str, Any]:
    return {str(name): data.metrics(rows) for name, rows in comparison.groupby("condition")}


def require_enough(data: Labelled, source: str = "The data") -> None:
    count = len(np.unique(data.groups))
    if count < MIN_GROUPS:
        raise InputError(
            f"{source}: only {count} {data.group_name} can be used for the {data.kind} model. Give "
            f"at least {MIN_GROUPS}: hundreds to fine-tune, and many thousands to train anew."
        )


def _fitted(
    training: Labelled, validation: Labelled, settings: Settings, logs: Path | None
) -> tuple[Model, pd.DataFrame]:
    training = training.for_training(settings)
    card, wanted = training.new_card(settings), settings.train
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        network = build_network(card)
    schedule = Schedule(
        epochs=wanted.epochs,
        batch_size=min(wanted.batch_size, max(len(training) // _STEPS_PER_EPOCH, _SMALLEST_BATCH)),
        learning_rate=wanted.learning_rate,
        weight_decay=wanted.weight_decay,
        muon=wanted.optimizer == "muon",
        seed=settings.seed,
        patience=wanted.patience,
        augment=True,
    )
    task = training.task(network, schedule)
    history = fit(task, training.examples(card), validation.examples(card), settings.trainer, logs)
    model = Model(network, card, np.unique(short_keys(training.keys)))
    return validation.calibrated(model, settings), history
