"""Write a spectral library in another format."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from pepcast.conf.schema import Settings
from pepcast.data.libraries.export import ToIrt, Written
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import iter_library, read_provenance, unread_columns
from pepcast.data.libraries.write import NATIVE, LibraryFormat, choose_format, write_library
from pepcast.data.tables.read import TableSource, source_name
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError
from pepcast.runtime.progress import track
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.jobs import as_list, file_job

_MOST_NAMED = 20


def convert_library(
    library: TableSource,
    output: StrPath,
    *,
    format: str | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Write `library` to `output`, in the named format or else that of the extension.

    Decoys are left out where the format's program makes its own, and added for OpenSWATH if the
    library has none. Times go on the iRT scale where the program reads no other. Returns the
    counts of what was written.
    """
    resolved = load_settings(settings)
    target = choose_format(output, format)
    sources = as_list(library)
    if len(sources) != 1:
        raise InputError(f"convert takes one library, not {len(sources)}. Convert them one by one.")
    with file_job(output, sources, command="convert", settings=resolved) as record:
        if target.needs_decoys:
            blocks = _with_decoys(sources[0], resolved)
        else:
            blocks = iter_library(sources[0], resolved.fixed_modifications)
        provenance = read_provenance(sources[0])
        mobility = resolved.library.ion_mobility
        if mobility is None and target is not NATIVE and provenance.get("for_timstof") is False:
            mobility = False
        if mobility is False:
            blocks = map(_without_mobility, blocks)
        to_irt = _to_irt(sources[0], resolved)
        written = write_library(track(blocks, "Converting"), output, target, provenance, to_irt)
        unread = unread_columns(sources[0])
        if unread:
            more = f" and {len(unread) - _MOST_NAMED} more" if len(unread) > _MOST_NAMED else ""
            ledger.warn(
                f"{source_name(sources[0])}: these columns are not carried over: "
                f"{', '.join(unread[:_MOST_NAMED])}{more}."
            )
    return {
        "headline": _headline(written, target, output),
        "output": str(output),
        "format": target.name,
        "precursors": written.precursors,
        "decoys": written.decoys,
        "decoys_left_out": written.decoys_left_out,
        "columns_left_out": [*unread, *written.columns_left_out],
        "fragments": written.fragments,
        "skipped": sum(record.skipped_counts().values()),
        "warnings": record.warnings,
    }


def _without_mobility(block: Library) -> Library:
    return replace(block, precursors=block.precursors.assign(ion_mobility=np.nan))


def _to_irt(source: TableSource, settings: Settings) -> ToIrt:
    @cache
    def scale() -> ToIrt:
        # This loads torch, which a library in iRT does not need.
        from pepcast.predict.library.irt import IrtScale, sampled_anchors

        with ledger.muted():
            anchors = sampled_anchors(iter_library(source, settings.fixed_modifications))
        return IrtScale(lambda: anchors, settings.predict)

    return lambda block: scale()(block)


def _with_decoys(source: TableSource, settings: Settings) -> Iterator[Library]:
    """Yield the library; if it turns out to have no decoys, read it again to make them."""
    # These load numba, which no other conversion needs.
    from pepcast.data.chemistry.sequence_keys import sequence_keys
    from pepcast.data.libraries.decoy_spectra import decoy_library

    keys, has_decoys = [], False
    for block in iter_library(source, settings.fixed_modifications):
        has_decoys |= bool(block.precursors["decoy"].any())
        keys.append(np.unique(sequence_keys(block.peptides)))
        yield block
    if has_decoys:
        return
    ledger.warn(
        "The library has no decoys, so shuffled ones were added, with the targets' spectra."
    )
    targets = np.unique(np.concatenate(keys))
    again = iter_library(source, settings.fixed_modifications)
    for _ in keys:
        # The first reading has reported what is skipped.
        with ledger.muted():
            block = next(again)
        yield decoy_library(block, settings.seed, targets)


def _headline(written: Written, target: LibraryFormat, output: StrPath) -> list[str]:
    decoys = f" and {written.decoys:,} decoys" if written.decoys else ""
    lines = [
        f"Wrote {written.precursors - written.decoys:,} precursors{decoys}, with "
        f"{written.fragments:,} fragments, to {output} in the {target.name} format."
    ]
    if written.decoys_left_out:
        lines.append(f"Left out {written.decoys_left_out:,} decoys, as this format takes none.")
    return lines + written.remarks()
