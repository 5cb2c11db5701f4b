"""Filter identified spectra by their agreement with their replicates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.data.file_kinds import advice_on_intensities
from pepcast.data.identifications.dpmscore import MIN_SPECTRA, dpmscore_filter
from pepcast.data.identifications.formats.psm_table import psm_table
from pepcast.data.identifications.read import read_identifications
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.proteome.locate import locate
from pepcast.data.proteome.proteins import Proteins
from pepcast.data.tables.read import TableSource, source_name
from pepcast.data.tables.write import write_table
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.jobs import as_list, file_job


def filter_spectra(
    inputs: TableSource | Sequence[TableSource],
    output: StrPath | None = None,
    *,
    fasta: StrPath | Sequence[StrPath] | None = None,
    spectra: StrPath | Sequence[StrPath] | None = None,
    settings: SettingsLike = None,
) -> pd.DataFrame:
    """Keep the identified spectra that dpMScore finds to agree with their replicates.

    The result has a row for each kept spectrum, and is training data again. `spectra` supplies
    the intensities that `inputs` lack, and `fasta` the proteins.
    """
    resolved = load_settings(settings)
    sources, fastas, runs = as_list(inputs), as_list(fasta), as_list(spectra)
    with file_job(output, [*sources, *fastas, *runs], command="filter", settings=resolved):
        proteins = read_fasta(fastas) if fastas else None
        # Times stay as measured: they are aligned when the table is read.
        psms = read_identifications(sources, resolved, spectra=runs, align=False)
        kept = dpmscore_filter(_with_fragments(psms, sources[0]))
        if kept.precursors["dpmscore"].isna().all():
            ledger.warn(f"No precursor has {MIN_SPECTRA} spectra to compare, so none was removed.")
        table = psm_table(kept if proteins is None else _with_proteins(kept, proteins))
        if output is not None:
            write_table(table, output)
    return table


def _with_fragments(psms: Library, source: TableSource) -> Library:
    measured = np.diff(psms.offsets) > 0
    if not measured.any():
        raise InputError(
            f"{source_name(source)}: has no fragment intensities to compare. Give the runs that "
            f"were searched with --spectra. {advice_on_intensities(source)}".strip()
        )
    ledger.skip("dpMScore", "no fragments to compare", psms.precursors["peptide"][~measured])
    return psms.take(measured)


def _with_proteins(psms: Library, proteins: Proteins) -> Library:
    """Name the proteins and genes of the peptides that came without."""
    matches, table = locate(psms.peptides, proteins), psms.precursors.copy()
    for column, names in (("proteins", proteins.accessions), ("genes", proteins.genes)):
        found = pd.DataFrame(
            {"row": matches.peptide, "name": names[proteins.protein_of(matches.start)]}
        )
        found = found[found["name"] != ""].drop_duplicates()
        joined = found.groupby("row")["name"].agg(";".join).reindex(table.index, fill_value="")
        table[column] = table[column].where(table[column] != "", joined.astype("str"))
    return replace(psms, precursors=table)
