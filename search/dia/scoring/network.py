"""A small neural classifier, in numpy, trained on each run's own targets and decoys.

One layer looks at each fragment alone, with the same weights for all. The sum of what it sees joins
the features of the whole candidate in a second layer.

No target is known to be true, but a false one is as likely as a decoy. So if the odds that a target
is true are r, a candidate is a target with the probability (1 + r) / (2 + r). The network gives
log r, and is fitted to the labels through that formula.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.search.dia.scoring.pool import Floats
from pepcast.search.stats.rescore import Scorer

# Chosen on the dense simulated runs, as in benchmarks/dia_sensitivity.py.
_HIDDEN, _BATCH, _EPOCHS, _LEARNING_RATE, _WEIGHT_DECAY = 24, 256, 12, 0.01, 0.6
# A large run needs no more steps than this, and a small one no fewer.
_FEWEST_STEPS, _MOST_STEPS = 300, 1_500
# Adam's memory of the gradient and of its square.
_MOMENTUM, _SQUARE_MOMENTUM = 0.9, 0.99
_LARGEST_LOG_ODDS = 30
_ROWS_AT_ONCE = 10_000


class Weights(NamedTuple):
    fragment: Floats
    fragment_bias: Floats
    hidden: Floats
    hidden_bias: Floats
    output: Floats
    # From the second layer's inputs straight to the output.
    shortcut: Floats
    output_bias: Floats


class Activations(NamedTuple):
    # (ions * candidates, inputs) and (units, ions, candidates): numpy is slow on short last axes.
    inputs: Floats
    fragments: Floats
    joined: Floats
    hidden: Floats
    log_odds: Floats


class Network:
    """A classifier for `rescore`, whose features are the numbers of rows of these two arrays."""

    def __init__(self, features: Floats, fragments: NDArray[np.floating], seed: int) -> None:
        self._features, self._seed = _standardised(features), seed
        inputs = fragments.shape[2]
        self._fragments: Floats = _standardised(fragments.reshape(-1, inputs)).reshape(
            fragments.shape
        )

    def __call__(self, rows: NDArray[np.int64], target: NDArray[np.bool_]) -> Scorer:
        random = np.random.default_rng(self._seed)
        start = initial_weights(self._features.shape[1], self._fragments.shape[2], random)
        vector = np.concatenate(start, axis=None)
        weights = _views_of(vector, like=start)
        mean, square = np.zeros_like(vector), np.zeros_like(vector)
        steps = int(np.clip(_EPOCHS * len(rows) // _BATCH, _FEWEST_STEPS, _MOST_STEPS))
        for step in range(1, steps + 1):
            batch = random.integers(len(rows), size=_BATCH)
            features, fragments = self._features[rows[batch]], self._fragments[rows[batch]]
            slope = np.concatenate(gradients(weights, features, fragments, target[batch]), None)
            rate = _LEARNING_RATE * (1 - step / steps)
            mean += (1 - _MOMENTUM) * (slope - mean)
            square += (1 - _SQUARE_MOMENTUM) * (slope * slope - square)
            scale = np.sqrt(square / (1 - _SQUARE_MOMENTUM**step)) + 1e-8
            vector -= rate * (mean / (1 - _MOMENTUM**step) / scale + _WEIGHT_DECAY * vector)

        def score(scored: NDArray[np.int64]) -> NDArray[np.float64]:
            blocks = np.array_split(scored, len(scored) // _ROWS_AT_ONCE + 1)
            parts = [
                forward(weights, self._features[b], self._fragments[b]).log_odds for b in blocks
            ]
            return np.concatenate(parts).astype(np.float64)

        return score


def initial_weights(features: int, inputs: int, random: np.random.Generator) -> Weights:
    def drawn(rows: int, *columns: int, gain: float = 1.0) -> Floats:
        return random.normal(0, gain / rows**0.5, (rows, *columns)).astype(np.float32)

    def zeros(size: int) -> Floats:
        return np.zeros(size, np.float32)

    return Weights(
        fragment=drawn(inputs, _HIDDEN),
        fragment_bias=zeros(_HIDDEN),
        hidden=drawn(features + _HIDDEN, _HIDDEN),
        hidden_bias=zeros(_HIDDEN),
        output=drawn(_HIDDEN, gain=0.5),
        shortcut=zeros(features + _HIDDEN),
        output_bias=zeros(1),
    )


def _views_of(vector: Floats, like: Weights) -> Weights:
    parts = np.split(vector, np.cumsum([part.size for part in like])[:-1])
    return Weights._make(map(np.reshape, parts, [part.shape for part in like]))


def forward(weights: Weights, features: Floats, fragments: Floats) -> Activations:
    count, ions, _ = fragments.shape
    inputs = fragments.transpose(1, 0, 2).reshape(ions * count, fragments.shape[2])
    seen = (weights.fragment.T @ inputs.T).reshape(_HIDDEN, ions, count)
    seen += weights.fragment_bias[:, None, None]
    seen *= seen > 0
    joined = np.concatenate([features, seen.sum(axis=1).T / ions**0.5], axis=1)
    hidden = np.maximum(joined @ weights.hidden + weights.hidden_bias, 0)
    log_odds = hidden @ weights.output + joined @ weights.shortcut + weights.output_bias
    return Activations(inputs, seen, joined, hidden, log_odds)


def gradients(
    weights: Weights, features: Floats, fragments: Floats, target: NDArray[np.bool_]
) -> Weights:
    """Of the mean of minus the log-likelihood of the labels."""
    count, ions, _ = fragments.shape
    layers = forward(weights, features, fragments)
    odds = np.exp(layers.log_odds.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))
    at_output = (odds / (2 + odds) - target * odds / (1 + odds)) / count
    at_hidden = np.outer(at_output, weights.output) * (layers.hidden > 0)
    at_joined = at_hidden @ weights.hidden.T + np.outer(at_output, weights.shortcut)
    at_sums = np.ascontiguousarray(at_joined[:, -_HIDDEN:].T) / ions**0.5
    at_fragments = (at_sums[:, None] * (layers.fragments > 0)).reshape(_HIDDEN, -1)
    return Weights(
        fragment=(at_fragments @ layers.inputs).T,
        fragment_bias=at_fragments.sum(axis=1),
        hidden=layers.joined.T @ at_hidden,
        hidden_bias=at_hidden.sum(axis=0),
        output=layers.hidden.T @ at_output,
        shortcut=layers.joined.T @ at_output,
        output_bias=at_output.sum(keepdims=True),
    )


def _standardised(values: NDArray[np.floating]) -> Floats:
    """The scale is taken from all rows, which is no leak: it knows nothing of their labels."""
    scaled = values.astype(np.float32)
    sample = scaled[:: len(scaled) // _ROWS_AT_ONCE + 1].astype(np.float64)
    deviations = sample.std(axis=0)
    scaled -= sample.mean(axis=0).astype(np.float32)
    scaled /= np.where(deviations > 1e-6, deviations, 1).astype(np.float32)
    return scaled
