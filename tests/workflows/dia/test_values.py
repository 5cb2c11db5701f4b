"""Every number that a DIA search writes, against the simulated truth, at its worst."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pyteomics import mass

from pepcast import search_dia
from pepcast.data.libraries.read import read_library
from pepcast.data.simulate.experiment import simulate_experiment
from pepcast.data.simulate.sample import make_sample
from pepcast.search.dia.experiment.quantities import PeptideQuantities
from tests.search.dia.simulated import GRADIENT, targets, with_decoys
from tests.workflows.dia.test_experiment import ALONE
from tests.workflows.dia.test_search import read, saved

KEYS = ["peptide", "charge"]


def searched(folder, acquisitions, changes=(0,), replicates=1, settings=()):
    """A condition for each acquisition. In all but the first, proteins change by these log2."""
    sample, runs = make_sample(targets(), present=0.9), {}
    changed = pd.Series(np.resize(changes, len(sample.proteins)), sample.proteins.index)
    for seed, (name, acquisition) in enumerate(zip("AB", acquisitions, strict=True)):
        condition = {name: changed if seed else None}
        runs |= simulate_experiment(
            sample, acquisition, condition, seed, replicates=replicates
        ).runs
    paths = [run.write(folder / f"{name}.mzML") for name, run in runs.items()]
    library = saved(with_decoys(), folder / "library.parquet")
    summary = search_dia(paths, folder / "out", library=library, settings=settings)
    truth = pd.concat(run.truth.assign(run=name) for name, run in runs.items())
    hits = read(folder / "out", "precursors").query("accepted")
    hits = hits.merge(truth, on=["run", *KEYS], suffixes=("", "_true"))
    # A hit that cannot be seen is a false one: the FDR answers for it, and it has no right value.
    assert (hits["fragments"] == 0).mean() <= 0.015
    truth, hits = (table[table["fragments"] >= 3] for table in (truth, hits))
    return SimpleNamespace(out=folder / "out", summary=summary, runs=runs, truth=truth, hits=hits)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """B's peaks are a third broader than A's, and its proteins change up to 32-fold."""
    methods = GRADIENT, replace(GRADIENT, peak_seconds=8)
    return searched(tmp_path_factory.mktemp("values"), methods, (0, 1, 0, -1, 0, 5, 0, -5), 2)


def errors_within_rows(table, keys, truth):
    """In log2: how far each intensity over the truth is from the median of its row."""
    error = np.log2(table["intensity"] / truth)
    rows = error.groupby([table[key] for key in keys])
    return (error - rows.transform("median"))[rows.transform("count") > 1].dropna()


def assert_no_outliers(errors, table):
    """Only a hit that barely passes 1% may be another peptide's peak, and so be far off."""
    sure = table["q_value"] <= max(0.005, table["q_value"].min())
    assert errors[sure].abs().max() < np.log2(5)
    assert (errors.abs() > np.log2(10)).mean() < 0.001


def test_no_precursor_intensity_is_far_off(study):
    hits = study.hits
    area = hits["abundance"] * hits["width"]
    assert len(hits) > 3_000 and hits["intensity"].notna().all()
    errors = errors_within_rows(hits, KEYS, area)
    assert errors.std() < 0.2 and (errors.abs() > 0.5).mean() < 0.02
    assert_no_outliers(errors, hits)
    # The simulator puts a quarter of a precursor into its fragments' first isotopes.
    recovered = hits["intensity"] / (60 * area)
    assert 0.1 < recovered.median() < 0.25 and recovered.quantile(0.99) < 1


def test_large_changes_are_not_compressed(study):
    hits = study.hits.assign(area=study.hits["abundance"] * study.hits["width"])
    logs = np.log2(hits.pivot(index=KEYS, columns="run", values=["intensity", "area"]))
    ours, true = (logs[name]["B1"] - logs[name]["A1"] for name in ("intensity", "area"))
    for side in (1, -1):
        errors = (ours - true)[side * true > 4].dropna()
        assert len(errors) > 10 and abs(errors.median()) < 0.3


