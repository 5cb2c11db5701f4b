"""Fair decoys for a given library, and entrapment, made a block at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys
from pepcast.data.libraries.entries import joined
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.decoys import DECOY_PREFIX, ENTRAPMENT_PREFIX, prefixed
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

# Makes decoys for targets, from a seed and the sequences to avoid.
DecoyMaker = Callable[[Library, int, Keys], Library]

# With fewer decoys for each target than this, counting them would understate the FDR.
_LEAST_DECOY_RATIO = 0.9
# Of each block, this many targets show a predictor what the library is like.
_SAMPLED_TARGETS = 20_000
# A shuffle elutes near its peptide. Below this correlation, their times are not on one scale.
_LEAST_CORRELATION = 0.8


def has_fair_decoys(source: str, decoy: Iterable[pd.Series]) -> bool:
    """Whether a library's own decoys can be used, given its column `decoy` block by block."""
    counts = [np.bincount(block.to_numpy(bool), minlength=2) for block in decoy]
    targets, decoys = np.sum(counts, axis=0)
    if targets == 0:
        raise InputError(f"{source}: it holds only decoys. Check the library.")
    fair = bool(decoys >= _LEAST_DECOY_RATIO * targets)
    if decoys and not fair:
        ledger.warn(
            f"{source}: {decoys:,} decoys are too few for {targets:,} targets, "
            "so new ones were made."
        )
    return fair


def with_fair_times(predictor: DecoyMaker, targets: Library, seed: int, avoid: Keys) -> Library:
    """Predict decoys whose times and mobilities are as blank, or as mixed, as their targets'."""
    copies = {f"target_{name}": targets.precursors[name] for name in ("rt", "ion_mobility")}
    decoys = predictor(
        replace(targets, precursors=targets.precursors.assign(**copies)), seed, avoid
    )
    table = decoys.precursors.drop(columns=list(copies))
    for name in ("rt", "ion_mobility"):
        given = decoys.precursors[f"target_{name}"]
        follows = table[name].corr(given, min_periods=3) >= _LEAST_CORRELATION
        table[name] = table[name].where(given.notna()) if follows else given
    return replace(decoys, precursors=table)


@dataclass(frozen=True)
class DecoyAdder:
    """Adds what a library lacks. `sequences` are those that nothing new may have."""

    sequences: Keys
    sample: Library
    keeps_decoys: bool
    seed: int

    @classmethod
    def of(cls, blocks: Iterable[Library], keeps_decoys: bool, seed: int) -> "DecoyAdder":
        random, keys, samples = np.random.default_rng(seed), [], []
        for block in blocks:
            target = ~block.precursors["decoy"].to_numpy(bool)
            keys.append(np.unique(sequence_keys(block.peptides)[target | keeps_decoys]))
            samples.append(
                block.take(random.permutation(np.flatnonzero(target))[:_SAMPLED_TARGETS])
            )
        return cls(np.unique(np.concatenate(keys)), joined(samples), keeps_decoys, seed)

    def completed(
        self, blocks: Iterable[Library], maker: DecoyMaker, *, shuffled_entrapment: bool
    ) -> Iterator[Library]:
        for block in blocks:
            decoy = block.precursors["decoy"].to_numpy(bool)
            targets = block.take(~decoy) if decoy.any() else block
            yield block if self.keeps_decoys else targets
            avoid = self.sequences
            if shuffled_entrapment and len(targets):
                # Another seed gives other shuffles than those of the decoys.
                shuffled = maker(targets, self.seed + 1, avoid)
                avoid = np.union1d(avoid, sequence_keys(shuffled.peptides))
                yield from self.with_decoys_as_entrapment(shuffled, maker)
            if not self.keeps_decoys and len(targets):
                yield maker(targets, self.seed, avoid)

    def with_decoys_as_entrapment(self, library: Library, maker: DecoyMaker) -> Iterator[Library]:
        """Yield these entries as targets that cannot be in the sample, and then their decoys."""

        def renamed(names: pd.Series) -> pd.Series:
            return prefixed(names.str.replace(DECOY_PREFIX, "", regex=False), ENTRAPMENT_PREFIX)

        table = library.precursors
        proteins = renamed(table["proteins"]).replace("", ENTRAPMENT_PREFIX)
        table = table.assign(proteins=proteins, genes=renamed(table["genes"]), decoy=False)
        entrapment = replace(library, precursors=table)
        yield entrapment
        avoid = np.union1d(self.sequences, sequence_keys(entrapment.peptides))
        yield maker(entrapment, self.seed, avoid)
