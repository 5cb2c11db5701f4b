import gzip
import hashlib
import re
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from lxml import etree

from pepcast.data import ragged
from pepcast.data.chemistry.isotopes import peptide_envelopes
from pepcast.data.chemistry.masses import ISOTOPE_SPACING
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.runs.read import read_run
from pepcast.data.simulate import run as run_module
from pepcast.data.simulate.acquisition import Acquisition, Noise, fixed_windows, variable_windows
from pepcast.data.simulate.experiment import random_changes, simulate_experiment
from pepcast.data.simulate.proteome import random_library, random_proteins, write_fasta
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.simulate.toy import toy_library

QUIET = Noise(noise_peaks=0)
DIA = Acquisition(2, fixed_windows(400, 1000, 100), cycle_seconds=1)


@pytest.fixture(scope="module")
def library():
    return random_library(random_proteins(20))


def alone(library, abundance=1e8):
    """A sample of nothing but the library's first precursor."""
    heights = np.where(np.arange(len(library)) == 0, abundance, 0)
    return make_sample(library, abundance=heights, unknowns=0, spectrum_error=0)


def trace(spectra, mz):
    near = np.abs(spectra.mz / mz - 1) < 20e-6
    return np.bincount(ragged.row_of_each(spectra.offsets), spectra.intensity * near, len(spectra))


def test_a_precursor_appears_where_and_as_the_truth_says(library):
    run = SimulatedRun(alone(library), DIA, QUIET)
    truth, spectra = run.truth.iloc[0], run.spectra()
    ms1 = spectra.take(spectra.scans["ms_level"] == 1)
    traces = np.array([trace(ms1, truth.mz + k * ISOTOPE_SPACING / truth.charge) for k in range(3)])
    envelope = peptide_envelopes(library.peptides.take([0]), 3)[0]
    assert traces.sum(1) / traces.sum() == pytest.approx(envelope / envelope.sum(), abs=0.04)
    assert ms1.scans["rt"][traces.sum(0).argmax()] == pytest.approx(truth.rt, abs=truth.width / 3)
    assert traces[0].max() == pytest.approx(truth.abundance * envelope[0], rel=0.3)
    assert (traces[0] > traces[0].max() / 2).sum() == pytest.approx(truth.width * 60, abs=2)
    assert (traces.max(0) > 0).sum() == pytest.approx(truth.scans, abs=3)


def test_fragments_follow_the_library_in_the_right_window_only(library):
    run = SimulatedRun(alone(library), DIA, QUIET)
    spectra, mz = run.spectra(), run.truth["mz"][0]
    ms2 = spectra.take(spectra.scans["ms_level"] == 2)
    filled = ms2.scans[np.diff(ms2.offsets) > 0]
    assert ((filled["window_low"] <= mz + 3) & (mz < filled["window_high"])).all()
    fragments = library.take([0]).fragments
    areas = [trace(ms2, each).sum() for each in fragments.mz]
    assert np.corrcoef(areas, fragments.intensity)[0, 1] > 0.95
    assert trace(ms2, fragments.mz[0] + ISOTOPE_SPACING / fragments.charge[0]).sum() > 0


def test_masses_are_off_by_the_offset_and_scatter(library):
    method = Acquisition(5, cycle_seconds=1, infusion=True)
    run = SimulatedRun(alone(library), method, Noise(2, -8, noise_peaks=0))
    ppm = (run.spectra().mz / run.truth["mz"][0] - 1) * 1e6
    ppm = ppm[np.abs(ppm) < 50]
    assert len(ppm) == 300
    assert (ppm.mean(), ppm.std()) == pytest.approx((-8, 2), abs=0.7)


def test_faims_passes_a_precursor_best_at_its_voltage(library):
    method = Acquisition(1, faims=(-30, -45, -60, -75), infusion=True)
    run = SimulatedRun(alone(library), method, QUIET)
    spectra = run.spectra()
    passed = pd.Series(trace(spectra, run.truth["mz"][0])).groupby(spectra.scans["faims"]).sum()
    assert passed.idxmax() == run.truth["faims"][0] and passed.min() < passed.max() / 10


def test_nothing_is_seen_below_the_limit_and_noise_is_all_that_is_left(library):
    faint = SimulatedRun(alone(library, 100), DIA, QUIET)
    assert len(faint.spectra().mz) == 0
    assert faint.truth[["isotopes", "scans", "fragments"]].sum(axis=None) == 0
    empty = SimulatedRun(make_sample(library, present=0), DIA)
    assert empty.truth.empty
    assert np.diff(empty.spectra().offsets).mean() == pytest.approx(100, rel=0.2)
    assert empty.spectra().intensity.min() >= 1000


