import numpy as np
import pandas as pd
import pytest

from pepcast.predict.calibration.paired import SIGNIFICANCE, p_of_no_gain
from pepcast.train.tuning.gain import paired_gain
from tests.train.examples import labelled


def test_without_a_gain_few_tests_find_one_though_examples_of_a_group_err_together():
    random, groups = np.random.default_rng(0), np.repeat(np.arange(60), 8)
    gains = [random.normal(size=60)[groups] + random.normal(0, 0.2, 480) for _ in range(200)]
    assert np.mean([p_of_no_gain(g, groups) < SIGNIFICANCE for g in gains]) < 0.09
    assert p_of_no_gain(gains[0] + 1, groups) < 1e-4
    assert p_of_no_gain(np.zeros(480), groups) == 1


def times(observed, errors, peptide="AK"):
    return pd.DataFrame({"peptide": peptide, "observed": observed, "predicted": observed + errors})


def test_a_lower_mean_error_from_one_example_is_no_gain():
    test, errors = labelled("rt", 10), np.resize([1.0, 1.1], 10)
    old = times(test.rt, np.append(errors[:-1], 9))
    assert not paired_gain(test, old, times(test.rt, errors[::-1])).is_shown
    assert paired_gain(test, old, times(test.rt, errors / 2)).is_shown


def test_spectra_that_gain_in_pearson_and_lose_in_angle_are_no_gain():
    def spectra(pearson, angle):
        names = ["pearson", "pearson_all_ions", "dot", "spectral_angle"]
        noise = np.random.default_rng(int(100 * angle)).normal(0, 0.01, (40, 4))
        return pd.DataFrame(noise + np.array([pearson, pearson, pearson, angle]), columns=names)

    test, old = labelled("fragment", 40), spectra(0.88, 0.757)
    assert not paired_gain(test, old, spectra(0.9, 0.735)).is_shown
    assert paired_gain(test, old, spectra(0.9, 0.78)).is_shown


_RANDOM = np.random.default_rng(0)
_TIMES, _NOISE, _ROWS = _RANDOM.uniform(0, 100, 300), _RANDOM.normal(size=300), np.arange(300)


@pytest.mark.parametrize(
    ("errors", "grade", "cause"),
    [
        (_NOISE, "good", ""),
        (8 * _NOISE, "usable", "chromatography"),
        (np.where(_ROWS % 10, _NOISE, 50), "usable", "10% are far off"),
        (np.where(_ROWS % 3, _NOISE, 50), "useless", "another gradient"),
        (_TIMES[::-1] - _TIMES, "useless", "hardly follow"),
        (np.where(_ROWS < 100, 3, 9) * _NOISE, "usable", "modified peptides"),
    ],
)
def test_the_verdict_and_its_cause(errors, grade, cause):
    table = times(_TIMES, errors, np.where(_ROWS < 100, "AK", "AM[UNIMOD:35]K"))
    verdict = labelled("rt", 10).verdict(table)
    assert verdict.grade == grade and cause in verdict.cause and verdict.is_sure
