"""From FASTA files and peptide lists to the peptides and precursors of a library."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.parse_peptides import skip_problems
from pepcast.data.proteome.decoys import ENTRAPMENT_PREFIX, entrapment_proteins, renamed_proteins
from pepcast.data.proteome.digest import Digest
from pepcast.data.proteome.fasta import is_fasta, read_fasta
from pepcast.data.proteome.nonspecific import NonspecificDigest
from pepcast.data.proteome.proteins import Proteins
from pepcast.data.tables.peptide_list import read_peptide_list
from pepcast.data.tables.read import TableSource, source_name
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import Models
from pepcast.predict.cpu_tuning import torch_threads
from pepcast.predict.digest import streamed_digest
from pepcast.predict.library.peptides import BasePeptides, PeptidePools, channels_of
from pepcast.predict.library.plan import LibraryPlan, modifications_asked
from pepcast.predict.library.precursors import USUAL_CHARGES, estimate_precursors
from pepcast.runtime.errors import InputError
from pepcast.runtime.ledger import log
from pepcast.workflows.library.digest import read_proteins, selection_files


def list_precursors(inputs: Sequence[Any], models: Models, settings: Settings) -> pd.DataFrame:
    """All the targets and decoys of a library in one table, for `predict_library`.

    It is for a search, which weighs a charge by its share, so none of the usual ones is left out.
    """
    charges = settings.library.charges or list(USUAL_CHARGES)
    settings = replace(settings, library=replace(settings.library, charges=charges))
    modifications_asked(settings)
    plan = LibraryPlan(read_pool(inputs, models, settings), models.precursor, settings, decoys=True)
    # The plan gives each of its threads a shard.
    with torch_threads(1):
        precursors = pd.concat(plan, ignore_index=True)
    if precursors.empty:
        raise nothing_to_predict(inputs)
    return precursors


def setting_files(settings: Settings) -> list[str]:
    """The files that the settings name, which `read_pool` will read."""
    foreign = _foreign_fasta(settings)
    return selection_files(settings) + ([foreign] if foreign else [])


def read_pool(inputs: Sequence[Any], models: Models, settings: Settings) -> PeptidePools:
    """Digest the FASTA files and read the peptide lists among `inputs`."""
    fastas = [source for source in inputs if is_fasta(source)]
    lists = [_read_list(source, settings) for source in inputs if not is_fasta(source)]
    if selection_files(settings) and not fastas:
        raise InputError(
            "digest.protein_list and digest.expression choose among the proteins of a FASTA file, "
            "and none is given. Give one, or leave the setting out."
        )
    parts = [read_proteins(fastas, settings)] if fastas else []
    if parts and settings.library.entrapment == "shuffled":
        parts.append(_ranked_below_targets(entrapment_proteins(parts[0], settings.seed)))
    if foreign := _foreign_fasta(settings):
        parts.append(
            _ranked_below_targets(renamed_proteins(read_fasta(foreign), ENTRAPMENT_PREFIX))
        )
    digest = streamed_digest(Proteins.concat(parts), models, settings) if parts else Digest.empty()
    is_empty = not (len(digest) if isinstance(digest, Digest) else digest.span_count)
    if inputs and is_empty and not any(map(len, lists)):
        raise nothing_to_predict(inputs)
    if isinstance(digest, NonspecificDigest):
        log.info(
            "The nonspecific digest has up to %s peptides, which give about %s precursors, and "
            "as many decoys where the library takes them.",
            f"{digest.span_count:,}",
            f"{estimate_precursors(digest, models.precursor, settings):,}",
        )
    return PeptidePools(digest, lists, settings)


def nothing_to_predict(inputs: Sequence[Any]) -> InputError:
    return InputError(
        f"{', '.join(map(source_name, inputs))}: no precursor is left for the library. Check the "
        "input, and the ranges of length, charge and m/z in the settings."
    )


def _foreign_fasta(settings: Settings) -> str | None:
    return None if settings.library.entrapment == "shuffled" else settings.library.entrapment


def _ranked_below_targets(entrapment: Proteins) -> Proteins:
    """Digestion then drops the peptides that a real target shares, as it does for decoys."""
    return replace(entrapment, decoy=np.ones(len(entrapment), bool))


def _read_list(source: TableSource, settings: Settings) -> BasePeptides:
    table, peptides = read_peptide_list(
        source, channels_of(settings).fixed, wanted="a FASTA file or a list of peptides"
    )
    problems = unusable_reasons(peptides)
    problems[table["decoy"].to_numpy(bool)] = "a decoy; pepcast makes its own"
    skip_problems(source_name(source), table["text"], problems, table.index)
    return BasePeptides.listed(peptides.take(problems == ""), table[problems == ""])
