"""Simulated tables of features, and the spaces that they are searched in."""

import numpy as np
import pandas as pd

from pepcast.data.chemistry.masses import mz_to_mass
from pepcast.data.chemistry.modifications import parse_site_rule
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.proteome.digest import digest, group_spans
from pepcast.data.proteome.enzymes import cleavage_sites, enzyme, rule_missed
from pepcast.data.simulate.acquisition import Acquisition
from pepcast.data.simulate.proteome import random_library
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.search.ms1.space import SearchSpace, space_of_digest, with_decoys

WITHOUT_NETWORKS = ["ms1.rt_model=additive", "ms1.fully_cleaved=true"]


def sample_of(proteins, seed, **options):
    return make_sample(random_library(proteins, mz_range=(350, 1500)), seed, **options)


def features_of(sample, seed, offset_ppm=3.0, limit=1e5):
    """What an ideal detector finds; `peptide` and `proteins` are the truth."""
    ions = SimulatedRun(sample, Acquisition(10), seed=seed).truth.query(f"abundance > {limit}")
    ppm = offset_ppm + np.random.default_rng(seed).normal(0, 0.7, len(ions))
    mass = mz_to_mass(ions["mz"], ions["charge"]) * (1 + ppm * 1e-6)
    table = ions.assign(mass=mass, intensity=ions["abundance"], scans=9, isotopes=3)
    return table.drop(columns=["row", "abundance", "width", "fragments"]).reset_index(drop=True)


def space_of(proteins, seed=0):
    proteins, trypsin = with_decoys(proteins, seed, entrapment=False), enzyme("trypsin")
    sites = cleavage_sites(proteins, trypsin)
    cuts = sites[~rule_missed(proteins, sites, trypsin)]
    spans = digest(proteins, cuts, min_length=7, max_length=30, missed_cleavages=0)
    return space_of_digest(group_spans(proteins, spans), [parse_site_rule("Carbamidomethyl@C")])


def abstract_space(members):
    """Proteins, targets then decoys, each given as the numbers of its peptides."""
    occurrences = pd.DataFrame(
        [(peptide, protein, 10 * at) for protein, own in enumerate(members)
         for at, peptide in enumerate(own)],
        columns=["peptide", "protein", "start"],
    )  # fmt: skip
    count = occurrences["peptide"].max() + 1
    names = [f"P{number}" for number in range(len(members))]
    proteins = pd.DataFrame({"accession": names, "gene": "", "length": 100, "entrapment": False})
    return SearchSpace(
        proteins, parse_peptides(["PEPTIDESEK"] * count), np.ones(count), occurrences
    )
