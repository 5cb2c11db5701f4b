import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pepcast.data.libraries.write import choose_format, write_library
from pepcast.data.simulate.acquisition import Acquisition, Noise, diapasef, fixed_windows
from pepcast.data.simulate.proteome import random_library, random_proteins, write_fasta
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.tables.feature_table import read_features
from pepcast.predict.engine import Engine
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
    proteins = table(out, "proteins").query("accepted")
    assert {"run4": 0, **proteins.groupby("run").size()} == {
        each["run"]: each["proteins"] for each in summary["runs"]
    }
    assert proteins["proteins"].isin(sample.proteins.index).mean() >= 0.985
    assert proteins["coverage"].between(0.02, 1).all()
    assert summary["proteins"] > 120 and summary["entrapment"]["estimated"] <= 0.015
    assert list(table(out, "protein_matrix")) == [
        "proteins",
        "genes",
        "description",
        "A",
        "B",
        "run4",
    ]
    assert len(table(out, "proteins_combined")) >= summary["proteins"]
    skipped = table(out, "skipped")
    assert skipped["item"].tolist() == ["C"] and Path(skipped["source"][0]).stem == "C"

    matches = pd.read_parquet(out / "matches.parquet")
    assert matches["decoy"].any()
    assert not matches.query("assigned != ''").duplicated(["run", "feature"]).any()
    own = matches.query("run == 'A'")
    assert own["mz"].tolist() == detect_features(inputs[0])["mz"][own["feature"]].tolist()
    evidence, hits = (pd.read_parquet(out / f"details/{n}.parquet") for n in ("evidence", "hits"))
    assert set(evidence["peptide"]) == set(hits.query("run == 'A'")["peptide"])
    assert set(hits["protein_group"]) == set(proteins["proteins"])
    assert np.median(np.abs(np.stack(evidence["observed"] - evidence["predicted"]))) < 0.08
    drawn = evidence.merge(hits, on=["run", "peptide", "charge"])
    apexes = [row.times[row.intensity_x[: len(row.times)].argmax()] for row in drawn.itertuples()]
    assert np.median(np.abs(apexes - drawn["rt"])) < 0.02
    assert drawn["rt"].between(drawn["rt_start"], drawn["rt_end"]).all()
    first = summary["runs"][0]
    assert first["peak_width_seconds"] == pytest.approx(5, rel=0.2)
    assert first["points_per_peak"] == pytest.approx(5 / 1.5, rel=0.2)
    assert first["mass_offset_ppm"] == pytest.approx(3, abs=1)


def test_the_networks_digest_and_are_tuned(tmp_path, fasta, sample, monkeypatch):
    monkeypatch.setattr("pepcast.search.ms1.calibration.retention._MIN_TO_TUNE", 100)
    summary = search_ms1(
        features_of(sample, 0), tmp_path, fasta=fasta, settings=["ms1.rt_model=tuned"]
    )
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
    assert found["proteins"].isin(sample.proteins.index).mean() >= 0.985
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


def test_a_timstof_folder_is_searched_with_its_mobilities(tmp_path, fasta, sample):
    run = SimulatedRun(sample, replace(diapasef(4, (0, 0)), peak_seconds=5), Noise(noise_peaks=20))
    summary = search_ms1(
        run.write(tmp_path / "A.d"), tmp_path / "out", fasta=fasta, settings=WITHOUT_NETWORKS
    )
    assert summary["proteins"] > 110
    peptides = table(tmp_path / "out", "peptides").query("accepted")
    both = peptides.merge(run.truth, on=["peptide", "charge"])
    assert (both["ion_mobility_x"] - both["ion_mobility_y"]).abs().median() < 0.002
    assert peptides["mobility_error"].notna().mean() > 0.9
    assert len(pd.read_parquet(tmp_path / "out/details/mobility_calibration.parquet")) > 500


def test_variable_modifications_are_searched_from_a_fasta(tmp_path, fasta, sample):
    features = features_of(sample, 0)
    oxidised = features["peptide"].str.replace("M(?!OD)", "M[UNIMOD:35]", n=1, regex=True)
    mass = features["mass"] + (oxidised != features["peptide"]) * 15.994915
    settings = [*WITHOUT_NETWORKS, "library.variable_modifications=[Oxidation@M]"]
    search_ms1(features.assign(mass=mass), tmp_path, fasta=fasta, settings=settings)
    found = table(tmp_path, "peptides").query("accepted")["peptide"]
    wanted = oxidised[(features["proteins"] != "") & (oxidised.str.count("M(?!OD)") == 1)]
    assert len(wanted) > 200 and wanted.isin(found).mean() > 0.75
    matches = pd.read_parquet(tmp_path / "matches.parquet")
    assert matches.query("decoy")["peptide"].str.contains("UNIMOD:35").any()


def test_a_second_search_repeats_no_prediction(tmp_path, fasta, sample, monkeypatch):
    monkeypatch.setenv("PEPCAST_CACHE", str(tmp_path / "cache"))
    features, calls, outputs = (
        features_of(sample, 0).drop(columns="ion_mobility"),
        [],
        Engine.outputs,
    )
    monkeypatch.setattr(Engine, "outputs", lambda *given: calls.append(1) or outputs(*given))

    def search(*settings):
        calls.clear()
        search_ms1(features, tmp_path / "out", fasta=fasta, settings=list(settings))
        return len(calls), (tmp_path / "out/proteins.tsv").read_text()

    first_calls, first = search()
    assert first_calls > 1 and search() == (0, first)
    for file in (tmp_path / "cache").rglob("*.npz"):
        file.write_bytes(file.read_bytes()[:-50])
    assert search() == (first_calls, first)
    assert search("seed=1")[0] == first_calls


def test_unclear_inputs_are_refused(tmp_path, fasta):
    with pytest.raises(InputError, match="one of the two"):
        search_ms1("A.mzML", tmp_path)
    with pytest.raises(InputError, match="also named 'A'"):
        search_ms1(["x/A.mzML", "y/A.tsv"], tmp_path, fasta=fasta)
    features = pd.DataFrame({"mz": [501.0], "charge": [2], "rt": [1.0]})
    with pytest.raises(InputError, match="is nonspecific"):
        search_ms1(features, tmp_path, fasta=fasta, settings=["digest.enzyme=nonspecific"])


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


def test_a_tiny_fasta_is_remarked_on_before_the_search(tmp_path, sample, monkeypatch, caplog):
    (fasta := tmp_path / "one.fasta").write_text(">P1\nMLVNELTEFAKHLVDEPQNLIKAEFVEVTK\n")

    def searching(*_):
        assert "Only 1 proteins are searched" in caplog.text
        raise KeyboardInterrupt

    monkeypatch.setattr("pepcast.workflows.ms1.search.each_run", searching)
    settings = [*WITHOUT_NETWORKS, "library.contaminants=false"]
    with pytest.raises(KeyboardInterrupt):
        search_ms1(features_of(sample, 0), tmp_path / "out", fasta=fasta, settings=settings)
