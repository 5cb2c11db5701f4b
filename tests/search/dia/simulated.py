"""Small simulated libraries and runs."""

from dataclasses import replace
from functools import cache

from pepcast.data.libraries.library import Library
from pepcast.data.proteome.decoys import as_decoys, decoy_peptides
from pepcast.data.simulate.acquisition import Acquisition, Noise, fixed_windows
from pepcast.data.simulate.proteome import random_library, random_proteins
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.simulate.toy import toy_library
from pepcast.runtime.settings import load_settings
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.search import search_run
from pepcast.search.stats.acceptance import accepted_rows

MZ_RANGE = (500.0, 700.0)
GRADIENT = Acquisition(3, fixed_windows(*MZ_RANGE, 51, overlap=1), peak_seconds=6)


@cache
def targets(seed=0, proteins=200):
    return random_library(random_proteins(proteins, seed), mz_range=MZ_RANGE)


@cache
def with_decoys(seed=0):
    """The decoys come from the same made-up predictor as the targets."""
    library = targets(seed)
    peptides, rows = decoy_peptides(library.peptides, seed)
    names = as_decoys(library.precursors.iloc[rows], peptides.proforma()).reset_index(drop=True)
    decoys = toy_library(peptides, names["charge"])
    table = names.assign(rt=decoys.precursors["rt"])
    return Library.concat([library, replace(decoys, precursors=table)])


def simulate(seed=0, acquisition=GRADIENT, noise=None, **sample):
    return SimulatedRun(
        make_sample(targets(seed), seed, **sample), acquisition, noise or Noise(), seed
    )


def search(run, library, *overrides, blocks=None, **options):
    """Returns the run's result and its confident precursors, with the truth where they are true."""
    settings = load_settings(overrides).dia
    assays = Assays.from_library(library, settings.fragments)
    scans = DiaRun.from_blocks("run", run.blocks() if blocks is None else blocks)
    result = search_run(scans, assays, settings, 0, **options)
    hits = result.evidence.hits.assign(intensity=result.evidence.measured.area.sum(axis=1))
    hits = hits.join(library.precursors[["peptide", "charge", "proteins", "decoy"]], on="row")
    found = hits[accepted_rows(hits)]
    found = found.merge(run.truth, "left", ["peptide", "charge"], suffixes=("", "_true"))
    return result, found.assign(false=found["abundance"].isna())
