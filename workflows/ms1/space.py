"""Read the peptides that an MS1 search looks for, from FASTA files or a library."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.modifications import parse_site_rule
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries.read import iter_library
from pepcast.data.proteome.digest import Digest, Spans
from pepcast.data.proteome.enzymes import enzyme
from pepcast.data.proteome.proteins import Proteins
from pepcast.data.tables.read import TableSource, source_name
from pepcast.models.store import Models
from pepcast.predict.cleavage import predict_missed
from pepcast.predict.digest import predict_digest
from pepcast.predict.quick_cleavage import quickly_predict_missed
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.store import CachedArrays
from pepcast.search.ms1.space import SearchSpace, space_of_digest, space_of_peptides, with_decoys
from pepcast.workflows.library.digest import read_proteins


def space_from_fasta(paths: list[StrPath], models: Models, settings: Settings) -> SearchSpace:
    """Digest targets and shuffled decoys alike."""
    if settings.ms1.fully_cleaved:
        plain = replace(settings.digest, method="rules", missed_cleavages=0)
        settings = replace(settings, digest=plain)
    if (name := enzyme(settings.digest.enzyme).name) in ("none", "nonspecific"):
        raise InputError(
            f"digest.enzyme is {name}, but an MS1 search needs to know the few peptides that each "
            "protein gives. Give whole proteins and an enzyme, or a library."
        )
    targets = read_proteins(paths, settings)
    proteins = with_decoys(targets, settings.seed, entrapment=settings.ms1.entrapment)
    digest = _cached_digest(proteins, models, settings)
    massless = np.isnan(digest.peptides().masses())
    unusable = digest.take(massless)
    in_target = ~proteins.decoy[proteins.protein_of(unusable.first_spans().start)]
    ledger.skip(paths[0], "a peptide with B, J, X or Z", unusable.peptides().stripped()[in_target])
    if massless.all():
        raise InputError(
            f"{paths[0]}: the digest holds no peptide. Check digest.enzyme, digest.min_length "
            "and digest.max_length."
        )
    fixed, variable = (
        [parse_site_rule(rule) for rule in rules]
        for rules in (settings.fixed_modifications, settings.library.variable_modifications)
    )
    most = settings.library.max_variable_modifications
    return space_of_digest(digest.take(~massless), fixed, variable, most)


def _cached_digest(proteins: Proteins, models: Models, settings: Settings) -> Digest:
    """One by rules is quick, and is not kept."""
    options, is_quick = settings.digest, settings.ms1.quick_digest
    model = models.cleavage_for(enzyme(options.enzyme))
    if model is None or options.method in ("rules", "keil") or options.semi_specific:
        return predict_digest(proteins, models, settings)
    sequences = proteins.residues, proteins.offsets, proteins.decoy
    cached = CachedArrays("digest", sequences, model, options, settings.predict, is_quick)
    if arrays := cached.read():
        offsets = arrays.pop("offsets")
        return Digest(proteins, Spans(**arrays), offsets)
    missed = quickly_predict_missed if is_quick else predict_missed
    digest = predict_digest(proteins, models, settings, predict_missed=missed)
    cached.write(asdict(digest.spans) | {"offsets": digest.offsets})
    return digest


def space_from_library(library: TableSource, settings: Settings) -> SearchSpace:
    """Take the target peptides and their proteins. Its decoys have their targets' masses."""
    table = pd.concat(
        block.precursors.loc[~block.precursors["decoy"], ["peptide", "proteins", "genes"]]
        for block in iter_library(library, settings.fixed_modifications)
    ).drop_duplicates("peptide")
    orphan = table["proteins"].str.strip("; ") == ""
    if orphan.all():
        raise InputError(
            f"{source_name(library)}: no target peptide has a protein, and an MS1 search scores "
            "proteins. Give a library with proteins, or a FASTA file."
        )
    ledger.skip(source_name(library), "a peptide with no protein", table["peptide"][orphan])
    table, protease = table[~orphan], enzyme(settings.digest.enzyme)
    return space_of_peptides(
        parse_peptides(table["peptide"]),
        table,
        protease.after + protease.before,
        settings.seed,
        entrapment=settings.ms1.entrapment,
    )
