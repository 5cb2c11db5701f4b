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
from pepcast.data.chemistry.parse_peptides import skip_problems
from pepcast.data.files import file_stem
from pepcast.data.identifications.accept import COLUMNS, accept_entries, unwanted_proteins
from pepcast.data.identifications.align import MIN_SHARED_PEPTIDES, align_runs
from pepcast.data.identifications.annotate import annotate
from pepcast.data.identifications.entries import BLANKS
from pepcast.data.identifications.formats import dia_reports, engine_tables, psm_table
from pepcast.data.identifications.formats.maxquant import SEQUENCE, WINDOWS, read_maxquant
from pepcast.data.identifications.formats.mzidentml import read_mzidentml
from pepcast.data.identifications.formats.pepxml import read_pepxml
from pepcast.data.identifications.ions import checked_ions
from pepcast.data.libraries.library import Fragments, Library
from pepcast.data.libraries.read import is_library, read_library
from pepcast.data.proteome.fasta import is_fasta
from pepcast.data.runs.read import check_run, is_run
from pepcast.data.tables.peptide_list import COLUMNS as LIST
from pepcast.data.tables.peptide_list import read_peptide_list
from pepcast.data.tables.read import TableSource, has_columns, header_names, source_name
from pepcast.data.xml_stream import xml_root
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError

Reader = Callable[..., Library]

_XML_READERS: dict[str, Reader] = {
    "msms_pipeline_analysis": read_pepxml,
    "MzIdentML": read_mzidentml,
}
# The columns that give a table away; the first that fit count.
_TABLE_READERS: list[tuple[tuple[str, ...], Reader]] = [
    *(((name,), dia_reports.read_spectronaut) for name in dia_reports.SPECTRONAUT_PEPTIDE),
    (("Modified.Sequence", "Precursor.Charge", "Q.Value"), dia_reports.read_diann),
    (("Modified.Sequence", "Precursor.Charge", "Run"), dia_reports.read_diann),
    (("peptide", "scannr"), engine_tables.read_sage),
    (("Peptide", "Assigned Modifications"), engine_tables.read_fragpipe),
    (("Sequence", "Accessions", "Conf"), engine_tables.read_proteinpilot),
    (("peptide", "run"), psm_table.read_psm_table),
    *((names, read_maxquant) for names in product(SEQUENCE, ["PEP", "Raw file"])),
    *((names, psm_table.read_psm_table) for names in product(LIST["peptide"], psm_table.MARKS)),
]
_RESULT_TABLES = ("precursors.tsv", "peptides.tsv")


def read_identifications(
    inputs: TableSource | Sequence[TableSource],
    settings: Settings,
    *,
    spectra: Sequence[StrPath] = (),
    align: bool = True,
) -> Library:
    """Read search results, libraries and peptide lists: a row for each accepted PSM, in order.

    Beside a Library's columns there are `run`, `scan` (0 if unknown; in a library, the place of
    the entry), `score`, `pep`, `collision_energy` (NaN if unknown) and `instrument` (""), and
    from MaxQuant's peptides.txt `nterm_window` and `cterm_window`. Fragments are b and y ions,
    each once; a PSM may have none. `align` puts all runs and libraries on the time scale of the
    largest, but never changes a peptide list.
    """
    sources = [inputs] if isinstance(inputs, str | os.PathLike | pd.DataFrame) else list(inputs)
    if not sources:
        raise InputError("No identifications were given. Name at least one file.")
    for path in spectra:
        check_run(path)
    parts, is_list = zip(*(_read(_table_of(source), settings) for source in sources), strict=True)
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
    for name in _RESULT_TABLES:
        if (Path(source) / name).is_file():
            return Path(source) / name
    raise InputError(
        f"{source}: a folder without {' or '.join(_RESULT_TABLES)}. Give the output folder of a "
        "pepcast search, or name a file."
    )


def _read(source: TableSource, settings: Settings) -> tuple[Library, bool]:
    """Read one input, and say whether it is a plain list of peptides."""
    is_folder = not isinstance(source, pd.DataFrame) and Path(source).is_dir()
    if not is_folder and is_library(source):
        return _from_library(source, settings), False
    reader = _reader(source)
    if reader is None:
        return _from_list(source, settings), True
    psms = checked_ions(accept_entries(source_name(source), reader(source), settings))
    if len(psms) == 0:
        ledger.warn(f"{source_name(source)}: holds no identification that can be used.")
    return psms, False


def _reader(source: TableSource) -> Reader | None:
    if not isinstance(source, pd.DataFrame):
        if is_run(source):
            raise InputError(f"{source}: a run, not identifications. Give it with --spectra.")
        if is_fasta(source):
            raise InputError(f"{source}: a FASTA file, not identifications. Give it with --fasta.")
        if root := xml_root(source):
            if root not in _XML_READERS:
                raise InputError(
                    f"{source}: XML of the kind <{root[:40]}>. Export the identifications as "
                    "pepXML, or as mzIdentML 1.1 or later."
                )
            return _XML_READERS[root]
    headers = header_names(source)
    return next((read for names, read in _TABLE_READERS if has_columns(headers, *names)), None)


def _from_library(source: TableSource, settings: Settings) -> Library:
    library = read_library(source, settings.fixed_modifications)
    table = _completed(library.precursors, source).assign(scan=np.arange(1, len(library) + 1))
    reasons = np.where(table["decoy"], "a decoy", unwanted_proteins(table["proteins"]))
    skip_problems(source_name(source), table["peptide"], reasons)
    return checked_ions(replace(library, precursors=table).take(reasons == ""))


def _from_list(source: TableSource, settings: Settings) -> Library:
    table, peptides = read_peptide_list(source, settings.fixed_modifications)
    decoy, charge = table["decoy"].to_numpy(bool), table["charge"].to_numpy()
    ledger.skip(source_name(source), "a decoy", table["text"][decoy], table.index[decoy])
    table = table.assign(mz=mass_to_mz(peptides.masses(), np.where(charge > 0, charge, np.nan)))
    table = _completed(table[~decoy], source).assign(scan=0)
    return Library(table, Fragments.empty(), np.zeros(len(table) + 1, np.int64))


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
    scales = {parts[part].rt_scale for part, run in runs if not align or is_list[part]}
    rt, groups = align_runs(
        table["peptide"], table["rt"].to_numpy(), [timed[runs[key]] for key in movable]
    )
    scales |= {parts[movable[group[0]][0]].rt_scale for group in groups}
    if len(groups) > 1:
        ledger.warn(
            f"{sum(map(len, groups[1:]))} of {len(movable)} runs, such as "
            f"{movable[groups[1][0]][1]!r}, share under {MIN_SHARED_PEPTIDES} peptides with the "
            "rest or elute in another order, and were not aligned. That is sound only if all had "
            "the same gradient."
        )
    scale = scales.pop() if len(scales) == 1 else "unknown"
    return replace(psms, precursors=psms.precursors.assign(rt=rt), rt_scale=scale)
