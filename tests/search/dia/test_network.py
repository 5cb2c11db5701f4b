import numpy as np
import pytest

from pepcast.search.dia.scoring.network import Network, Weights, forward, gradients, initial_weights
from pepcast.search.stats.fdr import accepted
from pepcast.search.stats.rescore import rescore


def test_the_gradients_are_those_of_the_likelihood():
    random = np.random.default_rng(0)
    features, fragments = random.normal(size=(9, 3)), random.normal(size=(9, 4, 2))
    target = np.arange(9) % 2 == 0
    weights = Weights(*(random.normal(0, 0.3, w.shape) for w in initial_weights(3, 2, random)))

    def loss(weights):
        odds = np.exp(forward(weights, features, fragments).log_odds)
        return -np.log(np.where(target, 1 + odds, 1) / (2 + odds)).mean()

    for name, slope in gradients(weights, features, fragments, target)._asdict().items():
        step = 1e-7 * random.normal(size=slope.shape)
        moved = weights._replace(**{name: getattr(weights, name) + step})
        assert loss(moved) - loss(weights) == pytest.approx((slope * step).sum(), rel=1e-3)


@pytest.mark.parametrize("share", [0.5, 0], ids=["half true", "none true"])
def test_it_learns_what_only_single_fragments_show_and_nothing_from_noise(share):
    random, rows = np.random.default_rng(0), np.arange(6_000)
    decoy, true = rows % 2 == 0, (rows % 2 == 1) & (rows < share * len(rows))
    # Two inputs of a true candidate's fragment agree; their sums say little.
    fragments = random.normal(size=(len(rows), 12, 2))
    fragments[true, :, 1] = fragments[true, :, 0]
    network = Network(random.normal(size=(len(rows), 2)), fragments, seed=0)
    found = accepted(rescore(rows, decoy, rows // 2 % 2, network), decoy)
    assert (found & true).sum() >= 0.95 * true.sum()
    assert (found & ~true).sum() <= 0.015 * true.sum()
