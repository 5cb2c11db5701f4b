"""Compare and integrate ion traces. The last axis of every array is time, or else fragments."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

TINY = 1e-12
# A point this far above the peak's shape is taken to be another peptide's signal.
_EXCESS = 1.5


class Elution(NamedTuple):
    """What the fragments of each candidate agree on."""

    # (candidates, points), of unit length.
    profile: Floats
    # (candidates, fragments): Pearson's r of a fragment with all the others, from 0 up.
    agreement: Floats


def find_elution(traces: Floats, weight: Floats, inside: NDArray[np.bool_]) -> Elution:
    """`inside` marks the points that lie within the run."""
    votes = _unit(traces) * weight[:, :, None]
    others = _smoothed(votes.sum(axis=1, keepdims=True) - votes, inside[:, None])
    agreement = np.maximum(pearson(traces, others, inside[:, None]), 0)
    profile = np.einsum("cfp,cf->cp", votes, np.square(agreement) + 0.02)
    return Elution(_unit(_smoothed(profile, inside)), agreement)


def without_interference(traces: Floats, profile: Floats) -> Floats:
    """Cap each trace a little above the profile, scaled by their weighted median ratio."""
    shape = profile[:, None, :]
    ratios = np.where(traces > 0, traces / (shape + TINY), np.inf)
    order = np.argsort(ratios, axis=-1)
    votes = np.take_along_axis(np.square(shape) * (traces > 0), order, axis=-1).cumsum(axis=-1)
    middle = np.take_along_axis(order, (votes < votes[..., -1:] / 2).sum(-1, keepdims=True), -1)
    scale = np.nan_to_num(np.take_along_axis(ratios, middle, axis=-1), posinf=0)
    return np.minimum(traces, _EXCESS * scale * shape)


def dot(first: NDArray, second: NDArray) -> NDArray:
    return np.einsum("...i,...i->...", first, second)


def _unit(values: NDArray) -> NDArray:
    return values / np.sqrt(dot(values, values) + TINY)[..., None]


def cosine(first: NDArray, second: NDArray) -> NDArray:
    lengths = np.sqrt(dot(first, first)) * np.sqrt(dot(second, second))
    return dot(first, second) / (lengths + TINY)


def pearson(first: NDArray, second: NDArray, inside: NDArray[np.bool_]) -> NDArray:
    mask = inside.astype(np.float32)
    share = mask / mask.sum(axis=-1, keepdims=True)
    return cosine(*(values - dot(values, share)[..., None] * mask for values in (first, second)))


def _smoothed(values: NDArray, inside: NDArray[np.bool_]) -> NDArray:
    def blurred(curve: NDArray) -> NDArray:
        result = 2 * curve
        result[..., 1:] += curve[..., :-1]
        result[..., :-1] += curve[..., 1:]
        return result

    mask = inside.astype(np.float32)
    return blurred(values) * (mask / np.maximum(blurred(mask), 1))
