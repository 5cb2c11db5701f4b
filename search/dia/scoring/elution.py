"""Compare and integrate ion traces. The last axis of every array is time, or else fragments."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.search.dia.scoring.pool import Floats

# A point this far above the peak's shape is taken to be another peptide's signal. Chosen on
# simulated runs, as are the shares below.
_EXCESS = 1.5
# A fragment that agrees with no other keeps this vote, so that every candidate has a profile.
_LEAST_VOTE = 0.02
# A peak ends at this share of its height, beyond which a Gaussian has 1% of its area.
_FOOT = 0.04
# It also ends in a valley under this share of its height, from which the signal rises this much.
_VALLEY, _RISE = 0.5, 1.5
# In a wide profile, no fragment counts for more than this many times the mean of all.
_CAP = 1.5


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
    profile = np.einsum("cfp,cf->cp", votes, np.square(agreement) + _LEAST_VOTE)
    return Elution(_unit(_smoothed(profile, inside)), agreement)


def wide_profile(traces: Floats, core: slice, trust: Floats) -> Floats:
    """The shape of a peak and its surroundings, from the fragments that are seen in its `core`."""
    heights = np.sqrt(dot(traces[:, :, core], traces[:, :, core]))
    shapes, votes = share(traces, heights[:, :, None]), trust * (heights > 0)
    votes = share(votes, votes.sum(axis=1, keepdims=True))
    mean = np.einsum("cfp,cf->cp", shapes, votes)
    # Once more with each fragment capped, so that one interference cannot widen the peak.
    return np.einsum("cfp,cf->cp", np.minimum(shapes, _CAP * mean[:, None]), votes)


def falling_outwards(profile: Floats, core: slice) -> Floats:
    """Whatever rises again beyond the core is another peak."""
    own = profile.copy()
    for side in (slice(core.stop - 1, None), slice(core.start, None, -1)):
        own[:, side] = np.minimum.accumulate(profile[:, side], axis=1)
    return own


def peak_bounds(profile: Floats, inside: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the points of the peak in the middle of each profile, down to its foot or a valley."""
    middle = profile.shape[1] // 2
    curve = _smoothed(profile, inside)
    top = curve[:, middle - 1 : middle + 2].max(axis=1, keepdims=True)
    within = np.zeros(profile.shape, bool)
    for side in (slice(middle, None), slice(middle, None, -1)):
        slope = curve[:, side]
        lowest = np.minimum.accumulate(slope, axis=1)
        ended = (slope < _FOOT * top) | ((lowest < _VALLEY * top) & (slope > _RISE * lowest))
        before_end = ~np.logical_or.accumulate(ended, axis=1)
        last = np.argmin(np.where(before_end, slope, np.inf), axis=1)
        within[:, side] = np.arange(slope.shape[1]) <= np.maximum(last, 1)[:, None]
    return within & inside


def without_interference(traces: Floats, profile: Floats) -> Floats:
    """Cap each trace a little above the profile, scaled by their weighted median ratio."""
    shape = profile[:, None, :]
    scale = weighted_quantile(share(traces, shape), np.square(shape) * (traces > 0), 0.5)
    return np.minimum(traces, _EXCESS * scale[..., None] * shape)


def weighted_quantile(values: NDArray, weights: NDArray, quantile: float) -> NDArray:
    """Over the last axis; the least value where nothing has weight."""
    order = np.argsort(values, axis=-1)
    below = np.take_along_axis(weights, order, axis=-1).cumsum(axis=-1)
    rank = (below < quantile * below[..., -1:]).sum(axis=-1, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, rank, axis=-1), axis=-1)[..., 0]


def dot(first: NDArray, second: NDArray) -> NDArray:
    return np.einsum("...i,...i->...", first, second)


def share(part: NDArray, whole: NDArray) -> NDArray:
    """0 where the `whole` is 0. Adding a tiny number to it would give a huge share instead."""
    return part / np.where(whole > 0, whole, np.inf)


def _unit(values: NDArray) -> NDArray:
    return share(values, np.sqrt(dot(values, values))[..., None])


def cosine(first: NDArray, second: NDArray) -> NDArray:
    lengths = np.sqrt(dot(first, first)) * np.sqrt(dot(second, second))
    return share(dot(first, second), lengths)


def pearson(first: NDArray, second: NDArray, inside: NDArray[np.bool_]) -> NDArray:
    mask = inside.astype(np.float32)
    each = mask / mask.sum(axis=-1, keepdims=True)
    return cosine(*(values - dot(values, each)[..., None] * mask for values in (first, second)))


def _smoothed(values: NDArray, inside: NDArray[np.bool_]) -> NDArray:
    def blurred(curve: NDArray) -> NDArray:
        result = 2 * curve
        result[..., 1:] += curve[..., :-1]
        result[..., :-1] += curve[..., 1:]
        return result

    mask = inside.astype(np.float32)
    return blurred(values) * (mask / np.maximum(blurred(mask), 1))
