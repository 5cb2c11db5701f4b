"""Read a given library, a block at a time if it is large, and complete it for a search."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.formats.native import read_header
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import iter_library, read_library, read_provenance
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.tables.read import TableSource, source_name
from pepcast.runtime.digest import checksum
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.search.dia.assays import without_placeholders
from pepcast.search.dia.library.decoys import (
    DecoyAdder,
    DecoyMaker,
    has_fair_decoys,
    with_fair_times,
)
from pepcast.search.dia.library.searchable import WHOLE_FILE_BYTES, in_blocks, in_mz_order

Blocks = Callable[[], Iterable[Library]]


def completed_library(
    source: TableSource, models: StrPath | None, settings: Settings, scratch: Path
) -> tuple[Iterable[Library], str]:
    """The library with fair decoys and any entrapment, and where its decoys are from."""
    blocks = _blocks(source, settings, scratch)
    fair = has_fair_decoys(source_name(source), (block.precursors["decoy"] for block in blocks()))
    if fair and settings.dia.entrapment is None:
        return blocks(), "from the library"
    adder = DecoyAdder.of(blocks(), fair, settings.seed)
    maker, kind = _decoy_maker(adder.sample, models, settings)

    def completed() -> Iterator[Library]:
        shuffled = settings.dia.entrapment == "shuffled"
        yield from adder.completed(blocks(), maker, shuffled_entrapment=shuffled)
        if settings.dia.entrapment is not None and not shuffled:
            foreign = _foreign(settings.dia.entrapment, adder, models, settings)
            yield from adder.with_decoys_as_entrapment(foreign, maker)

    return completed(), "from the library" if fair else kind


def fastas_of(source: TableSource | None) -> list[Path]:
    """The FASTA files that pepcast predicted a library from, where they are still as they were."""
    named = [] if source is None else read_provenance(source).get("fasta", [])
    try:
        files = {Path(each["path"]): each["sha256"] for each in named}
    except (KeyError, TypeError):
        return []
    return [path for path, sha256 in files.items() if path.is_file() and checksum(path) == sha256]


def _blocks(source: TableSource, settings: Settings, scratch: Path) -> Blocks:
    """A way to go through the library several times, for which it is parsed only once."""
    fixed = settings.fixed_modifications
    if isinstance(source, pd.DataFrame) or Path(source).stat().st_size <= WHOLE_FILE_BYTES:
        whole = _tidied(read_library(source, fixed))
        return lambda: in_blocks([whole])
    native = Path(source)
    if read_header(source) is None:
        write_library(iter_library(source, fixed), native := scratch / "given.parquet", NATIVE)
    return lambda: map(_tidied, in_blocks(iter_library(native, fixed)))


def _tidied(library: Library) -> Library:
    """So that what is made for it depends neither on its order nor on its placeholders."""
    return in_mz_order(replace(library, precursors=without_placeholders(library.precursors)))


def _decoy_maker(
    targets: Library, models: StrPath | None, settings: Settings
) -> tuple[DecoyMaker, str]:
    if settings.dia.decoys != "borrowed":
        # Only here, as it loads torch.
        from pepcast.predict.library.extend import LibraryExtender

        extender = LibraryExtender(targets, models, settings)
        if settings.dia.decoys == "predicted" or extender.reproduces_library():
            return partial(with_fair_times, extender.decoys), "predicted"
    return decoy_library, "shuffled, with their targets' intensities"


def _foreign(fasta: str, adder: DecoyAdder, models: StrPath | None, settings: Settings) -> Library:
    from pepcast.predict.library.extend import LibraryExtender
    from pepcast.workflows.library.inputs import list_precursors

    extender = LibraryExtender(adder.sample, models, settings)
    table = list_precursors([fasta], extender.models, extender.settings)
    return extender.foreign(table, adder.sequences)
