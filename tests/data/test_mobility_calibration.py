import numpy as np
import pytest

from pepcast.data.mobility_calibration import fit_mobility


def simulated(count, seed=0):
    random = np.random.default_rng(seed)
    charges = np.resize([2, 3], count)
    return random.uniform(300, 450, count) + 100 * (charges - 2), charges, random


def test_each_charge_gets_its_offset_or_line_through_false_calibrants():
    predicted, charges, random = simulated(500)
    truth = np.where(charges == 2, predicted + 12, 1.1 * predicted - 60)
    observed = truth + random.normal(0, 3, 500)
    observed[:75] = random.uniform(300, 600, 75)
    fit = fit_mobility(predicted, observed, charges)
    assert np.abs(fit(predicted, charges) - truth).max() < 1.5
    assert fit.lines[2][0] == 1 and fit.lines[3][0] == pytest.approx(1.1, abs=0.02)


def test_a_charge_without_calibrants_is_scaled_like_the_others():
    predicted, charges, _ = simulated(12)
    fit = fit_mobility(predicted, 1.03 * predicted, charges)
    assert fit([700.0, np.nan], [4, 2]) == pytest.approx([721, np.nan], nan_ok=True)


def test_too_few_calibrants_give_none():
    predicted, charges, _ = simulated(8)
    assert fit_mobility(predicted, np.where(charges == 2, predicted, np.nan), charges) is None


def test_a_rare_charge_takes_the_slope_of_the_commonest():
    predicted, charges = np.linspace(0.7, 1.3, 200), np.where(np.arange(200) % 20, 2, 3)
    observed = 0.9 * predicted + 0.02 * charges
    assert fit_mobility(predicted, observed, charges)(predicted, charges) == pytest.approx(observed)
