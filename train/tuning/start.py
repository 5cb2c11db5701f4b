"""Where tuning starts: the base model, calibrated to the training data."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.models.store import Model
from pepcast.predict.calibration import fit_fragmentation
from pepcast.predict.retention import predict_retention
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.labelled import Labelled
from pepcast.train.mobility import Mobilities
from pepcast.train.retention import Times


class Start(NamedTuple):
    # A copy of the base with one condition, to be trained in place.
    model: Model
    training: Labelled
    test: Labelled
    # The base on the test data, as a user has it without tuning. Times are calibrated, as their
    # scales differ.
    before: pd.DataFrame
    # The base with the calibration built in, where that is a gain in itself.
    calibrated: Model | None = None
    # Whether the base cannot predict the data at all.
    is_unlike: bool = False


def starting_point(base: Model, training: Labelled, test: Labelled, settings: Settings) -> Start:
    if isinstance(training, MeasuredSpectra) and isinstance(test, MeasuredSpectra):
        return _at_best_energy(base, training, test, settings)
    adapted = training.adapt(base, settings)
    if isinstance(test, Times):
        predicted = predict_retention(base, test.peptides, settings.predict, adapted.calibration)
        before = test.compare(adapted.model, settings).assign(predicted=predicted)
    else:
        before = test.compare(base, settings)
    calibrated = _untrained(base, adapted.model) if isinstance(test, Mobilities) else None
    return Start(adapted.model, training, test, before, calibrated, adapted.is_unlike)


def _at_best_energy(
    base: Model, training: MeasuredSpectra, test: MeasuredSpectra, settings: Settings
) -> Start:
    before = test.compare_foreign(base, settings, training)
    found = fit_fragmentation(
        base, training.library, settings.predict, listed_only=training.listed_only
    )
    if found is not None and found.collision_energy is not None and found.energy_shift is None:
        training, test = with_energies(training, np.nan), with_energies(test, np.nan)
    model = training.adapt(base, settings if found is None else found.applied_to(settings)).model
    return Start(model, training, test, before, _untrained(base, model))


def with_energies(spectra: MeasuredSpectra, energies: object) -> MeasuredSpectra:
    table = spectra.library.precursors.assign(collision_energy=energies)
    return replace(spectra, library=replace(spectra.library, precursors=table))


def _untrained(base: Model, adapted: Model) -> Model:
    """Its card claims no ion or modification that only training would have taught it."""
    card = replace(base.card, conditions=adapted.card.conditions)
    return replace(base, network=copy.deepcopy(adapted.network), card=card)
