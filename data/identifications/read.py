"""Read identifications of any format, which is told by content."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.file_format import Kind, format_of
from pepcast.data.file_kinds import require_kind
from pepcast.data.files import file_stem
from pepcast.data.identifications.accept import (
    COLUMNS,
    accept_entries,
    skip_rows,
    unwanted_proteins,
)
from pepcast.data.identifications.align import align_runs, on_other_gradient
from pepcast.data.identifications.annotate import annotate
from pepcast.data.identifications.entries import BLANKS
from pepcast.data.identifications.formats import dia_reports, engine_tables, fragpipe, psm_table
from pepcast.data.identifications.formats.maxquant import WINDOWS, read_maxquant
from pepcast.data.identifications.formats.metamorpheus import read_metamorpheus
from pepcast.data.identifications.ions import checked_ions
from pepcast.data.libraries.library import Fragments, Library
from pepcast.data.libraries.read import is_library, read_library
from pepcast.data.runs.read import check_run, is_run
from pepcast.data.tables import programs
from pepcast.data.tables.peptide_list import COLUMNS as LIST
from pepcast.data.tables.peptide_list import read_peptide_list
from pepcast.data.tables.read import TableSource, has_columns, header_names, numbers, source_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.outputs.folder import find_result
from pepcast.runtime.outputs.record import RUN_RECORD

Reader = Callable[..., Library]

_TABLE_READERS: dict[str, Reader] = {
    programs.SPECTRONAUT.description: dia_reports.read_spectronaut,
    programs.DIANN.description: dia_reports.read_diann,
    programs.SKYLINE.description: dia_reports.read_skyline,
    programs.SAGE.description: engine_tables.read_sage,
    programs.PROTEINPILOT.description: engine_tables.read_proteinpilot,
    programs.DISCOVERER.description: engine_tables.read_discoverer,
    programs.FRAGPIPE.description: fragpipe.read_psms,
    programs.FRAGPIPE_IONS.description: fragpipe.read_ions,
    programs.METAMORPHEUS.description: read_metamorpheus,
    programs.MAXQUANT.description: read_maxquant,
}
_WANTED = "a search result, a spectral library or a list of peptides"
_ADVICE = {
    Kind.RUN: "Give a run with --spectra.",
    Kind.FASTA: "Give proteins with --fasta.",
    Kind.OTHER: "Export the identifications as a table, as pepXML, or as mzIdentML 1.1 or later.",
}
_OTHER_GRADIENT = (
    "elute in another order or over another span than the rest, so their times are not used. "
    "Give such a run alone."
)
_FRACTION = "cannot be aligned to the rest, and keep their times, as fractions on one gradient."
_SEARCHES = ("search dia", "search ms1")
_RESULT_TABLES = ("precursors.tsv", "peptides.tsv")


def read_identifications(
    inputs: TableSource | Sequence[TableSource],
    settings: Settings,
    *,
    spectra: Sequence[StrPath] = (),
    align: bool = True,
) -> Library:
    """Read search results, libraries and peptide lists: a row for each accepted PSM, in order.

    Beside a Library's columns there are `run`, `scan` (0 if unknown; in a library, the number
    of the entry), `score`, `pep`, `collision_energy`, `intensity` (NaN if unknown), `instrument`
    (""), a list's `level`, and from MaxQuant's peptides.txt `nterm_window` and `cterm_window`.
    Fragments are b and y ions, each once; a PSM may have none. `align` puts all runs and
    libraries on the time scale of the largest, but never changes a peptide list.
    """
    sources = [inputs] if isinstance(inputs, str | os.PathLike | pd.DataFrame) else list(inputs)
    if not sources:
        raise InputError("No identifications were given. Name at least one file.")
    for path in spectra:
        check_run(path)
    tables = [table for source in sources for table in _by_run(_table_of(source))]
    parts, is_list = zip(*(_read(table, settings) for table in tables), strict=True)
    if not any(map(len, parts)):
        raise InputError(f"{source_name(sources[0])}: holds no identification that can be used.")
    psms = Library.concat(parts)
    if spectra:
        psms = annotate(psms, spectra, settings.psms)
    table = psms.precursors.drop(columns="spectrum").fillna(dict.fromkeys(WINDOWS, ""))
    psms = _with_times(replace(psms, precursors=table), parts, is_list, align=align)
    ledger.keep("identifications", len(psms))
    return psms


def _table_of(source: TableSource) -> TableSource:
    if isinstance(source, pd.DataFrame) or not Path(source).is_dir() or is_run(source):
        return source
    folder = Path(source)
    # A folder may hold the results of several commands, and the user's files beside them.
    search = find_result(folder, *_SEARCHES) if (folder / RUN_RECORD).is_file() else None
    for name in _RESULT_TABLES:
        if search is None and (folder / name).is_file():
            return folder / name
        if search is not None and name in search.names:
            return search.path(name)
    raise InputError(
        f"{source}: a folder without {' or '.join(_RESULT_TABLES)}. Give the output folder of a "
        "pepcast search, or name a file."
    )


def _by_run(source: TableSource) -> list[TableSource]:
    """What `pepcast.read_identifications` gives is read as a library: one for each run's times."""
    if isinstance(source, pd.DataFrame) and "run" in source and len(source) and is_library(source):
        return [rows for _, rows in source.groupby("run", sort=False, dropna=False)]
    return [source]


