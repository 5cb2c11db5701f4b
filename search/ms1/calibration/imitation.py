"""A stand-in for the RT network, for the many peptides whose proteins are almost surely absent.

It is a linear fit to the network's own predictions for a sample.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import rankdata

from pepcast.data import ragged
from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.search.ms1.fitting import linear_spline_basis, ridge
from pepcast.search.ms1.space import SearchSpace

_LETTERS = np.frombuffer(AMINO_ACIDS.encode(), np.uint8)
_ONE_HOT = (np.arange(256)[:, None] == _LETTERS).astype(np.float32)
_HYDROPHOBIC = np.zeros(256, np.float32)
_HYDROPHOBIC[list(b"WFLIMVYA")] = 1, 1, 1, 0.9, 0.6, 0.5, 0.5, 0.15
_LENGTH_KNOTS, _SUM_KNOTS = np.array([7, 10, 15, 22, 35]), np.linspace(-3, 3, 7)
_ROWS_AT_ONCE = 20_000


def imitated_times(space: SearchSpace, taught: NDArray, times: NDArray, rows: NDArray) -> NDArray:
    """Times for `rows` of the space, from the network's `times` for the rows `taught`."""
    # On this scale, any gradient is nearly a sum over the residues.
    scores, weights = ndtri(rankdata(times) / (len(times) + 1)), np.ones(len(times))
    columns = _columns(space, taught)
    first = ridge(columns, scores, weights, 1.0)
    second = ridge(_bent(space, taught, columns, columns @ first), scores, weights, 1.0)
    imitated = np.empty(len(rows))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        columns = _columns(space, block := rows[start : start + _ROWS_AT_ONCE])
        bent = _bent(space, block, columns, columns @ first.astype(np.float32))
        imitated[start : start + len(block)] = bent @ second.astype(np.float32)
    return np.interp(imitated, np.sort(scores), np.sort(times))


def _columns(space: SearchSpace, rows: NDArray) -> NDArray[np.float32]:
    """Residues anywhere and near the ends, and hydrophobic pairs, which a helix brings together."""
    peptides, counts = space.peptides, space.composition[rows]
    starts, lengths = peptides.offsets[rows], peptides.lengths[rows]
    size = np.log(lengths / 15, dtype=np.float32)[:, None]
    places = [np.minimum(at, lengths - 1) for at in range(3)]
    places += [np.maximum(lengths - at, 0) for at in (1, 2)]
    ends = [_ONE_HOT[peptides.residues[starts + place]] for place in places]
    flat, offsets = ragged.gather_spans(starts, lengths)
    own, room = _HYDROPHOBIC[peptides.residues[flat]], np.repeat(starts + lengths, lengths) - flat
    pairs = np.column_stack(
        [
            np.add.reduceat(own * np.roll(own, -gap) * (room > gap), offsets[:-1])
            for gap in range(1, 8)
        ]
    )
    spline = 5 * linear_spline_basis(lengths, _LENGTH_KNOTS)
    return np.hstack([counts, counts * size, *ends, pairs, pairs * size, spline], dtype=np.float32)


def _bent(space: SearchSpace, rows: NDArray, columns: NDArray, sums: NDArray) -> NDArray:
    """A residue counts for less in a peptide that is retained strongly already."""
    curve = 5 * linear_spline_basis(sums, _SUM_KNOTS)
    return np.hstack([columns, space.composition[rows] * sums[:, None], curve], dtype=np.float32)
