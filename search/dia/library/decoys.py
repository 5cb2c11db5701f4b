"""Fair decoys for a given library, and entrapment."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from pepcast.data.chemistry.sequence_keys import Keys
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.decoys import DECOY_PREFIX, ENTRAPMENT_PREFIX, prefixed
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

# Makes decoys for targets, from a seed and the sequences to avoid.
DecoyMaker = Callable[[Library, int, Keys], Library]

# With fewer decoys for each target than this, counting them would understate the FDR.
_LEAST_DECOY_RATIO = 0.9


def with_fair_decoys_only(source: str, library: Library) -> Library:
    decoy = library.precursors["decoy"].to_numpy(bool)
    decoys, targets = decoy.sum(), (~decoy).sum()
    if targets == 0:
        raise InputError(f"{source}: it holds only decoys. Check the library.")
    if 0 < decoys < _LEAST_DECOY_RATIO * targets:
        ledger.warn(
            f"{source}: {decoys:,} decoys are too few for {targets:,} targets, "
            "so new ones were made."
        )
        return library.take(~decoy)
    return library


def as_entrapment(library: Library) -> Library:
    def renamed(names: pd.Series) -> pd.Series:
        return prefixed(names.str.replace(DECOY_PREFIX, "", regex=False), ENTRAPMENT_PREFIX)

    table = library.precursors
    proteins = renamed(table["proteins"]).replace("", ENTRAPMENT_PREFIX)
    table = table.assign(proteins=proteins, genes=renamed(table["genes"]), decoy=False)
    return replace(library, precursors=table)
