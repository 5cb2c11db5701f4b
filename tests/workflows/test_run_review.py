import json

import pandas as pd
import pytest

import pepcast
from pepcast.data.experiments.design import Design
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.simulate.acquisition import Noise
from pepcast.data.simulate.proteome import random_proteins, write_fasta
from pepcast.runtime import ledger
from pepcast.workflows.run_review import repeat_flags
from tests.report.folders import write_experiment
from tests.search.dia.simulated import simulate, with_decoys
from tests.search.ms1.samples import WITHOUT_NETWORKS, features_of, sample_of


def advice(summary):
    return summary["runs"][0]["flags"][0].split()[-1]


def test_a_dia_run_beyond_the_tolerance_is_told_its_error_and_a_setting_that_works(tmp_path):
    run = simulate(noise=Noise(mass_offset_ppm=-47)).write(tmp_path / "off.mzML")
    write_library(with_decoys(), library := tmp_path / "library.parquet", NATIVE)
    summary = pepcast.search_dia(run, tmp_path / "out", library=library)
    assert summary["runs"][0]["mass_offset_ppm"] == pytest.approx(-47, abs=1.5)
    assert "Masses are off by more than the tolerance in off." in summary["headline"]
    warnings = json.loads((tmp_path / "out/run.json").read_text())["warnings"]
    assert any(
        text.startswith("off: masses off by -47 ppm, beyond dia.ppm=30") for text in warnings
    )
    again = pepcast.search_dia(run, tmp_path / "out", library=library, settings=[advice(summary)])
    assert again["precursors"] > 500 and again["runs"][0]["flags"] == []


def test_an_ms1_run_beyond_the_tolerance_is_told_so_but_one_of_another_species_is_not(tmp_path):
    proteins, foreign = (random_proteins(220, seed, length=200) for seed in (0, 1))
    write_fasta(proteins, fasta := tmp_path / "proteins.fasta")
    runs = [
        features_of(sample_of(each, 0, present=0.75), 0, offset_ppm=24)
        for each in (proteins, foreign)
    ]
    summary = pepcast.search_ms1(runs, tmp_path / "out", fasta=fasta, settings=WITHOUT_NETWORKS)
    assert summary["runs"][0]["mass_offset_ppm"] == pytest.approx(24, abs=0.5)
    assert summary["runs"][1]["flags"] == []
    settings = [*WITHOUT_NETWORKS, advice(summary)]
    again = pepcast.search_ms1(runs[0], tmp_path / "out", fasta=fasta, settings=settings)
    assert again["proteins"] > 120


@pytest.mark.parametrize(
    ("runs", "flagged"), [(["r1", "R2.raw", "elsewhere"], ["R2.raw"]), (["r1"], [])]
)
def test_a_quantification_repeats_the_flags_of_the_runs_in_its_design(tmp_path, runs, flagged):
    write_experiment(tmp_path)
    summary = {"headline": []}
    with ledger.recording() as record:
        repeat_flags(summary, [tmp_path, pd.DataFrame()], Design.ungrouped(runs))
    assert summary.get("flags", {}) == {run: ["masses off"] for run in flagged}
    assert record.warnings == [f"The search flagged {run}: masses off." for run in flagged]
    assert len(summary["headline"]) == len(flagged)
