"""Make a given library fit to search: fair decoys, and entrapment on request."""

import numpy as np

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import read_library
from pepcast.data.tables.read import TableSource, source_name
from pepcast.runtime.atomic import StrPath
from pepcast.search.dia.library.decoys import DecoyMaker, as_entrapment, with_fair_decoys_only


def searchable_library(
    source: TableSource, models: StrPath | None, settings: Settings
) -> tuple[Library, str]:
    """Read a library and complete it. Also says where its decoys are from."""
    library = with_fair_decoys_only(
        source_name(source), read_library(source, settings.fixed_modifications)
    )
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


def _decoy_maker(
    targets: Library, models: StrPath | None, settings: Settings
) -> tuple[DecoyMaker, str]:
    if settings.dia.decoys != "borrowed":
        from pepcast.predict.library.imitation import Imitator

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
        from pepcast.predict.library.imitation import Imitator
        from pepcast.workflows.library.inputs import list_precursors

        imitator = Imitator(targets, models, settings)
        table = list_precursors([settings.dia.entrapment], imitator.models, imitator.settings)
        library = imitator.foreign(table, avoid)

    return as_entrapment(library)
