"""Tune a model to a lab's data, and keep the base model unless that helped."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.libraries.library import Library
from pepcast.models.card import Condition
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import Model
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.labelled import Labelled
from pepcast.train.loop.fit import fit
from pepcast.train.metrics import Metrics
from pepcast.train.retention import Times
from pepcast.train.splits import hold_out, short_keys
from pepcast.train.tasks import Schedule
from pepcast.train.training import require_enough

_EXAMPLES_FOR_FULL_RATE = 3000
_CLEAVAGE_CALIBRATION_SHARE = 0.15


@dataclass(frozen=True)
class Tuned:
    """`model` is the tuned one if it `improved` on the held-out `test` data, else the base."""

    model: Model
    improved: bool
    before: Metrics
    after: Metrics
    history: pd.DataFrame
    test: Labelled
    comparison_before: pd.DataFrame
    comparison_after: pd.DataFrame


def finetune_retention(base: Model, peptides: Peptides, rt: NDArray, settings: Settings) -> Tuned:
    """Tune on times in minutes. Peptides that the model cannot take are passed over."""
    condition = Condition("tuned", rt_scale="minutes")
    times = Times(peptides, np.asarray(rt, np.float64), np.zeros(len(rt), np.int64), [condition])
    return finetune(
        base, times.take((unusable_reasons(peptides) == "") & np.isfinite(rt)), settings
    )


def finetune_fragments(
    base: Model, library: Library, settings: Settings, *, listed_only: bool = False
) -> Tuned:
    """Tune on spectra. With `listed_only`, an ion that is not listed is unknown, not small."""
    usable = library.take(unusable_reasons(library.peptides) == "")
    spectra = MeasuredSpectra.from_libraries({"tuned": usable}, listed_only=listed_only)
    return finetune(base, spectra, settings)


def finetune(base: Model, data: Labelled, settings: Settings, logs: Path | None = None) -> Tuned:
    """Tune for a fixed schedule, so that the held-out data decides one thing: base or tuned."""
    require_enough(data)
    held_out = hold_out(data.groups, settings.finetune.test_share)
    rest, test = data.take(~held_out), data.take(held_out)
    training = calibrants = rest.for_training(settings)
    if data.kind == "cleavage":
        # Probabilities that are calibrated on training sites come out too sure.
        aside = hold_out(~rest.groups, _CLEAVAGE_CALIBRATION_SHARE)
        training, calibrants = rest.take(~aside), rest.take(aside)
    model, is_unlike = training.adapt(base, settings)
    schedule = _schedule(len(training), settings, anew=is_unlike)
    task = training.task(model.network, schedule)
    watched = None if logs is None else test.examples(model.card)
    history = fit(task, training.examples(model.card), watched, settings.trainer, logs)
    model = calibrants.calibrated(model, settings)

    old = test.compare_foreign(base, settings, rest)
    new = test.compare(model, settings)
    before, after = test.metrics(old), test.metrics(new)
    figure, more_is_better = data.criterion
    improved = after[figure] > before[figure] if more_is_better else after[figure] < before[figure]
    card = replace(model.card, held_out={model.card.conditions[0].name: after}, cross_validation=[])
    tuned = Model(model.network, card, np.union1d(base.trained_on, short_keys(training.keys)))
    return Tuned(tuned if improved else base, improved, before, after, history, test, old, new)


def _schedule(examples: int, settings: Settings, *, anew: bool) -> Schedule:
    """Few examples only nudge a model, unless it has to learn another chemistry `anew`."""
    wanted = settings.finetune
    plenty = min(examples / _EXAMPLES_FOR_FULL_RATE, 1) ** 0.5
    epochs = round(wanted.epochs * (1.5 / plenty if anew else 1))
    return Schedule(
        epochs=min(epochs, max(wanted.max_steps * wanted.batch_size // examples, 1)),
        batch_size=wanted.batch_size,
        learning_rate=wanted.learning_rate * (3 if anew else plenty),
        weight_decay=0.0,
        muon=settings.train.optimizer == "muon",
        seed=settings.seed,
        patience=None,
    )
