import numpy as np
import pytest

from pepcast.predict.calibration.mobility import fit_cross_sections


def simulated(count, seed=0):
    random = np.random.default_rng(seed)
    charges = np.resize([2, 3], count)
    return random.uniform(300, 450, count) + 100 * (charges - 2), charges, random


def test_each_charge_gets_its_offset_or_line_through_false_calibrants():
    predicted, charges, random = simulated(500)
    truth = np.where(charges == 2, predicted + 12, 1.1 * predicted - 60)
    observed = truth + random.normal(0, 3, 500)
    observed[:75] = random.uniform(300, 600, 75)
    fit = fit_cross_sections(predicted, observed, charges)
    assert np.abs(fit(predicted, charges) - truth).max() < 1.5
    assert fit.lines[2][0] == 1 and fit.lines[3][0] == pytest.approx(1.1, abs=0.02)


def test_a_charge_without_calibrants_is_scaled_like_the_others():
    predicted, charges, _ = simulated(12)
    fit = fit_cross_sections(predicted, 1.03 * predicted, charges)
    assert fit([700.0, np.nan], [4, 2]) == pytest.approx([721, np.nan], nan_ok=True)


def test_too_few_calibrants_give_none():
    predicted, charges, _ = simulated(8)
    assert fit_cross_sections(predicted, np.where(charges == 2, predicted, np.nan), charges) is None
