from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries.library import Library
from pepcast.models.store import load_models
from pepcast.predict.calibration import fit_fragmentation
from pepcast.predict.fragments import predict_fragments
from pepcast.runtime.settings import load_settings
from tests.train.examples import random_peptides

MODEL, DEFAULTS = load_models().fragment, load_settings().predict


def noisy_predictions(count=24, energies=None, **changed):
    """Simulated: the model's own spectra, with 15% noise on each peak."""
    table = pd.DataFrame({"peptide": random_peptides(count), "charge": 2})
    peaks, offsets = predict_fragments(
        MODEL,
        parse_peptides(table["peptide"]),
        np.arange(count),
        table["charge"],
        replace(DEFAULTS, **changed),
        energies=energies,
    )
    noise = np.random.default_rng(0).lognormal(0, 0.15, len(peaks)).astype(np.float32)
    return Library(table, replace(peaks, intensity=peaks.intensity * noise), offsets)


def test_the_energy_is_found_and_applied():
    found = fit_fragmentation(MODEL, noisy_predictions(collision_energy=23.0), DEFAULTS)
    assert found.collision_energy == pytest.approx(23, abs=1) and found.improved
    assert found.condition == MODEL.card.conditions[0].name and found.energy_shift is None
    assert found.applied_to(load_settings()).predict.collision_energy == found.collision_energy


def test_the_activation_is_found_unless_the_user_has_set_it():
    spectra = noisy_predictions(activation="cid")
    assert fit_fragmentation(MODEL, spectra, DEFAULTS).activation == "cid"
    fixed = replace(DEFAULTS, activation="hcd", collision_energy=33.0)
    found = fit_fragmentation(MODEL, spectra, fixed)
    assert (found.activation, found.collision_energy) == ("hcd", 33)


@pytest.mark.parametrize(
    ("true", "stated", "shift"), [([24, 30, 36], [21, 27, 33], 3), ([28] * 3, [20, 40, 60], None)]
)
def test_stated_energies_are_shifted_or_set_aside(true, stated, shift):
    spectra = noisy_predictions(energies=np.resize(np.array(true, float), 24))
    spectra.precursors["collision_energy"] = np.resize(stated, 24)
    found = fit_fragmentation(MODEL, spectra, DEFAULTS)
    assert found.collision_energy == pytest.approx(true[1], abs=1)
    assert found.energy_shift == pytest.approx(shift, abs=1)


def test_spectra_at_the_default_are_no_gain_and_too_few_give_none():
    assert not fit_fragmentation(MODEL, noisy_predictions(), DEFAULTS).improved
    assert fit_fragmentation(MODEL, noisy_predictions(4), DEFAULTS) is None