def _read(source: TableSource, settings: Settings) -> tuple[Library, bool]:
    """Read one input, and tell whether it is a plain list of peptides."""
    require_kind(source, Kind.TABLE | Kind.IDENTIFICATIONS | Kind.LIBRARY, _WANTED, _ADVICE)
    if is_library(source):
        return _from_library(source, settings), False
    reader = _reader(source)
    if reader is None:
        return _from_list(source, settings), True
    psms = checked_ions(accept_entries(source_name(source), reader(source), settings))
    if len(psms) == 0:
        ledger.warn(f"{source_name(source)}: holds no identification that can be used.")
    return psms, False


def _reader(source: TableSource) -> Reader | None:
    require_kind(source, Kind.TABLE | Kind.IDENTIFICATIONS, _WANTED, _ADVICE)
    name = "" if isinstance(source, pd.DataFrame) else format_of(source).name
    if name in ("mzidentml", "pepxml"):
        # pyteomics takes a second to import.
        from pepcast.data.identifications.formats import mzidentml, pepxml

        return mzidentml.read_mzidentml if name == "mzidentml" else pepxml.read_pepxml
    headers, program = header_names(source), programs.program_of(source)
    # A table of ours may have a column PEP beside its sequences, as MaxQuant's have.
    is_ours = program in (None, programs.MAXQUANT) and has_columns(headers, "peptide", "run")
    if program is not None and not is_ours:
        return _TABLE_READERS[program.description]
    marks = product(LIST["peptide"], psm_table.MARKS)
    return psm_table.read_psm_table if any(has_columns(headers, *m) for m in marks) else None


def _from_library(source: TableSource, settings: Settings) -> Library:
    library = read_library(source, settings.fixed_modifications)
    table = _completed(library.precursors, source).assign(scan=np.arange(1, len(library) + 1))
    reasons = np.where(table["decoy"], "a decoy", unwanted_proteins(table["proteins"]))
    skip_rows(source_name(source), table["peptide"], reasons)
    return checked_ions(replace(library, precursors=table).take(reasons == ""))


def _from_list(source: TableSource, settings: Settings) -> Library:
    table, peptides = read_peptide_list(source, settings.fixed_modifications)
    rt_scale = table.attrs.pop("rt_scale")
    decoy, charge = table["decoy"].to_numpy(bool), table["charge"].to_numpy()
    ledger.skip(
        source_name(source), "a decoy", table["text"][decoy], table.index[decoy], routine=True
    )
    table = table.assign(mz=mass_to_mz(peptides.masses(), np.where(charge > 0, charge, np.nan)))
    table = table[~decoy]
    signals = {
        name: numbers(table[name], source) for name in ("intensity", "level") if name in table
    }
    table = _completed(table, source).assign(scan=0, **signals)
    return Library(table, Fragments.empty(), np.zeros(len(table) + 1, np.int64), rt_scale)


def _completed(table: pd.DataFrame, source: TableSource) -> pd.DataFrame:
    blanks = {name: BLANKS[name] for name in COLUMNS if name not in table}
    table = table.assign(**blanks | {"run": file_stem(source_name(source))})
    return table[COLUMNS].reset_index(drop=True)


def _with_times(
    psms: Library, parts: Sequence[Library], is_list: Sequence[bool], *, align: bool
) -> Library:
    """Align the runs, and name the scale that the times are then on."""
    table = psms.precursors.assign(part=np.repeat(np.arange(len(parts)), list(map(len, parts))))
    timed = np.flatnonzero(table["rt"].notna())
    runs = table.iloc[timed].groupby(["part", "run"]).indices
    movable = [key for key in runs if align and not is_list[key[0]]]
    # Each row's scale: that of its file, or of the run that it is aligned to.
    scales = np.array([part.rt_scale for part in parts], object)[table["part"]]
    rt, groups = align_runs(
        table["peptide"], table["rt"].to_numpy(), [timed[runs[key]] for key in movable]
    )
    rows = [np.concatenate([timed[runs[movable[run]]] for run in group]) for group in groups]
    apart: dict[str, list[str]] = {}
    for number, (group, own) in enumerate(zip(groups, rows, strict=True)):
        part, run = movable[group[0]]
        if number and on_other_gradient(table["peptide"], rt, own, rows[0]):
            rt[own] = np.nan
            apart.setdefault(_OTHER_GRADIENT, []).append(run)
        else:
            scales[own] = parts[part].rt_scale
            if number:
                apart.setdefault(_FRACTION, []).append(run)
    for finding, names in apart.items():
        ledger.warn(f"{len(names)} of {len(movable)} runs, such as {names[0]!r}, {finding}")
    counts = pd.Series(scales[np.isfinite(rt)]).value_counts()
    if align and {"iRT", "minutes"} <= set(counts.index):
        lesser = counts[["iRT", "minutes"]].idxmin()
        rt[scales == lesser] = np.nan
        ledger.warn(
            f"{counts.pop(lesser):,} times in {lesser} are left out: most are on another scale."
        )
    scale = counts.index[0] if len(counts) == 1 else "unknown"
    return replace(psms, precursors=psms.precursors.assign(rt=rt), rt_scale=scale)
