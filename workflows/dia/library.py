"""Make a given library fit to search: fair decoys, and entrapment on request."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import read_library
from pepcast.data.proteome.decoys import DECOY_PREFIX, ENTRAPMENT_PREFIX, prefixed
from pepcast.data.tables.read import TableSource, source_name
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError

# Makes decoys for targets, from a seed and the sequences to avoid.
DecoyMaker = Callable[[Library, int, Keys], Library]

# With fewer decoys for each target than this, counting them would understate the FDR.
_LEAST_DECOY_RATIO = 0.9


def searchable_library(
    source: TableSource, models: StrPath | None, settings: Settings
) -> tuple[Library, str]:
    """Read a library and complete it. Also says where its decoys are from."""
    library = _with_fair_decoys_only(source, read_library(source, settings.fixed_modifications))
    has_decoys = bool(library.precursors["decoy"].any())
    if has_decoys and settings.dia.entrapment is None:
        return library, "from the library"
    targets = library.take(~library.precursors["decoy"].to_numpy()) if has_decoys else library
    maker, kind = _decoy_maker(targets, models, settings)
    avoid = np.unique(sequence_keys(library.peptides))
    parts = [library]
    if settings.dia.entrapment is not None:
        parts.append(_entrapment(targets, avoid, maker, models, settings))
        avoid = np.union1d(avoid, sequence_keys(parts[1].peptides))
    parts += [maker(part, settings.seed, avoid) for part in parts[has_decoys:]]
    return Library.concat(parts), "from the library" if has_decoys else kind


def _with_fair_decoys_only(source: TableSource, library: Library) -> Library:
    decoy = library.precursors["decoy"].to_numpy(bool)
    decoys, targets = decoy.sum(), (~decoy).sum()
    if targets == 0:
        raise InputError(f"{source_name(source)}: it holds only decoys. Check the library.")
    if 0 < decoys < _LEAST_DECOY_RATIO * targets:
        ledger.warn(
            f"{source_name(source)}: {decoys:,} decoys are too few for {targets:,} targets, "
            "so new ones were made."
        )
        return library.take(~decoy)
    return library


def _decoy_maker(
    targets: Library, models: StrPath | None, settings: Settings
) -> tuple[DecoyMaker, str]:
    if settings.dia.decoys != "borrowed":
        from pepcast.workflows.dia.imitation import Imitator

        imitator = Imitator(targets, models, settings)
        if settings.dia.decoys == "predicted" or imitator.made_the_library():
            return imitator.decoys, "predicted"
    return decoy_library, "shuffled, with their targets' intensities"


def _entrapment(
    targets: Library, avoid: Keys, maker: DecoyMaker, models: StrPath | None, settings: Settings
) -> Library:
    if settings.dia.entrapment == "shuffled":
        # Another seed gives other shuffles than those of the decoys.
        library = maker(targets, settings.seed + 1, avoid)
    else:
        from pepcast.workflows.dia.imitation import Imitator

        library = Imitator(targets, models, settings).foreign(str(settings.dia.entrapment), avoid)

    def renamed(names: pd.Series) -> pd.Series:
        return prefixed(names.str.replace(DECOY_PREFIX, "", regex=False), ENTRAPMENT_PREFIX)

    table = library.precursors
    proteins = renamed(table["proteins"]).replace("", ENTRAPMENT_PREFIX)
    table = table.assign(proteins=proteins, genes=renamed(table["genes"]), decoy=False)
    return replace(library, precursors=table)
