from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pepcast import quant_ican
from pepcast.data.runs.read import read_run
from pepcast.data.simulate.acquisition import Acquisition, Noise, fixed_windows
from pepcast.data.simulate.experiment import random_changes, simulate_experiment
from pepcast.data.simulate.proteome import random_library, random_proteins
from pepcast.data.simulate.sample import make_sample
from pepcast.runtime.errors import InputError
from tests.quant.simulated import design_table, judge, sampled_identifications


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    library = random_library(random_proteins(100, 0))
    sample = make_sample(library, 0, present=1, ionising=0.4)
    changes = random_changes(sample, 0, share=0.2)
    # The drift is several peak widths, and the mass offset is beyond a frame's edge.
    noise = Noise(rt_drift=0.04, mass_offset_ppm=7, noise_peaks=30)
    acquisition = Acquisition(minutes=4, cycle_seconds=1, peak_seconds=4)
    runs = simulate_experiment(sample, acquisition, {"A": None, "B": changes}, 0, noise=noise)
    paths = runs.write(tmp_path_factory.mktemp("runs"))
    return paths, sampled_identifications(runs, 0), runs, changes, library


def test_drifting_runs_give_the_changes_and_hardly_a_missing_value(study, tmp_path):
    paths, psms, runs, changes, _ = study
    summary = quant_ican(paths, tmp_path / "runs", design=runs.design, identifications=psms)
    found, false = judge(tmp_path / "runs", changes)
    assert found >= 0.9
    assert false <= 0.05
    assert summary["proteins"] - summary["complete_proteins"] <= 1
    alignment = pd.read_csv(tmp_path / "runs" / "alignment.tsv", sep="\t")
    assert alignment["error_after"].max() < 0.02 < 0.1 < alignment["error_before"].max()

    quant_ican(tmp_path / "runs" / "frames.tsv", tmp_path / "table", design=runs.design)
    first, again = (
        pd.read_csv(tmp_path / f / "differential.tsv", sep="\t") for f in ("runs", "table")
    )
    pd.testing.assert_frame_equal(first, again)


def test_a_library_on_another_time_scale_serves_as_identifications(study, tmp_path):
    paths, _, runs, changes, library = study
    listed = library.precursors[["peptide", "charge", "rt", "proteins"]]
    quant_ican(paths, tmp_path, design=runs.design, identifications=listed)
    found, false = judge(tmp_path, changes)
    assert found >= 0.8
    assert false <= 0.1


def test_a_damaged_run_is_reported_and_the_rest_is_used(study, tmp_path):
    paths, psms, runs, changes, _ = study
    damaged = tmp_path / paths[0].name
    damaged.write_bytes(paths[0].read_bytes()[:100_000])
    # The times are in seconds too, which must not matter.
    options = {"design": runs.design, "identifications": psms.assign(rt=psms["rt"] * 60)}
    assert quant_ican([damaged, *paths[1:]], tmp_path / "out", **options)["runs"] == 5
    assert "A1.mzML" in (tmp_path / "out" / "skipped.tsv").read_text()
    assert judge(tmp_path / "out", changes)[0] >= 0.8


def test_wrong_inputs_are_named(study, tmp_path):
    paths, psms, runs, _, _ = study
    psms.to_csv(tmp_path / "psms.csv")
    for inputs, given, message in (
        (paths[1:], psms, "run 'A1' is not among the given runs"),
        (paths, None, "Give --identifications"),
        ([*paths, tmp_path / "psms.csv"], None, "psms.csv: is not a run"),
        (paths, psms.drop(columns="rt"), "no retention time"),
    ):
        with pytest.raises(InputError, match=message):
            quant_ican(inputs, tmp_path / "out", design=runs.design, identifications=given)


def test_ms2_tic_is_taken_from_the_runs(study, tmp_path):
    acquisition = Acquisition(minutes=0.1, windows=fixed_windows(400, 1000, 300))
    design, simulated = design_table(A=2, B=2), study[2].runs
    paths = [
        replace(simulated[run], acquisition=acquisition).write(tmp_path / f"{run}.mzML")
        for run in design["run"]
    ]
    spectra = read_run(paths[0], levels=(2,))
    psms = design.assign(peptide="PEPTIDEK", charge=2, proteins="P", scan=spectra.scans["scan"][1])
    settings = ["quant.combine=ms2_tic", "quant.normalisation=none"]
    quant_ican(paths, tmp_path / "out", design=design, identifications=psms, settings=settings)
    matrix = pd.read_csv(tmp_path / "out" / "protein_matrix.tsv", sep="\t")
    np.testing.assert_allclose(matrix["A1"], spectra.take([1]).intensity.sum(), rtol=1e-5)
