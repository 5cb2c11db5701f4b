import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pepcast.data.libraries.write import choose_format, write_library
from pepcast.data.simulate.acquisition import Acquisition, fixed_windows
from pepcast.data.simulate.proteome import random_library, random_proteins, write_fasta
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.tables.feature_table import read_features
from pepcast.runtime.errors import InputError
from pepcast.workflows.ms1.features import detect_features
from pepcast.workflows.ms1.search import search_ms1
from tests.search.ms1.samples import WITHOUT_NETWORKS, features_of, sample_of
from tests.shared_data import real

PROTEINS = random_proteins(220, length=200)


@pytest.fixture(scope="module")
def fasta(tmp_path_factory):
    path = tmp_path_factory.mktemp("ms1") / "proteins.fasta"
    write_fasta(PROTEINS, path)
    return path


@pytest.fixture(scope="module")
def sample():
    return sample_of(PROTEINS, 0, present=0.75, ionising=0.8, unknowns=1000)


def table(folder, name):
    return pd.read_csv(folder / f"{name}.tsv", sep="\t")


def test_a_run_and_a_table_are_searched_and_a_bad_file_is_reported(tmp_path, fasta, sample):
    run = SimulatedRun(sample, Acquisition(5, cycle_seconds=1.5, peak_seconds=5))
    features_of(sample, 1).to_csv(tmp_path / "B.csv")
    (tmp_path / "C.tsv").write_text("no\tfeatures\n")
    inputs = [run.write(tmp_path / "A.mzML"), tmp_path / "B.csv", tmp_path / "C.tsv"]
    inputs.append(features_of(sample, 1).head(3))
    settings = [*WITHOUT_NETWORKS, "ms1.entrapment=true"]
    summary = search_ms1(inputs, tmp_path / "out", fasta=fasta, settings=settings)

    out = tmp_path / "out"
    proteins = table(out, "proteins").query("q_value <= 0.01 and not decoy")
    assert {"run4": 0, **proteins.groupby("run").size()} == {
        each["run"]: each["proteins"] for each in summary["runs"]
    }
    assert proteins["proteins"].isin(sample.proteins.index).mean() > 0.98
    assert proteins["coverage"].between(0.02, 1).all()
    assert summary["proteins"] > 120 and summary["entrapment"]["estimated"] < 0.04
    assert list(table(out, "protein_matrix")) == ["proteins", "genes", "A", "B", "run4"]
    assert len(table(out, "proteins_combined")) >= summary["proteins"]
    skipped = table(out, "skipped")
    assert skipped["item"].tolist() == ["C"] and Path(skipped["source"][0]).stem == "C"

    matches = pd.read_parquet(out / "matches.parquet")
    assert matches["decoy"].any()
    assert not matches.query("assigned != ''").duplicated(["run", "feature"]).any()
    own = matches.query("run == 'A'")
    assert own["mz"].tolist() == detect_features(inputs[0])["mz"][own["feature"]].tolist()
    mirrors = pd.read_parquet(out / "details/mirrors.parquet")
    assert np.median(np.abs(mirrors["observed"] - mirrors["predicted"])) < 0.08


def test_the_networks_digest_and_are_tuned(tmp_path, fasta, sample, monkeypatch):
    monkeypatch.setattr("pepcast.workflows.ms1.space._MIN_TO_TUNE", 100)
    summary = search_ms1(features_of(sample, 0), tmp_path, fasta=fasta)
    assert summary["proteins"] > 110
    assert json.loads((tmp_path / "run.json").read_text())["kept"]["RT models tuned"] >= 1
    searched = pd.read_parquet(tmp_path / "matches.parquet")["peptide"]
    assert searched.str.contains("[KR][^P]").any()


def test_a_library_takes_the_place_of_the_fasta(tmp_path, sample):
    path = tmp_path / "library.parquet"
    write_library([random_library(PROTEINS, mz_range=(350, 1500))], path, choose_format(path))
    features = features_of(sample, 0)[["mz", "charge", "rt"]]
    summary = search_ms1(features, tmp_path / "out", library=path, settings=WITHOUT_NETWORKS)
    found = table(tmp_path / "out", "proteins").query("q_value <= 0.01 and not decoy")
    assert summary["proteins"] > 110
    assert found["proteins"].isin(sample.proteins.index).mean() > 0.98
    assert (found["genes"].str[:3] == "sim").all()


@pytest.mark.parametrize("flaw", ["one feature", "no match", "other masses", "one time"])
def test_too_few_matches_are_explained(tmp_path, fasta, sample, flaw):
    features = features_of(sample, 0)
    features = {
        "one feature": features.head(1),
        "no match": features.assign(mass=100.0),
        "other masses": features.assign(mass=features["mass"] + 0.5),
        "one time": features.assign(rt=0.0),
    }[flaw]
    summary = search_ms1([features] * 2, tmp_path, fasta=fasta, settings=WITHOUT_NETWORKS)
    assert summary["proteins"] == 0 and table(tmp_path, "proteins").empty
    [warning] = json.loads((tmp_path / "run.json").read_text())["warnings"]
    assert "too few matches to calibrate" in warning and "ms1.ppm" in warning


def test_ion_mobility_is_refused_before_the_proteins_are_read(tmp_path, sample):
    (tmp_path / "empty.fasta").touch()
    features = features_of(sample, 0).assign(im=1.1)
    with pytest.raises(InputError, match="ion mobilit"):
        search_ms1(features, tmp_path / "out", fasta=tmp_path / "empty.fasta")
    assert not (tmp_path / "out").exists()


def test_unclear_inputs_are_refused(tmp_path, fasta):
    with pytest.raises(InputError, match="one of the two"):
        search_ms1("A.mzML", tmp_path)
    with pytest.raises(InputError, match="also named 'A'"):
        search_ms1(["x/A.mzML", "y/A.tsv"], tmp_path, fasta=fasta)


def test_a_run_without_ms1_scans_is_refused(tmp_path, sample):
    method = Acquisition(0.1, fixed_windows(400, 500, 50), ms1=False)
    with pytest.raises(InputError, match="no MS1 scan"):
        detect_features(SimulatedRun(sample, method).write(tmp_path / "ms2.mzML"))


def test_real_features_agree_with_biosaur2(tmp_path):
    detect_features(real("ms1/a549.mzML.gz"), tmp_path / "features.tsv")
    peer = read_features(real("ms1/a549.biosaur2.tsv")).query("scans >= 3 and isotopes >= 3")
    pairs = peer.reset_index().merge(read_features(tmp_path / "features.tsv"), on="charge")
    same = pairs.query("abs(mz_x / mz_y - 1) < 1e-5 and abs(rt_x - rt_y) <= 0.3")
    assert same["index"].nunique() > 0.8 * len(peer)
