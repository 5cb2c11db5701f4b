from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pepcast import quant_ican
from pepcast.data.libraries.library import Library
from pepcast.data.runs.read import read_run
from pepcast.data.simulate.acquisition import Acquisition, Noise, diapasef, fixed_windows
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


def assert_near_the_truth(folder, runs):
    """The worst area of a frame, level of a protein, and offset of a run."""
    frames, proteins, alignment = (
        pd.read_csv(folder / f"{name}.tsv", sep="\t", index_col=keys)
        for name, keys in (
            ("frames", ["peptide", "charge"]),
            ("protein_matrix", 0),
            ("alignment", 0),
        )
    )
    ions = {
        name: run.truth.query("row >= 0").set_index(["peptide", "charge"]).loc[frames.index]
        for name, run in runs.runs.items()
    }
    areas = frames.filter(like="Intensity").to_numpy()
    true_areas = np.column_stack([each["abundance"] * each["width"] for each in ions.values()])
    amounts = pd.DataFrame({name: run.sample.proteins for name, run in runs.runs.items()})
    levels = np.log2(proteins[list(ions)] / amounts.loc[proteins.index])
    is_covered = frames["proteins"].value_counts()[levels.index] > 2
    # A lone ion at the detection limit may show in one scan, or only noise may.
    for errors, usual, worst in (
        (pd.DataFrame(np.log2(areas / true_areas)), 1.3, np.log2(10)),
        (levels, 0.65, 3),
        (levels[is_covered], 0.5, 1),
    ):
        errors = errors.sub(errors.median(axis=1), axis=0)
        errors = (errors - errors.median()).abs().stack().dropna()
        assert errors.quantile(0.99) < usual and errors.max() < worst
    reference = ions[alignment["features"].idxmin()]
    np.testing.assert_allclose(frames["mz"], reference["mz"], rtol=1e-6)
    assert (frames["rt"] - reference["rt"].to_numpy()).abs().quantile(0.95) < 0.05
    for name, row in alignment.iterrows():
        assert row["mass_offset_ppm"] == pytest.approx(runs.runs[name].noise.mass_offset_ppm, abs=1)
        shift = np.median(reference["rt"].to_numpy() - ions[name]["rt"].to_numpy())
        assert np.nan_to_num(row["shift"]) == pytest.approx(shift, abs=0.05)


def test_drifting_runs_give_the_changes_and_hardly_a_missing_value(study, tmp_path):
    paths, psms, runs, changes, _ = study
    summary = quant_ican(paths, tmp_path / "runs", design=runs.design, identifications=psms)
    found, false = judge(tmp_path / "runs", changes)
    assert found >= 0.9
    assert false <= 0.05
    assert summary["proteins"] - summary["complete_proteins"] <= 1
    alignment = pd.read_csv(tmp_path / "runs" / "alignment.tsv", sep="\t")
    assert alignment["error_after"].max() < 0.02 < 0.1 < alignment["error_before"].max()
    assert_near_the_truth(tmp_path / "runs", runs)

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
    assert false <= 0.075


def test_a_damaged_run_is_reported_and_the_rest_is_used(study, tmp_path):
    paths, psms, runs, changes, _ = study
    damaged = tmp_path / paths[0].name
    damaged.write_bytes(paths[0].read_bytes()[:100_000])
    # The times are in seconds too, which must not matter.
    options = {"design": runs.design, "identifications": psms.assign(rt=psms["rt"] * 60)}
    assert quant_ican([damaged, *paths[1:]], tmp_path / "out", **options)["runs"] == 5
    assert "A1.mzML" in (tmp_path / "out" / "skipped.tsv").read_text()
    assert judge(tmp_path / "out", changes)[0] >= 0.8


def test_timstof_runs_are_integrated_at_each_ions_mobility(tmp_path):
    """Each ion has a steady twin, tenfold as strong, that differs only in mobility.

    Summed with its twin, no ion would change by the 1.3-fold that a call needs.
    """
    sample = make_sample(random_library(random_proteins(60, 0)), 0, present=1, unknowns=0)
    changes = random_changes(sample, 0, share=0.2)
    method, noise = diapasef(2, (0, 0)), Noise(noise_peaks=20)
    runs = simulate_experiment(sample, method, {"A": None, "B": changes}, 0, noise=noise)
    ions = sample.ions.precursors
    twins = ions.assign(ion_mobility=ions["ion_mobility"] + 0.12, abundance=ions["abundance"] * 10)
    paths = []
    for number, (name, run) in enumerate(runs.runs.items()):
        both = Library.concat([run.sample.ions, replace(sample.ions, precursors=twins)])
        drifted = replace(run.noise, mobility_offset=0.006 * number)
        run = replace(run, sample=replace(run.sample, ions=both), noise=drifted)
        paths.append(run.write(tmp_path / f"{name}.mzML"))
    psms = run.truth.head(len(ions)).query("isotopes >= 2").assign(run=name)
    psms = psms[["run", "peptide", "charge", "rt", "ion_mobility", "proteins"]]
    quant_ican(paths, tmp_path / "out", design=runs.design, identifications=psms)
    found, false = judge(tmp_path / "out", changes)
    assert found >= 0.75 and false <= 0.075


def test_each_fraction_is_aligned_and_integrated_by_itself(study, tmp_path):
    _, psms, runs, changes, _ = study
    paths, design, in_second = [], [], lambda peptides: peptides.str.len() % 2
    for name, run in runs.runs.items():
        for fraction in (0, 1):
            ions = run.sample.ions.take(
                in_second(run.sample.ions.precursors["peptide"]) == fraction
            )
            part = replace(run, sample=replace(run.sample, ions=ions))
            paths.append(part.write(tmp_path / f"{name}_{fraction}.mzML"))
            design.append((f"{name}_{fraction}", name[0], name, fraction))
    design = pd.DataFrame(design, columns=["run", "condition", "sample", "fraction"])
    psms = psms.assign(run=psms["run"] + "_" + in_second(psms["peptide"]).astype(str))
    quant_ican(paths, tmp_path / "out", design=design, identifications=psms)
    found, false = judge(tmp_path / "out", changes)
    assert found >= 0.9 and false <= 0.05
    frames = pd.read_csv(tmp_path / "out" / "frames.tsv", sep="\t")
    second = in_second(frames["peptide"]) == 1
    assert frames["Intensity A1_0"][second].isna().all()
    assert frames["Intensity A1_1"][second].notna().mean() > 0.9


def test_runs_of_one_name_in_two_folders_are_two_runs(study, tmp_path):
    paths, psms, runs, changes, _ = study
    names = [f"{path.name[0]}/rep{path.name[1:]}" for path in paths]
    for path, name in zip(paths, names, strict=True):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).hardlink_to(path)
    options = {
        "design": runs.design.assign(run=names),
        "identifications": psms.assign(run="rep" + psms["run"].str[1]),
    }
    quant_ican([tmp_path / name for name in names[::-1]], tmp_path / "out", **options)
    found, false = judge(tmp_path / "out", changes)
    assert found >= 0.8 and false <= 0.075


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
