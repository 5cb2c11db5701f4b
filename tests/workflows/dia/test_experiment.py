"""Stored runs and match-between-runs, on simulated runs."""

import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pepcast import InputError, search_dia
from pepcast.data.libraries.read import read_library
from pepcast.data.simulate.experiment import simulate_experiment
from pepcast.data.simulate.sample import make_sample
from pepcast.search.dia.library import searchable
from pepcast.workflows.dia import library as dia_library
from tests.search.dia.simulated import GRADIENT, targets, with_decoys
from tests.workflows.dia.test_search import read, saved

ALONE = ["dia.match_between_runs=false"]


@pytest.fixture(scope="module")
def species(tmp_path_factory):
    """Two runs A hold both species, and two runs B lack the second: every other protein."""
    folder = tmp_path_factory.mktemp("species")
    sample = make_sample(targets(), present=0.9, unknowns=3_000)
    second = sample.proteins.index[::2]
    conditions = {"A": None, "B": pd.Series(-40.0, second)}
    experiment = simulate_experiment(sample, GRADIENT, conditions, replicates=2)
    runs, library = experiment.write(folder), saved(with_decoys(), folder / "library.parquet")
    summary = search_dia(runs, folder / "out", library=library)
    return SimpleNamespace(
        runs=runs,
        library=library,
        out=folder / "out",
        summary=summary,
        second=second,
        truth=pd.concat(run.truth.assign(run=name) for name, run in experiment.runs.items()),
    )


def copied(species, folder):
    return shutil.copytree(species.out, folder / "out")


def test_matching_fills_gaps_and_leaves_an_absent_species_out(species, tmp_path):
    search_dia(
        species.runs, out := copied(species, tmp_path), library=species.library, settings=ALONE
    )
    alone, matched = (read(f, "precursors").query("accepted") for f in (out, species.out))
    lacking = matched[matched["run"].str.startswith("B")]
    assert lacking["proteins"].isin(species.second).mean() <= 0.015
    proteins = read(species.out, "proteins").query("accepted and run in ('B1', 'B2')")
    assert proteins["proteins"].isin(species.second).sum() <= 0.015 * len(proteins) + 2
    known = matched.merge(
        species.truth, "left", ["run", "peptide", "charge"], suffixes=("", "_true")
    )
    assert (~(known["abundance"] > 1)).mean() <= 0.015
    moved = known[known["transferred"]]
    assert ((moved["rt"] - moved["rt_true"]).abs() < moved["width"]).mean() > 0.8

    def in_all(table):
        return (table.groupby(["peptide", "charge"]).size() == 4).sum()

    assert in_all(matched) > 1.05 * in_all(alone)
    assert not alone["transferred"].any() and not (out / "experiment_library.parquet").exists()
    assert len(moved) == sum(run["transferred"] for run in species.summary["runs"])


def test_a_precursor_has_the_same_bounds_in_every_run_and_every_hit_has_evidence(species):
    hits = read(species.out, "precursors").query("accepted")
    widths = (hits["rt_end"] - hits["rt_start"]).groupby([hits["peptide"], hits["charge"]])
    assert widths.std().max() < 1e-9 and widths.mean().std() > 0.01
    keys = ["run", "peptide", "charge"]
    for name in ("hits", "evidence"):
        table = pd.read_parquet(species.out / f"details/{name}.parquet", columns=keys)
        assert sorted(table.itertuples(index=False)) == sorted(hits[keys].itertuples(index=False))


def test_the_experiments_library_serves_the_next_batch(species, tmp_path):
    path = species.out / "experiment_library.parquet"
    library = read_library(path, [])
    table = library.precursors.merge(species.truth.query("run == 'A1'"), on=["peptide", "charge"])
    assert library.rt_scale == "minutes" and not library.precursors["decoy"].any()
    assert len(table) > 0.98 * len(library) and table["rt_x"].corr(table["rt_y"]) > 0.995
    summary = search_dia(species.runs[0], tmp_path, library=path, settings=["dia.decoys=borrowed"])
    assert summary["precursors"] > 0.8 * len(library)


def test_a_run_that_ended_survives_a_failure_and_is_not_searched_again(
    species, tmp_path, searches, monkeypatch
):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr("pepcast.workflows.dia.channels.Results", full_disk)
        search_dia(species.runs[0], tmp_path, library=species.library)
    summary = search_dia(species.runs[:2], tmp_path, library=species.library, settings=ALONE)
    assert searches == [("A1", False), ("A2", False)] and summary["stored_runs"] == 1


def test_stored_runs_give_the_tables_of_a_fresh_search(species, tmp_path, searches):
    out = copied(species, tmp_path)
    for path in out.glob(".stored/*/*/stored.json"):
        if json.loads(path.read_text())["notes"]["run"] == "B2":
            shutil.rmtree(path.parent)
    search_dia(species.runs, out, library=species.library)
    assert searches == [("B2", False), ("B2", True)]
    for name in ("precursors", "proteins", "protein_matrix"):
        pd.testing.assert_frame_equal(read(out, name), read(species.out, name))


def test_a_changed_run_setting_or_library_is_searched_and_runs_left_out_are_named(
    species, tmp_path, searches
):
    out, run = copied(species, tmp_path), shutil.copy(species.runs[0], tmp_path)
    search_dia(run, out, library=species.library)
    warnings = json.loads((out / "run.json").read_text())["warnings"]
    assert searches == [] and any("leaves out" in w and "A2, B1, B2" in w for w in warnings)
    shutil.copy(species.runs[1], run)
    search_dia(run, out, library=species.library)
    search_dia(run, out, library=species.library, settings=["dia.ppm=20"])
    later = replace(with_decoys(), precursors=with_decoys().precursors.eval("rt = rt + 1"))
    search_dia(run, out, library=saved(later, tmp_path / "l.parquet"), settings=["dia.ppm=20"])
    assert len(searches) == 3
    assert len(list(out.glob(".stored/*/run-*"))) == 4
    (cut := tmp_path / "cut.mzML").write_bytes(species.runs[0].read_bytes()[:500_000])
    summary = search_dia([species.runs[3], cut], out, library=species.library)
    assert len(searches) == 3 and "1 of 2 runs could not be used." in summary["headline"]


def test_a_full_disk_is_found_before_the_work(species, tmp_path, searches, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10_000))
    with pytest.raises(InputError, match="0 MB free"):
        search_dia(species.runs, tmp_path / "out", library=species.library)
    assert searches == [] and not (tmp_path / "out").exists()


def test_a_library_read_window_by_window_gives_the_same_hits(species, tmp_path, monkeypatch):
    bare, settings = saved(targets(), tmp_path / "bare.parquet"), ["dia.decoys=borrowed"]
    search_dia(species.runs[0], tmp_path / "whole", library=bare, settings=settings)
    monkeypatch.setattr(searchable, "BLOCK_PRECURSORS", 700)
    monkeypatch.setattr(dia_library, "WHOLE_FILE_BYTES", 0)
    search_dia(species.runs[0], tmp_path / "parts", library=bare, settings=settings)
    whole, parts = (read(tmp_path / name, "precursors") for name in ("whole", "parts"))
    assert whole["accepted"].sum() > 500
    assert whole["peptide"].tolist() == parts["peptide"].tolist()
    np.testing.assert_allclose(whole["intensity"], parts["intensity"], rtol=1e-5)
    assert [path.name[:4] for path in (tmp_path / "parts").glob(".stored/*/*")] == ["run-"]
