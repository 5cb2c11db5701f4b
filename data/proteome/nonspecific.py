"""Every stretch of a proteome within limits of length: too many to hold, so made in parts."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import I_AS_L
from pepcast.data.proteome.digest import Digest, Spans, group_spans
from pepcast.data.proteome.proteins import Proteins

_SPANS_IN_A_PART = 1_000_000


class NonspecificDigest:
    """Iterates over digests that share no sequence, shortest peptides first.

    Peptides of one length and first residue (I = L) are in one part. A shuffle keeps both, so
    each part holds every target that one of its decoys could equal.
    """

    def __init__(self, proteins: Proteins, min_length: int, max_length: int) -> None:
        self.proteins, self._lengths = proteins, range(min_length, max_length + 1)
        self._letters = I_AS_L[proteins.residues]
        starts, stops = proteins.chains
        inside, offsets = ragged.gather_spans(starts, stops - starts)
        # The longest peptide that can start at each residue.
        self._room = np.zeros(len(proteins.residues), np.int16)
        self._room[inside] = np.minimum(np.repeat(stops, np.diff(offsets)) - inside, max_length)
        counts = np.zeros((max_length + 2, 256), np.int64)
        for length in self._lengths:
            counts[length] = np.bincount(self._letters[self._room >= length], minlength=256)
        self.span_count = int(counts.sum())
        before = np.cumsum(counts) - counts.ravel()
        parts = np.unique(before // _SPANS_IN_A_PART, return_inverse=True)[1]
        self._part = parts.reshape(counts.shape)

    def __iter__(self) -> Iterator[Digest]:
        for part in range(self._part.max() + 1):
            yield self._digest(self._part == part)

    def whole(self) -> Digest:
        return self._digest(np.ones(self._part.shape, bool))

    def part_of(self, peptides: Peptides) -> NDArray[np.int64]:
        """The part that each peptide is in, or would be in."""
        first = I_AS_L[peptides.residues[peptides.offsets[:-1]]]
        return self._part[np.minimum(peptides.lengths, len(self._part) - 1), first]

    def sample(self, size: int) -> Digest:
        """`size` spans at random, each as a peptide of its own."""
        random = np.random.default_rng(0)
        ends = np.cumsum(np.maximum(self._room - self._lengths.start + 1, 0), dtype=np.int64)
        drawn = random.integers(self.span_count, size=size)
        start = np.searchsorted(ends, drawn, side="right")
        spans = _spans(start, self._lengths.start + ends[start] - 1 - drawn)
        return Digest(self.proteins, spans, np.arange(len(spans) + 1))

    def _digest(self, wanted: NDArray[np.bool_]) -> Digest:
        """`wanted` marks the pairs of length and first residue."""
        found = [_spans(np.empty(0), np.empty(0))]
        for length in self._lengths:
            if wanted[length].any():
                start = np.flatnonzero(wanted[length][self._letters] & (self._room >= length))
                found.append(_spans(start, np.full(len(start), length)))
        return group_spans(self.proteins, Spans.concat(found))


def _spans(start: NDArray, length: NDArray) -> Spans:
    return Spans.of(start, length, np.zeros(len(start)), np.ones(len(start)))
