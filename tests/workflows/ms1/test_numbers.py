"""Every number of `features` and `search ms1`: against simulated truth, and against itself."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pepcast.data.chemistry.masses import mz_to_mass
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.runs.read import read_run
from pepcast.data.simulate.acquisition import Acquisition, Noise, diapasef
from pepcast.data.simulate.proteome import random_library, random_proteins, write_fasta
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.tables.feature_table import read_features
from pepcast.runtime.settings import load_settings
from pepcast.search.ms1.features.detect import find_features
from pepcast.search.ms1.space import space_of_peptides
from pepcast.workflows.ms1.search import search_ms1
from tests.search.ms1.samples import WITHOUT_NETWORKS, features_of, sample_of
from tests.shared_data import real

SETTINGS = load_settings().features
PROTEINS = random_proteins(450, length=250)
OFFSET_PPM = 3.0


def within(values, low, high):
    assert low <= values.min() and values.max() <= high, (values.min(), values.max())


def paired(method, noise):
    """The features that are one simulated ion, beside it."""
    run = SimulatedRun(sample_of(random_proteins(40), 0), method, noise)
    found = find_features(run.blocks(), SETTINGS).reset_index()
    pairs = found.merge(run.truth, on="charge", suffixes=("", "_true"))
    pairs = pairs.query("abs(mz / mz_true - 1) < 3e-5 and abs(rt - rt_true) < 2 * width")
    pairs = pairs.drop_duplicates("index", keep=False)
    assert len(pairs) > 0.93 * len(found) > 650
    return pairs


@pytest.mark.parametrize("cycle_seconds", [1, 3])
def test_each_column_of_features_against_the_truth(cycle_seconds):
    pairs = paired(Acquisition(4, cycle_seconds=cycle_seconds), Noise())
    within(1e6 * (pairs["mz"] / pairs["mz_true"] - 1) - OFFSET_PPM, -6, 6)
    assert np.allclose(pairs["mass"], mz_to_mass(pairs["mz"], pairs["charge"]), rtol=1e-12)
    within((pairs["rt"] - pairs["rt_true"]) / pairs["width"], -1, 1)
    within((pairs["rt_true"] - pairs["rt_start"]) / pairs["width"], -0.3, 2.5)
    within((pairs["rt_end"] - pairs["rt_true"]) / pairs["width"], -0.3, 3.5)
    within(pairs["isotopes"] - pairs["isotopes_true"], -2, 2)
    within((pairs["scans"] - pairs["scans_true"]) * cycle_seconds / (60 * pairs["width"]), -2, 2.5)
    errors = np.log2(pairs["intensity"] / pairs["abundance"])
    within(errors, -1, 1.1)
    within(errors.quantile([0.01, 0.99]), -0.6, 0.3)
    assert (pairs["faims"] == 0).all()


def test_the_features_of_a_timstof_against_the_truth():
    pairs = paired(diapasef(1.5, (0, 0)), Noise(noise_peaks=100))
    within(pairs["ion_mobility"] - pairs["ion_mobility_true"], -0.01, 0.01)
    within(1e6 * (pairs["mz"] / pairs["mz_true"] - 1) - OFFSET_PPM, -8, 8)
    # Its intensities are counts, on a scale of their own.
    errors = np.log2(pairs["intensity"] / pairs["abundance"])
    within(errors - errors.median(), -1, 1.7)
    within(errors.quantile([0.01, 0.99]) - errors.median(), -0.6, 0.8)


@pytest.mark.parametrize("factor", [2.0**-20, 2.0**20])
def test_real_features_scale_with_the_peaks(factor):
    run = read_run(real("ms1/antibody_1.mzML.gz"), (1,))
    plain = find_features([run], SETTINGS)
    scaled = find_features([replace(run, intensity=run.intensity * np.float32(factor))], SETTINGS)
    assert len(plain) > 50
    pd.testing.assert_frame_equal(scaled.assign(intensity=scaled["intensity"] / factor), plain)


def searched(folder, runs, fasta):
    summary = search_ms1(runs, folder, fasta=fasta, settings=WITHOUT_NETWORKS)
    names = ("proteins", "peptides", "protein_matrix", "proteins_combined")
    return {"summary": summary} | {n: pd.read_csv(folder / f"{n}.tsv", sep="\t") for n in names}


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    """Two runs at two FAIMS voltages, among foreign ions; half of the proteins change twofold."""
    folder = tmp_path_factory.mktemp("numbers")
    write_fasta(PROTEINS, folder / "proteins.fasta")
    sample = sample_of(PROTEINS, 0, present=0.5, ionising=0.6, unknowns=8_000)
    changes = pd.Series(np.resize([0, 0, 1, -1], len(sample.proteins)), sample.proteins.index)
    truth = {}
    for seed, (run, own) in enumerate({"run1": sample, "run2": sample.changed(changes)}.items()):
        first = features_of(own, seed, OFFSET_PPM).drop(columns="ion_mobility").assign(faims=-45.0)
        second = first.assign(faims=-65.0, intensity=first["intensity"] / 4).query(
            "intensity > 1e5"
        )
        truth[run] = pd.concat([first, second], ignore_index=True)
    results = searched(folder / "out", list(truth.values()), folder / "proteins.fasta")
    matches = pd.read_parquet(folder / "out/matches.parquet")
    return results | {"truth": truth, "changes": changes, "matches": matches}


def test_protein_ratios_against_the_truth(experiment):
    matrix = experiment["protein_matrix"].set_index("proteins")
    errors = (np.log2(matrix["run2"] / matrix["run1"]) - experiment["changes"]).dropna()
    assert len(errors) > 170
    assert np.sqrt((errors**2).mean()) < 0.2 and (errors.abs() > 0.5).mean() < 0.025
    within(errors, -1.3, 1.3)
    own = experiment["proteins"].query("run == 'run1' and accepted").set_index("proteins")
    assert own["intensity"].equals(matrix["run1"][own.index])
    total = experiment["truth"]["run1"].groupby("proteins")["intensity"].sum()
    levels = np.log2(own["intensity"] / total).dropna()
    within(levels.quantile([0.05, 0.95]), -1, 1.5)
    within(levels, -2.5, np.log2(10))


def test_each_column_of_matches_and_peptides_against_the_truth(experiment):
    truth, figures = experiment["truth"]["run1"], experiment["summary"]["runs"][0]
    matches = experiment["matches"].query("run == 'run1'")
    features = truth.loc[matches["feature"]]
    assert np.allclose(mz_to_mass(matches["mz"], matches["charge"]), features["mass"], rtol=1e-12)
    for name in ("charge", "rt", "intensity", "faims"):
        assert np.allclose(matches[name], features[name], rtol=1e-12)
    ppm = 1e6 * (features["mass"].to_numpy() / parse_peptides(matches["peptide"]).masses() - 1)
    assert np.allclose(matches["ppm"], ppm, atol=1e-3)
    within(matches["rt_error"] / figures["rt_sd_minutes"], -4, 4)
    is_true = matches["peptide"].to_numpy() == features["peptide"].to_numpy()
    assert abs(matches["rt_error"][is_true].median()) < 0.2 * figures["rt_sd_minutes"]
    assert figures["mass_offset_ppm"] == pytest.approx(OFFSET_PPM, abs=0.1)
    assert figures["mass_sd_ppm"] == pytest.approx(0.7, abs=0.1)
    assert figures["signal"] == pytest.approx(truth["intensity"].sum())
    by_quality = pd.Series(is_true).groupby(matches["quality"].to_numpy()).mean()
    assert by_quality[1] > 0.8 and by_quality[10] < by_quality[5] < by_quality[1]

    peptides = experiment["peptides"].query("run == 'run1' and not decoy")
    both = peptides.merge(matches.assign(true=is_true), on=["peptide", "charge", "faims"])
    both = both[np.isclose(both["rt_x"], both["rt_y"], rtol=1e-5)]
    assert len(both) >= len(peptides)
    for name in ("score", "intensity", "mz", "ppm", "rt_error"):
        assert np.allclose(both[f"{name}_x"], both[f"{name}_y"], rtol=1e-4, atol=1e-4)
    for claimed in (0.05, 0.1):
        assert 1 - both.query(f"q_value <= {claimed}")["true"].mean() <= 1.3 * claimed
    false_share = 1 - both.query("accepted")["true"].mean()
    # The estimate also counts chance matches to peptides that have a true one.
    assert false_share < figures["peptide_fdr"] < 3 * false_share


def test_each_column_of_proteins_against_its_peptides(experiment):
    proteins = experiment["proteins"].query("run == 'run1' and not decoy and not contaminant")
    proteins = proteins.set_index("proteins")
    peptides = experiment["peptides"].query("run == 'run1'").groupby("protein_group")["peptide"]
    assert proteins["peptides"].equals(peptides.size()[proteins.index])
    residues = peptides.agg(lambda own: parse_peptides(own).lengths.sum())
    lengths = pd.Series(PROTEINS.lengths, PROTEINS.accessions)
    assert np.allclose(proteins["coverage"], (residues / lengths)[proteins.index], rtol=1e-4)
    for protein in proteins.itertuples():
        at = list(PROTEINS.accessions).index(protein.Index)
        sequence = PROTEINS.residues[slice(*PROTEINS.offsets[at : at + 2])].tobytes().decode()
        pieces = re.split("(?<=[KR])(?!P)", sequence)
        # The first Met may be lost.
        pieces += [pieces[0][1:]] * sequence.startswith("M")
        assert protein.theoretical == len({each for each in pieces if 7 <= len(each) <= 35})
    within(proteins["peptide_fdr"], 0, 1)
    assert proteins.sort_values("score", ascending=False)["q_value"].is_monotonic_increasing
    combined = experiment["proteins_combined"].set_index("proteins")["q_value"]
    accepted = proteins.query("accepted")
    assert accepted["global_q_value"].equals(combined[accepted.index])


@pytest.fixture(scope="module")
def ecoli(tmp_path_factory):
    """Two halves of the half-simulated features, and a quarter of the proteins."""
    fasta = tmp_path_factory.mktemp("ecoli") / "ecoli.fasta"
    proteins = read_fasta([real("fasta/ecoli.fasta.gz")])
    write_fasta(proteins.take(np.arange(0, len(proteins), 4)), fasta)
    features = read_features(real("ms1/ecoli.features.tsv.gz"))
    return fasta, features.iloc[::2], features.iloc[1::2]


def test_order_scale_and_a_run_given_twice_change_nothing_on_real_features(tmp_path, ecoli):
    fasta, one, other = ecoli
    scaled = one.sample(frac=1, random_state=0).eval("intensity = intensity * 1024")
    first = searched(tmp_path / "first", [one, other, scaled], fasta)
    matrix = first["protein_matrix"].dropna(subset=["run1", "run3"], how="all")
    assert len(matrix) > 100
    assert np.allclose(matrix["run3"] / matrix["run1"], 1024, rtol=1e-4)
    own = first["proteins"].drop(columns="intensity").set_index("run")
    pd.testing.assert_frame_equal(
        own.loc["run1"].reset_index(drop=True), own.loc["run3"].reset_index(drop=True)
    )

    second = searched(tmp_path / "second", [other, scaled, one], fasta)
    pd.testing.assert_frame_equal(second["proteins_combined"], first["proteins_combined"])
    turned = second["protein_matrix"].rename(
        columns={"run1": "run2", "run2": "run3", "run3": "run1"}
    )
    pd.testing.assert_frame_equal(turned, first["protein_matrix"], check_like=True)


def test_the_order_of_a_librarys_rows_does_not_change_its_decoys():
    library = random_library(random_proteins(30), charges=(2,))
    first, second = (
        space_of_peptides(each.peptides, each.precursors, "KR", 0, entrapment=False)
        for each in (library, library.take(np.random.default_rng(0).permutation(len(library))))
    )
    assert first.peptides.proforma().equals(second.peptides.proforma())
    assert first.occurrences.equals(second.occurrences)
