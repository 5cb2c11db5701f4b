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
from pepcast.train.labelled import Labelled, TuningStart
from pepcast.train.loop.fit import fit
from pepcast.train.metrics import Metrics
from pepcast.train.mobility import Mobilities
from pepcast.train.retention import RetentionTimes
from pepcast.train.splits import hold_out, short_keys
from pepcast.train.tasks import Schedule
from pepcast.train.training import require_enough
from pepcast.train.tuning.gain import paired_gain
from pepcast.train.tuning.verdict import USELESS, Verdict

_EXAMPLES_FOR_FULL_RATE = 3000
# For a chemistry that the base cannot predict. Chosen on the HILIC set of the benchmark.
_LONGER_ANEW, _FASTER_ANEW = 1.5, 3.0


@dataclass(frozen=True)
class Tuned:
    """`model` is the tuned one if it `improved` on the held-out `test` data, else the base."""

    model: Model
    improved: bool
    # Of the paired test of the tuned model against the base.
    p_value: float
    # Whether the tuned model is the base, calibrated, because training added nothing to that.
    only_calibrated: bool
    # Of `model`.
    verdict: Verdict
    before: Metrics
    after: Metrics
    history: pd.DataFrame
    test: Labelled
    comparison_before: pd.DataFrame
    comparison_after: pd.DataFrame


def finetune_retention(base: Model, peptides: Peptides, rt: NDArray, settings: Settings) -> Tuned:
    """Tune on times in minutes. Peptides that the model cannot take are passed over."""
    condition = Condition("tuned", rt_scale="minutes")
    times = RetentionTimes(
        peptides, np.asarray(rt, np.float64), np.zeros(len(rt), np.int64), [condition]
    )
    usable = (unusable_reasons(peptides) == "") & np.isfinite(rt)
    return finetune(base, times.take(usable), settings, for_search=True)


def finetune_mobility(
    base: Model, peptides: Peptides, charges: NDArray, ion_mobility: NDArray, settings: Settings
) -> Tuned:
    """Tune on one 1/K0 for each peptide. The tuned model needs no calibration."""
    charges, ion_mobility = np.asarray(charges), np.asarray(ion_mobility, np.float64)
    usable = (unusable_reasons(peptides) == "") & (charges > 0) & (ion_mobility > 0)
    mobilities = Mobilities.from_ion_mobility(
        peptides.take(usable), charges[usable], ion_mobility[usable], "tuned"
    )
    return finetune(base, mobilities, settings, for_search=True)


def finetune_fragments(
    base: Model, library: Library, settings: Settings, *, listed_only: bool = False
) -> Tuned:
    """Tune on spectra. With `listed_only`, an ion that is not listed is unknown, not small."""
    usable = library.take(unusable_reasons(library.peptides) == "")
    spectra = MeasuredSpectra.from_libraries({"tuned": usable}, listed_only=listed_only)
    return finetune(base, spectra, settings, for_search=True)


def finetune(
    base: Model,
    data: Labelled,
    settings: Settings,
    logs: Path | None = None,
    *,
    for_search: bool = False,
) -> Tuned:
    """Tune for a fixed schedule, so that the held-out data decides only which model is kept.

    A model that is tuned `for_search` serves only peptides like its hits, so it needs no replay.
    And it is kept even if it looks useless, which it may do because many of the hits are false.
    """
    require_enough(data)
    start, calibrants = begin_tuning(base, data, settings)
    model, training, test = start.model, start.training, start.test

    schedule = tuning_schedule(len(training), settings, anew=start.is_unlike)
    # What the base knows of phosphate does not hold in a chemistry that it cannot predict.
    if not for_search and not start.is_unlike:
        training = training.with_replay(start.calibrated or model, settings)
    watched = None if logs is None else test.examples(model.card)
    task = training.task(model.network, schedule)
    history = fit(task, training.examples(model.card), watched, settings.trainer, logs)
    seen = np.union1d(base.trained_on, short_keys(training.keys))
    model = calibrants.calibrated(replace(model, trained_on=seen), settings)
    old, new = start.before, test.compare(model, settings)

    only_calibrated = False
    if start.calibrated is not None:
        untrained = test.compare(start.calibrated, settings)
        calibration_helps = paired_gain(test, old, untrained).is_shown
        if calibration_helps and not paired_gain(test, untrained, new).is_shown:
            model, new, only_calibrated = start.calibrated, untrained, True
    before, after = test.metrics(old), test.metrics(new)
    improved, p_value = paired_gain(test, old, new)
    verdict = test.verdict(new)
    if improved and (for_search or verdict.grade != USELESS):
        figures = {model.card.conditions[0].name: after}
        model = replace(model, card=replace(model.card, held_out=figures, cross_validation=[]))
    else:
        model, improved, verdict = base, False, test.verdict(old)
    return Tuned(
        model, improved, p_value, only_calibrated, verdict, before, after, history, test, old, new
    )


def begin_tuning(base: Model, data: Labelled, settings: Settings) -> tuple[TuningStart, Labelled]:
    """Split the data, and calibrate the base. Also gives what calibrates the tuned model."""
    held_out = hold_out(data.groups, settings.finetune.test_share)
    training, calibrants = data.take(~held_out).for_training(settings).calibration_split()
    return training.tuning_start(base, data.take(held_out), settings), calibrants


def tuning_schedule(examples: int, settings: Settings, *, anew: bool) -> Schedule:
    """Few examples only nudge a model, unless it has to learn another chemistry `anew`."""
    wanted = settings.finetune
    plenty = min(examples / _EXAMPLES_FOR_FULL_RATE, 1) ** 0.5
    epochs, learning_rate = wanted.epochs, wanted.learning_rate * plenty
    if anew:
        epochs = round(wanted.epochs * _LONGER_ANEW / plenty)
        learning_rate = wanted.learning_rate * _FASTER_ANEW
    return Schedule(
        epochs=min(epochs, max(wanted.max_steps * wanted.batch_size // examples, 1)),
        batch_size=wanted.batch_size,
        learning_rate=learning_rate,
        weight_decay=0.0,
        muon=settings.train.optimizer == "muon",
        seed=settings.seed,
        patience=None,
    )
