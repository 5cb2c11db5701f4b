"""Random proteins and their library, for where there is no real data."""

import numpy as np

from pepcast.data import ragged
from pepcast.data.chemistry.masses import AMINO_ACIDS, mass_to_mz
from pepcast.data.chemistry.modifications import parse_site_rule
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.digest import digest, group_spans
from pepcast.data.proteome.enzymes import cleavage_sites, enzyme, rule_missed
from pepcast.data.proteome.proteins import Proteins
from pepcast.data.simulate.toy import toy_library
from pepcast.runtime.outputs.atomic import StrPath, atomic_path

# About the residues per thousand in natural proteins, in the order of AMINO_ACIDS.
_FREQUENCY = np.array(
    [83, 14, 55, 67, 39, 71, 23, 59, 58, 97, 24, 41, 47, 39, 55, 66, 54, 69, 11, 29]
)


def random_proteins(
    count: int, seed: int = 0, *, length: int = 400, prefix: str = "SIM"
) -> Proteins:
    """Make proteins `SIM00001`, `SIM00002`... of median `length`, with natural composition."""
    random = np.random.default_rng([seed, 6])
    offsets = ragged.offsets_from_lengths(20 + random.lognormal(np.log(length), 0.4, count) // 1)
    letters = np.frombuffer(AMINO_ACIDS.encode(), np.uint8)
    residues = random.choice(letters, offsets[-1], p=_FREQUENCY / _FREQUENCY.sum())
    residues[offsets[:-1]] = ord("M")
    names = [f"{prefix}{number:05d}" for number in range(1, count + 1)]
    genes = [f"{prefix.lower()}{number}" for number in range(1, count + 1)]
    headers = [
        f"{name} Simulated protein GN={gene}" for name, gene in zip(names, genes, strict=True)
    ]
    sequences = ragged.bytes_to_text(residues, offsets).to_pylist()
    return Proteins.from_sequences(names, sequences, genes, headers)


def write_fasta(proteins: Proteins, path: StrPath) -> None:
    entries = zip(proteins.headers, proteins.sequences(), strict=True)
    with atomic_path(path) as scratch:
        scratch.write_text("".join(f">{header}\n{text}\n" for header, text in entries), "utf-8")


def random_library(
    proteins: Proteins,
    *,
    charges: tuple[int, ...] = (2, 3),
    mz_range: tuple[float, float] = (400.0, 1000.0),
    missed_cleavages: int = 0,
) -> Library:
    """The tryptic peptides of 7 to 30 residues, carbamidomethylated, with toy spectra and times."""
    trypsin = enzyme("trypsin")
    sites = cleavage_sites(proteins, trypsin)
    spans = digest(
        proteins,
        sites[~rule_missed(proteins, sites, trypsin)],
        min_length=7,
        max_length=30,
        missed_cleavages=missed_cleavages,
        clip_methionine=False,
    )
    found = group_spans(proteins, spans)
    peptides = found.peptides().with_modification(parse_site_rule("Carbamidomethyl@C"))
    mz = mass_to_mz(peptides.masses()[:, None], charges)
    rows, states = np.nonzero((mz >= mz_range[0]) & (mz < mz_range[1]))
    library = toy_library(peptides.take(rows), np.array(charges)[states])
    library.precursors[["proteins", "genes"]] = (
        found.table()[["proteins", "genes"]].iloc[rows].reset_index(drop=True)
    )
    return library