def test_peptides_and_proteins_keep_their_ratios_where_a_run_misses_some_of_their_ions(study):
    truth = study.truth.assign(area=study.truth["abundance"] * study.truth["width"])
    # A protein's amount is that of the ions that can be seen in every run.
    always = truth[truth.groupby(KEYS)["run"].transform("size") == len(study.runs)]
    for level, key, known in (("peptide", "peptide", truth), ("protein", "proteins", always)):
        table = read(study.out, f"{level}s").query("accepted")
        matrix = read(study.out, f"{level}_matrix").set_index(key)[list(study.runs)]
        pivoted = table.pivot(index=key, columns="run", values="intensity")
        np.testing.assert_allclose(matrix, pivoted.loc[matrix.index], rtol=1e-6)
        table = table.merge(known.groupby(["run", key], as_index=False)["area"].sum())
        errors = errors_within_rows(table, [key], table["area"])
        assert errors.std() < 0.2
        assert_no_outliers(errors, table)


def test_masses_times_bounds_and_scans_are_those_of_the_peak(study):
    hits = study.hits
    plain = hits[~hits["peptide"].str.contains("[", regex=False)]
    mz = [mass.fast_mass(peptide, charge=charge) for peptide, charge in plain[KEYS].to_numpy()]
    np.testing.assert_allclose(plain["mz"], mz, rtol=1e-7)
    off = (hits["rt"] - hits["rt_true"]).abs() / hits["width"]
    span = (hits["rt_end"] - hits["rt_start"]) / hits["width"]
    assert off.median() < 0.2 and (off > 1).mean() < 0.01
    assert span.between(0.7, 8).all() and 1.5 < span.median() < 3
    assert (hits["rt_start"] < hits["rt"]).all() and (hits["rt"] < hits["rt_end"]).all()
    first = hits[hits["run"] == "A1"]
    scans = study.runs["A1"].spectra().scans.set_index("scan").loc[first["scan"]]
    np.testing.assert_allclose(scans["rt"], first["rt"], atol=1e-5)
    assert first["mz"].between(scans["window_low"].array, scans["window_high"].array).all()
    assert (hits["faims"] == 0).all() and hits["ion_mobility"].isna().all()


def test_q_values_follow_the_scores_and_counts_follow_the_tables(study):
    for level in ("precursors", "peptides", "proteins"):
        table = read(study.out, level)
        assert table["q_value"].between(0, 0.1, "right").all()
        assert table["global_q_value"].between(0, 1, "right").all()
        for row in study.summary["runs"]:
            own = table[table["run"] == row["run"]].sort_values(
                ["score", "q_value"], ascending=[0, 1]
            )
            assert own["q_value"].is_monotonic_increasing and own["accepted"].sum() == row[level]
    peptides = read(study.out, "peptides").query("q_value <= 0.01")
    counts = peptides.groupby(["run", "protein_group"]).size().rename("counted")
    proteins = read(study.out, "proteins").query("accepted").join(counts, ["run", "proteins"])
    assert (proteins["peptides"] == proteins["counted"].fillna(1)).all()


def test_the_experiments_library_has_the_true_times_and_spectra(study):
    library = read_library(study.out / "experiment_library.parquet", [])
    table = library.precursors.merge(study.truth.query("run == 'A1'"), on=KEYS, suffixes=("", "_"))
    off = (table["rt"] - table["rt_"]).abs()
    assert (off > 0.2).mean() < 0.015
    heights = library.fragments.intensity
    assert heights.min() >= 0 and (np.maximum.reduceat(heights, library.offsets[:-1]) == 1).all()


def test_faims_measures_a_precursor_at_one_voltage_in_every_run(tmp_path):
    """Run B lacks one of A's voltages."""
    methods = (replace(GRADIENT, faims=each) for each in ((-45.0, -55.0, -65.0), (-45.0, -55.0)))
    hits = searched(tmp_path, methods, settings=ALONE).hits.dropna(subset="intensity")
    assert hits.groupby(KEYS)["faims"].nunique().max() == 1 and hits["faims"].nunique() == 3
    errors = errors_within_rows(hits, KEYS, hits["abundance"])
    assert len(errors) > 1_300 and errors.std() < 0.15 and errors.abs().max() < np.log2(5)


def test_a_charge_that_a_run_missed_does_not_lower_its_peptide():
    peptides = PeptideQuantities(np.array([0, 0, 0, 1]))
    runs = [
        pd.Series({0: 60.0, 1: 30.0, 2: 10.0, 3: 7.0}),
        pd.Series({1: 15.0, 2: 5.0}),
        pd.Series({0: 6.0, 3: np.nan}),
    ]
    for run in runs:
        peptides.learn(run)
    measured = [peptides.measure(run).to_dict() for run in runs]
    assert measured == [
        pytest.approx(each, rel=1e-3) for each in ({0: 100, 1: 7}, {0: 50}, {0: 10})
    ]
