"""Write a spectral library in another format."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data.libraries.export import Written
from pepcast.data.libraries.formats.table_writer import LateMobilityError
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import iter_library, read_provenance, unread_columns
from pepcast.data.libraries.write import NATIVE, LibraryFormat, choose_format, write_library
from pepcast.data.proteome.enzymes import enzyme
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.tables.read import TableSource, source_name
from pepcast.runtime import ledger
from pepcast.runtime.digest import checksum
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.progress import track
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.jobs import as_list, file_job

if TYPE_CHECKING:
    from pepcast.predict.library.irt import IrtScale

_MOST_NAMED = 20


def convert_library(
    library: TableSource,
    output: StrPath,
    *,
    format: str | None = None,
    fasta: StrPath | Iterable[StrPath] | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Write `library` to `output`, in the named format or else that of the extension.

    Decoys are left out where the format's program makes its own, and added for OpenSWATH if the
    library has none. Times go on the iRT scale where the program reads no other. With `fasta`, each
    target gets the proteins, genes and descriptions that it has there. Returns the counts of what
    was written.
    """
    resolved = load_settings(settings)
    target = choose_format(output, format)
    sources, fastas = as_list(library), as_list(fasta)
    if len(sources) != 1:
        raise InputError(f"convert takes one library, not {len(sources)}. Convert them one by one.")
    with file_job(output, [*sources, *fastas], command="convert", settings=resolved) as record:
        write = partial(_write, _Source(sources[0], fastas, resolved), output, target, resolved)
        try:
            with ledger.recording() as attempt:
                written = write(has_mobility=False)
        except LateMobilityError:
            attempt = ledger.Ledger()
            written = write(has_mobility=True)
        finally:
            ledger.replay(attempt)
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


class _Source:
    """The library to convert, with the proteins of any FASTA files."""

    def __init__(self, table: TableSource, fastas: list[StrPath], settings: Settings) -> None:
        self.table, self._settings = table, settings
        self.provenance = read_provenance(table)
        self._proteins = read_fasta(fastas) if fastas else None
        if fastas:
            self.provenance["fasta"] = [
                {"path": str(Path(path).resolve()), "sha256": checksum(Path(path))}
                for path in fastas
            ]

    def blocks(self) -> Iterator[Library]:
        blocks = iter_library(self.table, self._settings.fixed_modifications)
        if self._proteins is None:
            return blocks
        # These load numba.
        from pepcast.data.libraries.proteins import with_proteins
        from pepcast.data.proteome.contaminants import with_contaminants

        proteins = self._proteins
        if self._settings.library.contaminants:
            proteins = with_contaminants(proteins)
        return with_proteins(blocks, proteins, enzyme(self._settings.digest.enzyme))


def _write(
    source: _Source,
    output: StrPath,
    target: LibraryFormat,
    settings: Settings,
    *,
    has_mobility: bool,
) -> Written:
    provenance, times = source.provenance, _LibraryTimes(source.table, settings)
    blocks = source.blocks()
    if target.needs_decoys:
        blocks = _with_decoys(source, settings, times.filled)
    elif target.needs_rt:
        blocks = map(times.filled, blocks)
    wanted = settings.library.ion_mobility
    # A native library has predicted mobilities, whichever instrument it is for.
    is_spare = target is not NATIVE and provenance.get("for_timstof") is False
    if wanted:
        blocks = (_with_mobility(block, settings) for block in blocks)
    elif wanted is False or (wanted is None and is_spare):
        blocks = map(_without_mobility, blocks)
    blocks = track(blocks, "Converting")
    return write_library(blocks, output, target, provenance, times.irt, has_mobility=has_mobility)


def _with_mobility(block: Library, settings: Settings) -> Library:
    """OpenSWATH refuses a timsTOF's runs if any precursor lacks one."""
    if block.precursors["ion_mobility"].notna().all():
        return block
    # These load torch.
    from pepcast.models.store import load_models
    from pepcast.predict.calibration import Calibration
    from pepcast.predict.library.measured import with_all_mobilities

    return with_all_mobilities(block, load_models(), Calibration(), settings)[0]


def _without_mobility(block: Library) -> Library:
    return replace(block, precursors=block.precursors.assign(ion_mobility=np.nan))


class _LibraryTimes:
    """Reads the library once more, and loads torch, only if its times will not do as they are."""

    def __init__(self, source: TableSource, settings: Settings) -> None:
        self._source, self._settings = source, settings

    def irt(self, block: Library) -> NDArray[np.float64]:
        return self._fitted[0](block)

    def filled(self, block: Library) -> Library:
        if block.precursors["rt"].notna().all():
            return block
        ledger.warn(
            f"{source_name(self._source)}: some precursors have no retention time. The format "
            "needs one, so they get a predicted one."
        )
        scale, name = self._fitted
        return scale.with_all_times(block, name)

    @cached_property
    def _fitted(self) -> tuple["IrtScale", str]:
        from pepcast.predict.library.irt import IrtScale, sampled_anchors

        with ledger.muted():
            blocks = iter_library(self._source, self._settings.fixed_modifications)
            anchors = sampled_anchors(blocks)
        name = anchors["scale"].iloc[0] if len(anchors) else "iRT"
        return IrtScale(lambda: anchors, self._settings.predict), name


def _with_decoys(
    source: _Source, settings: Settings, timed: Callable[[Library], Library]
) -> Iterator[Library]:
    """Yield the library; if it turns out to have no decoys, read it again to make them."""
    # These load numba, which no other conversion needs.
    from pepcast.data.chemistry.sequence_keys import sequence_keys
    from pepcast.data.libraries.decoy_spectra import decoy_library

    keys, has_decoys = [], False
    for block in map(timed, source.blocks()):
        has_decoys |= bool(block.precursors["decoy"].any())
        keys.append(np.unique(sequence_keys(block.peptides)))
        yield block
    if has_decoys:
        return
    ledger.warn(
        "The library has no decoys, so shuffled ones were added, with the targets' spectra."
    )
    targets = np.unique(np.concatenate(keys))
    again = map(timed, source.blocks())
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