def test_the_sample_is_not_the_library(library):
    marked = library.take(np.arange(len(library)))
    marked.precursors["decoy"] = marked.precursors["proteins"] == "SIM00001"
    table = make_sample(marked, present=1).ions.precursors
    known, unknown = table[table["row"] >= 0], table[table["row"] < 0]
    assert not known["decoy"].any()
    assert len(unknown) == len(known) < 0.7 * len(library)
    assert not unknown["peptide"].isin(library.precursors["peptide"]).any()
    assert 0.95 < known["rt"].corr(known["elution"]) < 0.999
    assert (known.groupby("peptide")["elution"].nunique() == 1).all()


def test_a_library_needs_no_times_proteins_or_fragments(library):
    bare = library.keep_fragments(np.zeros(len(library.fragments), bool))
    bare = bare.take(np.arange(100))
    bare.precursors["rt"], bare.precursors["proteins"] = np.nan, ""
    truth = SimulatedRun(make_sample(bare, unknowns=0), Acquisition(2)).truth
    assert truth["rt"].std() > 0.3 and (truth["scans"] >= 3).sum() > 10


def test_a_seed_fixes_the_run_and_blocks_lose_no_signal(library, monkeypatch):
    sample = make_sample(library)
    first, again, other = (SimulatedRun(sample, DIA, QUIET, seed).spectra() for seed in (1, 1, 2))
    assert np.array_equal(first.mz, again.mz) and not np.array_equal(first.mz, other.mz)
    monkeypatch.setattr(run_module, "_PEAKS_IN_BLOCK", 20_000)
    run = SimulatedRun(sample, DIA, QUIET, 1)
    assert len(list(run.blocks())) > 3
    assert run.spectra().scans.equals(first.scans)
    assert len(run.spectra().mz) == pytest.approx(len(first.mz), rel=0.02)


@pytest.mark.parametrize("name", ["run.mzML", "run.mzML.gz"])
def test_the_file_is_valid_mzml_and_holds_the_run(library, tmp_path, name):
    windows = variable_windows(library.precursors["mz"], 3)
    run = SimulatedRun(make_sample(library), Acquisition(0.3, windows, faims=(-45, -65)))
    path = run.write(tmp_path / name)
    content = gzip.decompress(path.read_bytes()) if name.endswith("gz") else path.read_bytes()
    schema = etree.XMLSchema(file=str(files("psims") / "validation/xsd/mzML1.1.2_idx.xsd"))
    schema.assertValid(etree.fromstring(content))
    signed, checksum = re.fullmatch(rb"(.*<fileChecksum>)(\w+)<.*", content, re.S).groups()
    assert hashlib.sha1(signed).hexdigest() == checksum.decode()
    offsets = re.findall(rb">(\d+)</(?:offset|indexListOffset)>", content)
    assert {content[int(at) :][:10] for at in offsets} == {b"<spectrum ", b"<indexList"}
    read, made = read_run(path), run.spectra()
    assert np.array_equal(read.mz, made.mz) and np.array_equal(read.intensity, made.intensity)
    pd.testing.assert_frame_equal(read.scans[list(made.scans)], made.scans, check_dtype=False)


def test_an_experiment_has_its_fold_changes(library):
    sample = make_sample(library, present=1)
    changes = random_changes(sample, share=0.3, log2=2, up=1 / 3)
    assert changes.value_counts().to_dict() == {0: 14, -2: 4, 2: 2}
    experiment = simulate_experiment(sample, Acquisition(5), {"A": None, "B": changes})
    assert experiment.design["run"].tolist() == ["A1", "A2", "A3", "B1", "B2", "B3"]
    truths = [run.truth for run in experiment.runs.values()]
    logs = np.log2([truth["abundance"] for truth in truths])
    ratio = pd.Series(logs[3:].mean(0) - logs[:3].mean(0)).groupby(truths[0]["proteins"]).median()
    assert (ratio - ratio[""])[changes.index].tolist() == pytest.approx(changes.tolist(), abs=0.3)
    assert (truths[0]["rt"] - truths[1]["rt"]).abs().median() > 0.01


def test_random_proteins_survive_a_fasta_and_the_toy_is_a_function(library, tmp_path):
    proteins = random_proteins(3, seed=4)
    write_fasta(proteins, tmp_path / "p.fasta")
    back = read_fasta(tmp_path / "p.fasta")
    assert (back.sequences(), list(back.genes)) == (proteins.sequences(), list(proteins.genes))
    one = library.take([37])
    again = toy_library(one.peptides, one.precursors["charge"])
    assert np.array_equal(again.fragments.intensity, one.fragments.intensity)
    assert again.precursors["rt"][0] == pytest.approx(one.precursors["rt"][0])
