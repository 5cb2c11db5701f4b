"""Write a library in any format, a block at a time."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pepcast.data.chemistry.modifications import Modification
from pepcast.data.libraries.entries import COLUMNS, RT_SCALES
from pepcast.data.libraries.export import Export, ToIrt, Written
from pepcast.data.libraries.formats.blib import write_blib
from pepcast.data.libraries.formats.dlib import write_dlib
from pepcast.data.libraries.formats.mgf import write_mgf
from pepcast.data.libraries.formats.msp import write_msp
from pepcast.data.libraries.formats.native import write_native
from pepcast.data.libraries.formats.output import Output
from pepcast.data.libraries.formats.proteinpilot import write_proteinpilot
from pepcast.data.libraries.formats.table_writer import (
    write_diann,
    write_openswath,
    write_spectronaut,
)
from pepcast.data.libraries.library import Library
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath, atomic_path


@dataclass(frozen=True)
class LibraryFormat:
    name: str
    write: Callable[[Iterable[Library], Output], None]
    extensions: tuple[str, ...]
    # Whether its program searches the decoys in the file. The others make their own, or need none.
    wants_decoys: bool = False
    # Whether its program can score nothing without them.
    needs_decoys: bool = False
    takes_rt_for_minutes: bool = False
    # The scales of time that its program reads rightly. Others are put on the iRT scale.
    rt_scales: tuple[str, ...] = RT_SCALES
    # Whether a precursor must have a time, so that a missing one is written as 0.
    needs_rt: bool = False
    # The columns of the precursors that it stores. The native format stores any.
    columns: frozenset[str] = frozenset(COLUMNS)
    # Whether a precursor may have several spectra.
    holds_repeats: bool = False
    # Whether a peak may be other than a b or y ion.
    holds_any_peak: bool = True
    # Text may be gzipped.
    is_text: bool = True
    holds_modification: Callable[[Modification], bool] = lambda _: True


def _has_accession(modification: Modification) -> bool:
    return modification.unimod is not None


def _has_plain_name(modification: Modification) -> bool:
    return _has_accession(modification) and not re.search("[ /,]", modification.name)


def _has_formula(modification: Modification) -> bool:
    return modification.composition is not None


_TABLES = (".tsv", ".csv", ".txt", ".xls", ".xlsx")
# Of formats that share an extension, the first is the default.
FORMATS = {
    format.name: format
    for format in (
        LibraryFormat("native", write_native, (".parquet",), wants_decoys=True, is_text=False),
        LibraryFormat(
            "spectronaut",
            write_spectronaut,
            _TABLES,
            rt_scales=("iRT",),
            needs_rt=True,
            holds_any_peak=False,
        ),
        LibraryFormat(
            "skyline",
            write_blib,
            (".blib",),
            takes_rt_for_minutes=True,
            rt_scales=("iRT", "minutes"),
            is_text=False,
        ),
        LibraryFormat(
            "proteinpilot",
            write_proteinpilot,
            (".xml",),
            takes_rt_for_minutes=True,
            needs_rt=True,
            columns=frozenset(COLUMNS) - {"proteins", "genes", "ion_mobility"},
            holds_repeats=True,
            holds_modification=_has_formula,
        ),
        LibraryFormat(
            "diann",
            write_diann,
            _TABLES,
            needs_rt=True,
            holds_any_peak=False,
            holds_modification=_has_accession,
        ),
        LibraryFormat(
            "openswath",
            write_openswath,
            _TABLES,
            wants_decoys=True,
            needs_decoys=True,
            rt_scales=("iRT",),
            needs_rt=True,
            holds_any_peak=False,
        ),
        LibraryFormat(
            "msp",
            write_msp,
            (".msp",),
            columns=frozenset([*COLUMNS, "collision_energy"]),
            holds_repeats=True,
            holds_modification=_has_plain_name,
        ),
        LibraryFormat("mgf", write_mgf, (".mgf",), wants_decoys=True, holds_repeats=True),
        LibraryFormat(
            "dlib",
            write_dlib,
            (".dlib",),
            needs_rt=True,
            columns=frozenset(COLUMNS) - {"ion_mobility"},
            is_text=False,
        ),
    )
}
NATIVE = FORMATS["native"]
_KNOWN_EXTENSIONS = {
    *(extension for format in FORMATS.values() for extension in format.extensions),
    *(".elib", ".speclib", ".sptxt", ".pqp", ".traml", ".kit", ".hdf", ".json", ".zip"),
    *(".fasta", ".mzml", ".mzxml"),
}


def choose_format(path: StrPath, name: str | None = None) -> LibraryFormat:
    """The format of this `name`; without one, that of the extension."""
    file = Path(path).name.lower()
    by_extension = [f for f in FORMATS.values() if file.removesuffix(".gz").endswith(f.extensions)]
    if name is None and not by_extension:
        raise InputError(
            f"{path}: the extension names no library format. Use .parquet, .tsv, .blib, "
            f".group.xml, .msp, .mgf or .dlib, or give the format: {', '.join(FORMATS)}."
        )
    if name is not None and name.lower() not in FORMATS:
        raise InputError(f"{name!r} is no library format. Choose from {', '.join(FORMATS)}.")
    format = by_extension[0] if name is None else FORMATS[name.lower()]
    if file.endswith(".gz") and (not format.is_text or file.endswith(".xlsx.gz")):
        raise InputError(f"{path}: a {format.name} library cannot be gzipped. Leave out .gz.")
    return format


def check_modifications(format: LibraryFormat, modifications: Iterable[Modification]) -> None:
    """Refuse a modification that the format cannot spell."""
    for modification in modifications:
        if not format.holds_modification(modification):
            others = [f.name for f in FORMATS.values() if f.holds_modification(modification)]
            raise InputError(
                f"The {format.name} format cannot hold the modification {modification.name}. "
                f"Use a Unimod modification in its place, or another format: {', '.join(others)}."
            )


def write_library(
    blocks: Library | Iterable[Library],
    path: StrPath,
    format: LibraryFormat,
    provenance: Mapping[str, Any] | None = None,
    to_irt: ToIrt | None = None,
    *,
    has_mobility: bool = False,
) -> Written:
    """Write atomically. What the format has no place for is left out, and reported.

    Only the native format stores `provenance`, which may be anything that JSON can hold. `to_irt`
    is called only for times that the format's program would misread.
    """
    export = Export(path, to_irt)
    prepared = _prepared([blocks] if isinstance(blocks, Library) else blocks, format, export)
    with atomic_path(path) as scratch:
        first = next(prepared, None)
        if first is None:
            raise InputError(
                f"{path}: no precursor is left to write in the {format.name} format. Check the "
                "input and the settings, or choose another format."
            )
        output = Output(scratch, Path(path).name, provenance or {}, export.written, has_mobility)
        format.write(itertools.chain([first], prepared), output)
    _warn(path, format, export.written)
    return export.written


def _prepared(
    blocks: Iterable[Library], format: LibraryFormat, export: Export
) -> Iterator[Library]:
    for library in filter(len, blocks):
        if format is NATIVE:
            yield export.counted(library)
            continue
        # A program whose format has no descriptions takes them from the FASTA.
        export.note_columns_left_out(library, format.columns | {"description"})
        if library.rt_scale not in format.rt_scales:
            library = export.on_irt_scale(library)
        for part in export.parts(library):
            if not format.wants_decoys:
                part = export.without_decoys(part)
            part = export.with_peaks(part, any_kind=format.holds_any_peak)
            if not format.holds_repeats:
                part = export.without_repeats(part)
            if len(part):
                check_modifications(format, part.peptides.modifications())
                yield export.counted(part)


def _warn(path: StrPath, format: LibraryFormat, written: Written) -> None:
    if written.peaks_left_out:
        ledger.warn(
            f"{path}: left out {written.peaks_left_out:,} peaks that are no b or y ion, plain or "
            f"less H2O, NH3 or H3PO4. The {format.name} format must name every peak."
        )
    if written.columns_left_out:
        ledger.warn(
            f"{path}: left out {', '.join(written.columns_left_out)}, for which the {format.name} "
            "format has no place."
        )
    if written.without_rt and format is not NATIVE:
        filled = " The format needs one, so a blank is written as 0." if format.needs_rt else ""
        ledger.warn(f"{path}: {written.without_rt:,} precursors have no retention time.{filled}")
    if format.takes_rt_for_minutes and written.rt_scales - {"minutes"} and not written.irt_anchors:
        scale = "iRT" if "iRT" in written.rt_scales else "of an unknown scale"
        ledger.warn(
            f"{path}: the retention times are {scale}, and Skyline will take them for minutes. "
            "Build the library with --calibrate, or use them in Skyline only as iRT."
        )
    extension = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    if extension in _KNOWN_EXTENSIONS and extension not in format.extensions:
        ledger.warn(
            f"{path}: holds a library in the {format.name} format, whatever its name says. "
            f"Programs that go by the name expect it to end in {format.extensions[0]}."
        )
