"""Split by a hash of the sequence, so that every data set and every model holds out the same."""

import numpy as np
from numpy.typing import NDArray

from pepcast.data.chemistry.sequence_keys import Keys

# A small data set holds out at least this many, or its figures would be chance.
_FEWEST_HELD_OUT = 20


def hold_out(groups: Keys, share: float) -> NDArray[np.bool_]:
    """Mark about `share` of the groups: those with the lowest keys."""
    distinct = np.unique(groups)
    fewest = max(min(_FEWEST_HELD_OUT, len(distinct) // 5), 1)
    count = np.clip(np.searchsorted(distinct, np.uint64(share * 2**64)), fewest, len(distinct) // 2)
    return groups < distinct[count]


def three_way(groups: Keys, validation_share: float, test_share: float) -> NDArray[np.str_]:
    """Name each example's part: train, validation or test."""
    parts = np.where(hold_out(groups, test_share), "test", "train").astype("U10")
    rest = np.flatnonzero(parts == "train")
    # From the other end of the keys, so that the test share does not move the validation set.
    parts[rest[hold_out(~groups[rest], validation_share)]] = "validation"
    return parts


def fold_of(groups: Keys, folds: int) -> NDArray[np.int64]:
    """Deal the groups into folds of equal size."""
    return np.unique(groups, return_inverse=True)[1] % folds


def short_keys(keys: Keys) -> NDArray[np.int32]:
    """The 32 bits of a key by which a model remembers what it was trained on."""
    return keys.astype(np.uint32).view(np.int32)
