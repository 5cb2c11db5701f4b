"""Write the libraries of Spectronaut, DIA-NN and OpenSWATH: a row for each fragment."""

import io
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from pepcast.data import ragged
from pepcast.data.chemistry.masses import LOSSES
from pepcast.data.libraries import spellings
from pepcast.data.libraries.entries import NO_RT
from pepcast.data.libraries.formats.output import Output, Text, join, where
from pepcast.data.libraries.formats.table_reader import RT_SCALE_COLUMN
from pepcast.data.libraries.labels import Label, spell_label, spell_labels
from pepcast.data.libraries.library import Library
from pepcast.data.tables.write import write_rows

Columns = dict[str, Text]
# Given a block and the number of peaks before it: the columns of its precursors and of its peaks.
Layout = Callable[[Library, int], tuple[Columns, Columns]]


def write_spectronaut(blocks: Iterable[Library], output: Output) -> None:
    output.write_text(_lines(blocks, _spectronaut, output))


def write_diann(blocks: Iterable[Library], output: Output) -> None:
    output.write_text(_lines(blocks, _diann, output))


def write_openswath(blocks: Iterable[Library], output: Output) -> None:
    output.write_text(_lines(blocks, _openswath, output))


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


def _lines(blocks: Iterable[Library], layout: Layout, output: Output) -> Iterator[Text]:
    separator = "," if output.name.lower().removesuffix(".gz").endswith(".csv") else "\t"
    peaks_before = 0
    for library in blocks:
        precursors, peaks = layout(library, peaks_before)
        if peaks_before == 0:
            yield separator.join([*precursors, *peaks]) + "\n"
        # The cells of a precursor are formatted once, not once for each of its fragments.
        starts = _row_starts(precursors, separator).take(ragged.row_of_each(library.offsets))
        *inner, last = peaks.values()
        yield join(starts, *inner, join(last, "\n"), separator=separator)
        peaks_before += len(library.fragments)


def _row_starts(columns: Columns, separator: str) -> pa.Array:
    text = io.BytesIO()
    cells = {name: pa.array(c) if isinstance(c, pd.Series) else c for name, c in columns.items()}
    write_rows(pa.table(cells), text, separator, header=False)
    return pa.array(text.getvalue().split(b"\n")[:-1], pa.large_string())
