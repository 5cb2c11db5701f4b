"""Simulate the demo's lab: its proteins, an earlier identified run, and two experiments."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.data import ragged
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import Y_ION
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.write import choose_format, write_library
from pepcast.data.simulate.acquisition import Acquisition, Noise, fixed_windows
from pepcast.data.simulate.experiment import random_changes, simulate_experiment
from pepcast.data.simulate.proteome import random_proteins, write_fasta
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.tables.write import write_table
from pepcast.models.store import load_models
from pepcast.predict.fragments import base_peak_scaled
from pepcast.predict.library.spectra import predict_library
from pepcast.runtime import ledger
from pepcast.runtime.progress import track
from pepcast.runtime.settings import load_settings
from pepcast.workflows.library.digest import digest_proteins

MZ_RANGE = (400.0, 1000.0)
CHARGES = (2, 3)

# A 1% FDR needs over a hundred proteins to be found.
_PROTEINS, _PROTEIN_LENGTH, _PRESENT = 300, 220, 0.7
_IDENTIFIED_PRECURSORS = 1200
_MINUTES = 6
_METHODS = {
    "dia": Acquisition(_MINUTES, fixed_windows(*MZ_RANGE, 50), cycle_seconds=2.0, peak_seconds=6.0),
    "ms1": Acquisition(_MINUTES, cycle_seconds=1.0, peak_seconds=4.0),
}
_NOISE = Noise(noise_peaks=40)


@dataclass(frozen=True)
class DemoInputs:
    """The files, by kind of run ("dia", "ms1") where there are two, and the truth behind them."""

    fasta: Path
    identified: Path
    runs: dict[str, list[Path]]
    designs: dict[str, Path]
    # The peptides in the sample, and the log2 fold change, B over A, of each protein in it.
    peptides: pd.Series
    changes: pd.Series


def write_inputs(folder: Path, seed: int) -> DemoInputs:
    fasta, identified = folder / "proteins.fasta", folder / "identified.tsv"
    write_fasta(random_proteins(_PROTEINS, seed, length=_PROTEIN_LENGTH), fasta)
    library = _on_another_instrument(_predicted(fasta, seed), seed)
    write_library(_earlier_run(library, seed + 1), identified, choose_format(identified))
    sample = make_sample(library, seed, present=_PRESENT, ionising=0.8)
    changes = random_changes(sample, seed)
    runs, designs = {}, {}
    for number, (kind, method) in enumerate(track(_METHODS.items(), "Simulating runs", 2)):
        experiment = simulate_experiment(
            sample,
            method,
            {"A": None, "B": changes},
            seed + number,
            noise=_NOISE,
            prefix=f"{kind}_",
        )
        runs[kind], designs[kind] = experiment.write(folder), folder / f"design_{kind}.tsv"
        write_table(experiment.design, designs[kind])
    peptides = sample.ions.precursors.query("row >= 0")["peptide"]
    return DemoInputs(fasta, identified, runs, designs, peptides, changes)


def _predicted(fasta: Path, seed: int) -> Library:
    """The precursors that trypsin happens to make, as the shipped models predict them."""
    # The lab is the same whatever settings the analysis is given.
    settings = load_settings({"library": {"max_fragments": 24}})
    digest = digest_proteins(fasta, settings=settings)
    digest = digest[np.random.default_rng([seed, 7]).random(len(digest)) < digest["probability"]]
    peptides = parse_peptides(digest["peptide"], settings.fixed_modifications)
    mz = mass_to_mz(peptides.masses()[:, None], CHARGES)
    rows, states = np.nonzero((mz >= MZ_RANGE[0]) & (mz < MZ_RANGE[1]))
    table = digest.assign(peptide=peptides.proforma().array, decoy=False).iloc[rows]
    models = load_models(None)
    precursors = table.assign(charge=np.array(CHARGES)[states])
    # A precursor that cannot be predicted is simply not in the sample, which needs no report.
    with ledger.muted():
        return predict_library(precursors, models.rt, models.fragment, settings)


def _on_another_instrument(library: Library, seed: int) -> Library:
    """Harder collisions favour short y ions, and another column weighs the residues anew."""
    peptides, fragments = library.peptides, library.fragments
    share = fragments.number / peptides.lengths[ragged.row_of_each(library.offsets)]
    tilt = np.exp(-2.5 * share + 0.6 * (fragments.ion == Y_ION))
    intensity = (fragments.intensity**0.8 * tilt).astype(np.float32)
    weights = np.random.default_rng([seed, 8]).normal(0, 2.0, 256)
    shift = ragged.reduce_rows(np.add, weights[peptides.residues], peptides.offsets)
    return replace(
        library,
        precursors=library.precursors.assign(rt=library.precursors["rt"] + shift),
        fragments=replace(fragments, intensity=intensity),
    )


def _earlier_run(library: Library, seed: int) -> Library:
    """What a search of another sample of these proteins identified, with its minutes."""
    sample = make_sample(library, seed, present=_PRESENT, unknowns=0, spectrum_error=0.2)
    truth = SimulatedRun(sample, _METHODS["dia"], _NOISE, seed).truth
    table = sample.ions.precursors[["peptide", "charge", "mz", "proteins", "genes", "decoy"]]
    measured = replace(sample.ions, precursors=table.assign(rt=truth["rt"]), rt_scale="minutes")
    found = measured.take(np.sort(truth["abundance"].nlargest(_IDENTIFIED_PRECURSORS).index))
    found = found.keep_fragments(found.fragments.number >= 3).top_fragments(16)
    intensity = base_peak_scaled(found.fragments.intensity[:, None], found.offsets).ravel()
    return replace(found, fragments=replace(found.fragments, intensity=intensity))
