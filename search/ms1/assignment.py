"""One feature, one peptide, one protein; and the FDR of what results."""

import heapq
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.search.ms1.protein_scores import ProteinScorer
from pepcast.search.ms1.space import SearchSpace
from pepcast.search.stats.fdr import final_q_values, picked_q_values


class Assignment(NamedTuple):
    """`score` and `q_value` of each protein, and the `protein` that each match serves (or -1).

    A protein with no match of its own has NaN, and so has the q-value of the loser of a pair.
    """

    score: NDArray[np.float64]
    q_value: NDArray[np.float64]
    protein: NDArray[np.int64]


def score_proteins(space: SearchSpace, matches: pd.DataFrame, scorer: ProteinScorer) -> NDArray:
    """Score each protein on all of its matches, whoever else has their features."""
    return scorer(np.arange(len(space.proteins)), *_matches_by_protein(space, matches))


def assign_features(space: SearchSpace, matches: pd.DataFrame, scorer: ProteinScorer) -> Assignment:
    """Let the best protein take its features, score the others without them, and repeat."""
    feature = matches["feature"].to_numpy()
    protein, rows = _matches_by_protein(space, matches)
    # Within a protein, a feature serves the peptide that matches it best.
    order = np.lexsort((-matches["score"].to_numpy()[rows], protein << 32 | feature[rows]))
    kept = np.sort(order[np.diff((protein << 32 | feature[rows])[order], prepend=-1) != 0])
    protein, rows = protein[kept], rows[kept]

    count = len(space.proteins)
    offsets = np.searchsorted(protein, np.arange(count + 1))
    first = scorer(np.arange(count), protein, rows)
    # A score only falls as features go, so an entry that has lost none since is still the best.
    # Ties go by pair, so not always to a target.
    entries = zip((-first).tolist(), np.diff(offsets).tolist(), strict=True)
    queue = [(score, p % (count // 2), p, size) for p, (score, size) in enumerate(entries) if size]
    heapq.heapify(queue)
    scores, served = np.full(count, np.nan), np.full(len(matches), -1)
    taken = np.zeros(feature.max(initial=0) + 1, bool)
    while queue:
        negative_score, tie, best, scored_on = heapq.heappop(queue)
        own = rows[offsets[best] : offsets[best + 1]]
        free = own[~taken[feature[own]]]
        if len(free) == scored_on:
            scores[best], served[free], taken[feature[free]] = -negative_score, best, True
        elif len(free):
            score = scorer(np.array([best]), np.zeros(len(free), np.int64), free)[0]
            heapq.heappush(queue, (-score, tie, best, len(free)))
    return Assignment(scores, protein_q_values(space, scores), served)


def protein_q_values(space: SearchSpace, scores: NDArray) -> NDArray[np.float64]:
    """Picked target-decoy q-values, with a +1 that fades far above all decoys."""
    pairs = np.arange(len(scores)) % (len(scores) // 2)
    q = np.where(np.isnan(scores), np.nan, picked_q_values(scores, space.decoy_protein, pairs))
    won = ~np.isnan(q)
    q[won] = final_q_values(scores[won], space.decoy_protein[won])
    return q


def peptide_fdr(
    matched: NDArray | int, theoretical: NDArray | int, decoys: NDArray | int, of_decoys: int
) -> NDArray[np.float64]:
    """The share of `matched` among `theoretical` peptides that chance explains, where `decoys`
    of `of_decoys` decoy peptides match. One is added to the decoys, as for proteins.
    """
    expected = (np.asarray(decoys) + 1) / max(of_decoys, 1) * theoretical
    return np.minimum(expected / np.maximum(matched, 1), 1.0)


def _matches_by_protein(space: SearchSpace, matches: pd.DataFrame) -> tuple[NDArray, NDArray]:
    """Each protein with each row of `matches`, which is sorted by peptide, that it has."""
    protein, peptide = space.members
    counts = np.bincount(matches["peptide"], minlength=len(space.peptides))
    rows, offsets = ragged.gather_rows(ragged.offsets_from_lengths(counts), peptide)
    return np.repeat(protein, np.diff(offsets)), rows
