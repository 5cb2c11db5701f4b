import numpy as np
import pytest
import torch
from sklearn import metrics as reference

from pepcast.data.curves import Curve
from pepcast.predict.observed_spectra import spectrum_similarities
from pepcast.train import metrics
from pepcast.train.fragment_loss import spectral_angle_loss
from pepcast.train.loop.optimizer import orthogonalise
from pepcast.train.retention import through_curve


def test_cleavage_figures_equal_scikit_learns():
    random = np.random.default_rng(0)
    missed = random.random(500) < 0.3
    p = (0.3 * missed + 0.7 * random.random(500)).round(1)
    found = metrics.cleavage_metrics(missed.astype(float), p, 0.5)
    assert found["auc"] == pytest.approx(reference.roc_auc_score(missed, p))
    assert found["mcc"] == pytest.approx(reference.matthews_corrcoef(missed, p >= 0.5))
    assert found["f1"] == pytest.approx(reference.f1_score(missed, p >= 0.5))
    assert found["ppv"] == pytest.approx(reference.precision_score(missed, p >= 0.5))
    assert found["specificity"] == pytest.approx(reference.recall_score(~missed, p < 0.5))


def test_the_cutoff_parts_the_classes():
    assert (
        0.2 < metrics.best_cutoff(np.array([0, 0, 1, 1.0]), np.array([0.1, 0.2, 0.3, 0.9])) <= 0.3
    )


def test_delta_t95_is_a_share_of_the_span():
    observed = np.linspace(0, 100, 1001)
    found = metrics.retention_metrics(observed, observed + np.resize([2.0, -2.0], 1001))
    assert (found["delta_t95"], found["mae"], found["iqr"]) == pytest.approx((4 / 98, 2, 4))


def test_similarities_equal_a_plain_loop():
    observed, predicted = np.random.default_rng(0).random((2, 30))
    observed[20:] = 0
    found = spectrum_similarities(observed, predicted, np.array([0, 8, 8, 20, 30]))
    for row, part in ((0, slice(0, 8)), (2, slice(8, 20))):
        x, y = observed[part], predicted[part]
        assert found["pearson"][row] == pytest.approx(np.corrcoef(x, y)[0, 1])
        assert found["dot"][row] == pytest.approx(x @ y / np.linalg.norm(x) / np.linalg.norm(y))
    assert found["pearson"].isna().tolist() == [False, True, False, True]


def test_the_loss_ignores_hidden_ions_and_forgives_small_absent_ones():
    observed = torch.tensor([[[1.0, 0.5, 0.0, -1.0]]]).expand(3, 1, 4)
    predicted = torch.tensor([[[2, 1, 0, 9.0]], [[2, 1, 0.1, 0]], [[2, 1, 1, 0]]])
    hidden, small, large = spectral_angle_loss(predicted, observed, torch.full((3,), 0.1))
    assert hidden < 0.005 and small < 0.005 and large > 0.15


def test_muons_direction_has_even_singular_values():
    torch.manual_seed(0)
    values = torch.linalg.svdvals(
        orthogonalise(torch.randn(2, 64, 16) * torch.arange(1, 17)).float()
    )
    assert values.min() > 0.6 and values.max() < 1.3


def test_the_loss_sees_the_curve_that_prediction_applies():
    curve, values = Curve(np.array([-1.0, 0, 3]), np.array([0.0, 3.9, 4])), np.linspace(-3, 5, 17)
    knots, heights = (torch.tensor(side).expand(17, 3) for side in (curve.x, curve.y))
    assert through_curve(torch.tensor(values)[:, None], knots, heights).numpy() == pytest.approx(
        curve(values)
    )
