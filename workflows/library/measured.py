"""The measured part of a library: consensus spectra."""

from collections.abc import Sequence
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.data.identifications.read import read_identifications
from pepcast.data.libraries.consensus import consensus_library
from pepcast.data.libraries.library import Library
from pepcast.data.tables.read import source_name
from pepcast.predict.library.spectra import choose_fragments
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError


def read_measured(sources: Sequence[Any], spectra: Sequence[Any], settings: Settings) -> Library:
    """One consensus spectrum for each identified precursor, within the library's ranges."""
    names = ", ".join(map(source_name, sources))
    library = consensus_library(read_identifications(sources, settings, spectra=spectra))
    table, options = library.precursors, settings.library
    inside = table["mz"].between(options.min_mz, options.max_mz).to_numpy()
    ledger.skip(names, "m/z outside library.min_mz to library.max_mz", table["peptide"][~inside])
    library = choose_fragments(library.take(inside), options)
    if not len(library):
        raise InputError(f"{names}: no measured spectrum is left. Check the library settings.")
    return library
