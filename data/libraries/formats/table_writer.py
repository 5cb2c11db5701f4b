"""Write the libraries of Spectronaut, DIA-NN and OpenSWATH: a row for each fragment."""

import io
import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from pepcast.data import ragged
from pepcast.data.chemistry.masses import LOSSES
from pepcast.data.libraries import spellings
from pepcast.data.libraries.entries import NO_RT
from pepcast.data.libraries.formats.output import Output, Text, join, where
from pepcast.data.libraries.formats.table_reader import (
    DESCRIPTION_COLUMN,
    RT_SCALE_COLUMN,
    SOURCE_RT_COLUMNS,
)
from pepcast.data.libraries.labels import Label, spell_label, spell_labels
from pepcast.data.libraries.library import Library
from pepcast.data.tables.workbook import write_workbook
from pepcast.data.tables.write import write_rows

Columns = dict[str, Text]
# Given a block and the number of peaks before it: the columns of its precursors and of its peaks.
Layout = Callable[[Library, int], tuple[Columns, Columns]]


class LateMobilityError(Exception):
    """The header was written before any precursor had a mobility. Write again, `has_mobility`."""


def write_spectronaut(blocks: Iterable[Library], output: Output) -> None:
    _write(blocks, _spectronaut, ("IonMobility", np.nan), output)


def write_diann(blocks: Iterable[Library], output: Output) -> None:
    _write(blocks, _diann, ("IonMobility", 0), output)


def write_openswath(blocks: Iterable[Library], output: Output) -> None:
    _write(blocks, _openswath, ("PrecursorIonMobility", -1), output)


def _spectronaut(library: Library, _: int) -> tuple[Columns, Columns]:
    table, spelled = library.precursors, spellings.spectronaut(library.peptides)
    precursors: Columns = {
        "ModifiedPeptide": spelled,
        "StrippedPeptide": library.peptides.stripped(),
        "LabeledPeptide": spelled,
        "PrecursorCharge": table["charge"],
        "PrecursorMz": table["mz"],
        **_retention(library, "iRT"),
        "ProteinGroups": table["proteins"],
        "Genes": table["genes"],
        "ReferenceRun": pa.repeat("pepcast", len(table)),
    }
    return precursors, {
        "FragmentMz": library.fragments.mz,
        "RelativeIntensity": library.fragments.intensity,
        **_labels(library, "FragmentNumber", "FragmentCharge"),
    }


def _diann(library: Library, _: int) -> tuple[Columns, Columns]:
    table, spelled = library.precursors, spellings.diann(library.peptides)
    is_unique = (table["proteins"] != "") & ~table["proteins"].str.contains(";", regex=False)
    precursors: Columns = {
        "transition_group_id": join(spelled, table["charge"]),
        "ModifiedPeptide": spelled,
        "FullUniModPeptideName": spelled,
        "PeptideSequence": library.peptides.stripped(),
        "ProForma": table["peptide"],
        "PrecursorCharge": table["charge"],
        "PrecursorMz": table["mz"],
        **_retention(library, "Tr_recalibrated"),
        "UniprotID": table["proteins"],
        "ProteinName": table["proteins"],
        "Genes": table["genes"],
        "Proteotypic": is_unique.astype(np.int8),
    }
    return precursors, {
        "ProductMz": library.fragments.mz,
        "LibraryIntensity": library.fragments.intensity,
        **_labels(library, "FragmentSeriesNumber", "FragmentCharge"),
    }


def _openswath(library: Library, peaks_before: int) -> tuple[Columns, Columns]:
    table, spelled = library.precursors, spellings.openswath(library.peptides)
    name = join(peaks_before + library.offsets[:-1], spelled, table["charge"], separator="_")
    precursors: Columns = {
        "TransitionGroupId": join(where(table["decoy"], "DECOY_"), name),
        "PeptideSequence": library.peptides.stripped(),
        "ModifiedPeptideSequence": spelled,
        "ProForma": table["peptide"],
        "PrecursorCharge": table["charge"],
        "PrecursorMz": table["mz"],
        **_retention(library, "NormalizedRetentionTime"),
        "ProteinId": table["proteins"],
        "GeneName": table["genes"],
        "Decoy": table["decoy"].astype(np.int8),
    }
    return precursors, {
        "TransitionId": peaks_before + np.arange(len(library.fragments)),
        "ProductMz": library.fragments.mz,
        "LibraryIntensity": library.fragments.intensity,
        "Annotation": spell_labels(library.fragments, spell_label),
        **_labels(library, "FragmentSeriesNumber", "ProductCharge"),
    }


