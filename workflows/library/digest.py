"""Digest a FASTA file into a table of peptides."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.proteome.contaminants import with_contaminants
from pepcast.data.proteome.digest import Digest
from pepcast.data.proteome.enzymes import enzyme
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.proteome.protein_selection import expressed_proteins, listed_proteins
from pepcast.data.proteome.proteins import Proteins
from pepcast.data.tables.write import write_table
from pepcast.models.store import load_models
from pepcast.predict.digest import streamed_digest
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.jobs import as_list, file_job

_PEPTIDES_AT_ONCE = 200_000


def digest_proteins(
    fasta: StrPath | Iterable[StrPath],
    output: StrPath | None = None,
    *,
    models: StrPath | None = None,
    settings: SettingsLike = None,
) -> pd.DataFrame:
    """List each distinct peptide with its proteins, genes, missed cleavages and probability.

    The probability is that both ends are cut and every site between them is missed; it is 1
    where rules take the place of the model.
    """
    settings, paths = load_settings(settings), as_list(fasta)
    enzyme(settings.digest.enzyme)
    with file_job(
        output, [*paths, *selection_files(settings)], command="digest", settings=settings
    ):
        digest = streamed_digest(read_proteins(paths, settings), load_models(models), settings)
        if not isinstance(digest, Digest):
            ledger.log.info(
                "The nonspecific digest has up to %s peptides.", f"{digest.span_count:,}"
            )
        blocks = [
            part.slice(start, start + _PEPTIDES_AT_ONCE).table()
            for part in ([digest] if isinstance(digest, Digest) else digest)
            for start in range(0, len(part), _PEPTIDES_AT_ONCE)
        ]
        if not blocks:
            raise InputError(
                f"{paths[0]}: the digest holds no peptide. Check digest.enzyme, "
                "digest.min_length, digest.max_length and digest.min_probability."
            )
        if output is not None:
            write_table(blocks, output)
    return pd.concat(blocks, ignore_index=True)


def selection_files(settings: Settings) -> list[str]:
    """The files that the settings name, which `read_proteins` will read."""
    return [path for path in (settings.digest.protein_list, settings.digest.expression) if path]


def read_proteins(paths: list[StrPath], settings: Settings) -> Proteins:
    """Read FASTA files, and keep the proteins that are listed and expressed, if the user asks."""
    if not paths or any(isinstance(path, pd.DataFrame) for path in paths):
        raise InputError("No FASTA file is given. Give the path of one.")
    proteins, options = read_fasta(paths), settings.digest
    if options.protein_list:
        proteins = listed_proteins(proteins, Path(options.protein_list))
    if options.expression:
        proteins = expressed_proteins(proteins, Path(options.expression), options.min_rpkm)
    ledger.keep("proteins", len(proteins))
    return with_contaminants(proteins) if settings.library.contaminants else proteins
