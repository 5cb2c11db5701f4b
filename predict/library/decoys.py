"""The decoys of a predicted library."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys, span_keys
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.decoys import Shuffled, decoy_peptides
from pepcast.predict.library.peptides import PeptidePool

_SEQUENCES_AT_ONCE = 100_000


class UniqueDecoys:
    """Decoys that equal no target of a pool or of `measured`, and no decoy of another sequence."""

    def __init__(self, pool: PeptidePool, measured: Sequence[Peptides], seed: int) -> None:
        self._seed = seed
        self._targets = np.sort(np.concatenate([pool.keys(), *map(sequence_keys, measured)]))
        blocks = chain(measured, pool.sequences(_SEQUENCES_AT_ONCE))
        pairs = pd.concat(map(self._key_pairs, blocks), ignore_index=True).drop_duplicates("own")
        # Anagrams may be shuffled into the same decoy, which only the one of lowest key gets.
        pairs = pairs.sort_values("own")
        self._without_decoy = pd.Index(pairs["own"][pairs["decoy"].duplicated()])

    def of_peptides(self, peptides: Peptides) -> Shuffled:
        decoys, rows = decoy_peptides(peptides, self._seed, self._targets)
        allowed = self._may_have_decoy(peptides)[rows]
        return (
            Shuffled(decoys, rows)
            if allowed.all()
            else Shuffled(decoys.take(allowed), rows[allowed])
        )

    def of_library(self, measured: Library) -> Library:
        targets = measured.take(self._may_have_decoy(measured.peptides))
        return decoy_library(targets, self._seed, self._targets)

    def _may_have_decoy(self, peptides: Peptides) -> NDArray[np.bool_]:
        return self._without_decoy.get_indexer(_exact_keys(peptides)) < 0

    def _key_pairs(self, peptides: Peptides) -> pd.DataFrame:
        decoys, rows = decoy_peptides(peptides, self._seed, self._targets)
        return pd.DataFrame({"own": _exact_keys(peptides)[rows], "decoy": _exact_keys(decoys)})


def _exact_keys(peptides: Peptides) -> Keys:
    starts = peptides.offsets[:-1]
    return span_keys(peptides.residues, starts, peptides.lengths, merge_isoleucine=False)