def _retention(library: Library, column: str) -> Columns:
    """These programs need a number in every row."""
    rt = library.precursors["rt"]
    scale = pa.array([library.rt_scale, NO_RT]).take(rt.isna().to_numpy(np.int8))
    return {column: rt.fillna(0), RT_SCALE_COLUMN: scale}


def _labels(library: Library, number: str, charge: str) -> Columns:
    parts: dict[str, Callable[[Label], str]] = {
        "FragmentType": lambda label: chr(label[0]),
        number: lambda label: str(label[1]),
        charge: lambda label: str(label[2]),
        "FragmentLossType": lambda label: LOSSES[label[3]] or "noloss",
    }
    return {name: spell_labels(library.fragments, spell) for name, spell in parts.items()}


def _write(
    blocks: Iterable[Library], layout: Layout, mobility: tuple[str, float], output: Output
) -> None:
    """`mobility` is the name of that column, and what its program takes for an unknown value."""
    laid_out = _laid_out(blocks, layout, *mobility, output)
    name = output.name.lower().removesuffix(".gz")
    if name.endswith(".xlsx"):
        write_workbook(itertools.starmap(_table, laid_out), output.scratch, output.name)
    else:
        output.write_text(_lines(laid_out, "," if name.endswith(".csv") else "\t"))


def _laid_out(
    blocks: Iterable[Library], layout: Layout, mobility: str, unknown: float, output: Output
) -> Iterator[tuple[Columns, Columns, ragged.Offsets]]:
    peaks_before, has_mobility, has_source, is_described = 0, False, False, False
    for library in blocks:
        precursors, peaks = layout(library, peaks_before)
        table, values = library.precursors, library.precursors["ion_mobility"]
        if peaks_before == 0:
            has_mobility = output.has_mobility or bool(values.notna().any())
            has_source, is_described = "source_rt" in table, "description" in table
        if is_described:
            precursors[DESCRIPTION_COLUMN] = table.get("description", pa.repeat("", len(table)))
        if has_source:
            precursors |= {
                header: table.get(name, pa.nulls(len(table), pa.float64()))
                for name, (header,) in SOURCE_RT_COLUMNS.items()
            }
        if has_mobility:
            precursors[mobility] = values.fillna(unknown)
        elif values.notna().any():
            raise LateMobilityError
        yield precursors, peaks, library.offsets
        peaks_before += len(library.fragments)


def _lines(
    blocks: Iterable[tuple[Columns, Columns, ragged.Offsets]], separator: str
) -> Iterator[Text]:
    for index, (precursors, peaks, offsets) in enumerate(blocks):
        if index == 0:
            yield separator.join([*precursors, *peaks]) + "\n"
        # The cells of a precursor are formatted once, not once for each of its fragments.
        starts = _row_starts(precursors, separator).take(ragged.row_of_each(offsets))
        *inner, last = peaks.values()
        yield join(starts, *inner, join(last, "\n"), separator=separator)


def _table(precursors: Columns, peaks: Columns, offsets: ragged.Offsets) -> pa.Table:
    table = _arrow(precursors).take(ragged.row_of_each(offsets))
    for name, column in peaks.items():
        cells = pa.array(column)
        is_count = name.endswith(("Number", "Charge"))
        table = table.append_column(name, cells.cast(pa.int64()) if is_count else cells)
    return table


def _arrow(columns: Columns) -> pa.Table:
    return pa.table({n: pa.array(c) if isinstance(c, pd.Series) else c for n, c in columns.items()})


def _row_starts(columns: Columns, separator: str) -> pa.Array:
    text = io.BytesIO()
    write_rows(_arrow(columns), text, separator, header=False)
    return pa.array(text.getvalue().split(b"\n")[:-1], pa.large_string())
