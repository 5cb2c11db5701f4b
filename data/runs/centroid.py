"""Turn a profile spectrum into centroids."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Ion traps, the coarsest instruments, sample about every 0.1 m/z.
_WIDEST_STEP = 0.25


def is_profile(mz: Floats) -> bool:
    """Whether ascending `mz` is a sampled signal: many steps are short, and like the one before."""
    steps = np.diff(mz)
    even = (np.abs(np.diff(steps)) < 0.2 * steps[1:]) & (steps[1:] < _WIDEST_STEP)
    return len(mz) > 3 and bool(even.mean() > 0.4)


def centroid(mz: Floats, intensity: Floats) -> tuple[Floats, Floats]:
    """Give the apex of a Gaussian through each local maximum and its two neighbours."""
    steps = np.diff(mz, prepend=-np.inf, append=np.inf)
    # Writers drop runs of zeros, so a point beyond a long step is no neighbour.
    nearest = np.minimum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
    joined = (steps < 2.5 * nearest) & (steps > 0)
    left = np.where(joined[:-1], np.roll(intensity, 1), 0)
    right = np.where(joined[1:], np.roll(intensity, -1), 0)
    top = np.flatnonzero((intensity > left) & (intensity >= right) & (intensity > 0))
    left, right, height = left[top], right[top], intensity[top]
    before = np.where(left > 0, steps[top], 0)
    after = np.where(right > 0, steps[top + 1], 0)
    # A peak with one flank has no curvature to fit: take the mean of what there is.
    shift = (right * after - left * before) / (left + height + right)
    both = (left > 0) & (right > 0)
    rise = np.log(height[both] / left[both]) / before[both]
    fall = np.log(height[both] / right[both]) / after[both]
    curvature = (rise + fall) / (before + after)[both]
    shift[both] = (rise / curvature - before[both]) / 2
    height[both] *= np.exp(np.minimum(curvature * shift[both] ** 2, 0.5))
    return mz[top] + shift, height
