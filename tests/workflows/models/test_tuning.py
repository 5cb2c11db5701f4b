import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pepcast
from pepcast.cli.main import main
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.models.store import load_models
from pepcast.workflows.models import finetune as workflow
from tests.data.identifications.samples import DIANN
from tests.shared_data import real
from tests.train.examples import library, random_peptides

BRIEF = ["finetune.epochs=1"]


@pytest.fixture(scope="module")
def lab():
    """Simulated: the shipped models' own values, shifted for each charge, with noise."""
    table = pd.DataFrame({"peptide": random_peptides(150), "charge": np.resize([2, 3], 150)})
    noise = np.random.default_rng(0).normal(size=150)
    ccs = pepcast.predict_mobility(table)["ccs"] + np.resize([15, -20], 150) + noise
    return table.assign(ccs=ccs, rt=pepcast.predict_rt(table)["rt_predicted"] / 4 + 30 + noise / 9)


def test_predict_mobility_keeps_every_row(tmp_path, capsys):
    (tmp_path / "in.csv").write_text(
        "peptide,charge\nELVISLIVESK,2\nAA?K,2\nELVISLIVESK,\nLAGK,1\n"
    )
    assert (
        main(["predict", "mobility", str(tmp_path / "in.csv"), "-o", str(tmp_path / "o.tsv")]) == 0
    )
    table = pd.read_csv(tmp_path / "o.tsv", sep="\t")
    assert list(table) == ["peptide", "charge", "ccs", "ion_mobility"]
    assert table["ccs"].notna().tolist() == [True, False, True, True]
    assert table["ccs"][0] == table["ccs"][2] and 0.85 < table["ion_mobility"][0] < 1.1
    assert "no charge" in capsys.readouterr().err


def test_calibration_removes_a_labs_offsets(lab):
    calibrants, test = lab[:60], lab[60:]
    predicted = pepcast.predict_mobility(test, calibrate=calibrants)["ccs"].to_numpy()
    assert np.abs(predicted - test["ccs"]).max() < 4
    plain = pepcast.evaluate_model("mobility", test)
    calibrated = pepcast.evaluate_model("mobility", test, calibrate=calibrants)
    assert plain["median_relative_error"] > 0.03 > 0.005 > calibrated["median_relative_error"]
    assert plain["calibrated"]["median_relative_error"] < 0.005
    assert calibrated["headline"][0].startswith("Good")


def test_calibrants_without_what_is_needed_are_refused(lab, tmp_path):
    with pytest.raises(pepcast.InputError, match="too few usable mobilities"):
        pepcast.predict_mobility(lab, calibrate=lab[["peptide", "rt"]])
    (tmp_path / "report.tsv").write_text(DIANN.replace("Fragment.Info", "Other"))
    with pytest.raises(pepcast.InputError, match="--export-quant"):
        pepcast.predict_fragments(lab, calibrate=tmp_path / "report.tsv")


def test_a_rows_energy_overrides_the_setting():
    rows = pd.DataFrame({"peptide": "ELVISLIVESK", "charge": 2, "collision_energy": [22, None, 22]})
    ions = pepcast.predict_fragments(rows, settings={"predict.collision_energy": 36})
    for energy, own in (
        (22, ions["collision_energy"] == 22),
        (36, ions["collision_energy"].isna()),
    ):
        alone = pepcast.predict_fragments(
            rows[["peptide", "charge"]], settings={"predict.collision_energy": energy}
        )
        np.testing.assert_allclose(ions["intensity"][own], alone["intensity"], atol=0.02)


def test_real_cid_spectra_calibrate_the_activation():
    spectra = real("instruments/lumos_cid.msp.gz")
    plain = pepcast.evaluate_model("fragment", spectra)
    calibrated = pepcast.evaluate_model("fragment", spectra, calibrate=spectra)
    assert calibrated["calibration"]["activation"] == "cid"
    assert calibrated["median_pcc"] > plain["median_pcc"] + 0.1


def test_tuning_that_gains_nothing_keeps_the_base_and_says_why(tmp_path):
    # Among fewer held-out peptides, shuffled times can correlate by chance.
    table = library(500).precursors[["peptide", "rt"]]
    shuffled = table.assign(rt=np.random.default_rng(0).permutation(table["rt"]))
    summary = pepcast.finetune_model("rt", shuffled, tmp_path, settings=BRIEF)
    assert summary["rt"]["kept"] == "base" and summary["headline"][0].startswith("Useless")
    assert "hardly follow the sequences" in summary["headline"][0]
    assert load_models(tmp_path).rt.card == load_models().rt.card


def test_a_killed_job_does_not_redo_the_models_that_it_finished(lab, tmp_path, monkeypatch):
    tuned, finetune = [], workflow.finetune

    def until_mobility(base, data, *arguments):
        tuned.append(data.kind)
        if tuned == ["rt", "mobility"] or len(tuned) == 3:
            raise KeyboardInterrupt
        return finetune(base, data, *arguments)

    monkeypatch.setattr(workflow, "finetune", until_mobility)
    for table in (lab, lab[1:]):
        with pytest.raises(KeyboardInterrupt):
            pepcast.finetune_model("all", table, tmp_path, settings=BRIEF)
    summary = pepcast.finetune_model("all", lab, tmp_path, settings=BRIEF)
    # Other data starts anew; the same data goes on where it stopped.
    assert tuned == ["rt", "mobility", "rt", "mobility"]
    assert summary["rt"]["after"]["n"] >= 20 and summary["mobility"]["kept"] == "tuned"
    assert {"rt.json", "mobility.json"} <= set(
        json.loads((tmp_path / "run.json").read_text())["outputs"]
    )
    assert not (tmp_path / ".stored").exists()
    assert "Observed CCS" in (tmp_path / "report.html").read_text()
    predicted = pepcast.predict_mobility(lab, models=tmp_path)["ccs"]
    assert np.median(np.abs(predicted - lab["ccs"])) < 3


def test_models_of_format_1_are_calibrated_and_tuned(tmp_path):
    old, toy = Path(__file__).parents[2] / "fixtures" / "models_v1", library(150)
    write_library([toy], tmp_path / "toy.parquet", NATIVE)
    settings = ["finetune.epochs=6", "finetune.learning_rate=0.05"]
    summary = pepcast.finetune_model(
        "fragment", tmp_path / "toy.parquet", tmp_path / "tuned", models=old, settings=settings
    )
    assert summary["fragment"]["after"]["mean_pcc"] > summary["fragment"]["before"]["mean_pcc"]
    assert load_models(tmp_path / "tuned").rt.card == load_models(old).rt.card
    plain, calibrated = (
        pepcast.predict_fragments(toy.precursors[:3], models=old, calibrate=spectra)
        for spectra in (None, tmp_path / "toy.parquet")
    )
    pd.testing.assert_frame_equal(plain, calibrated)
