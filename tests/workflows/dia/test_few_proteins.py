"""A pull-down, a gel band and a blank: samples too small for 100 hits."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pepcast import quant_dia, search_dia
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from tests.search.dia.simulated import GRADIENT, targets, with_decoys
from tests.workflows.dia.test_search import read, saved

PROTEINS = {"forty": 40, "five": 5, "one": 1, "blank": 0}


def sample_of(count):
    table, random = targets().precursors, np.random.default_rng(0)
    present = table["proteins"].isin(table["proteins"].value_counts().index[:count])
    heights = 10 ** random.normal(6, 0.5, len(table)) * (random.random(len(table)) < 0.5)
    return make_sample(targets(), abundance=heights * present, unknowns=800)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("few")
    runs = {name: SimulatedRun(sample_of(n), GRADIENT, seed=n) for name, n in PROTEINS.items()}
    return SimpleNamespace(
        library=saved(with_decoys(), folder / "library.parquet"),
        paths={name: run.write(folder / f"{name}.mzML") for name, run in runs.items()},
        truth={name: run.truth.query("row >= 0") for name, run in runs.items()},
    )


def assert_found(folder, name, truth):
    for level, key in (("proteins", "proteins"), ("precursors", "peptide")):
        found = read(folder, level).query("accepted and run == @name")
        true = found[key].isin(truth[key])
        assert true.sum() >= 0.9 * truth[key].nunique()
        assert (~true).sum() <= (PROTEINS[name] > 1) + 0.015 * true.sum()


@pytest.mark.parametrize("name", ["five", "one", "blank"])
def test_a_run_alone_gives_its_few_proteins_and_no_others(samples, name, tmp_path):
    search_dia(samples.paths[name], tmp_path, library=samples.library)
    assert_found(tmp_path, name, samples.truth[name])


def test_so_do_runs_that_are_matched_to_each_other(samples, tmp_path):
    search_dia(samples.paths.values(), tmp_path, library=samples.library)
    for name, truth in samples.truth.items():
        assert_found(tmp_path, name, truth)


def test_a_small_experiment_can_be_quantified(samples, tmp_path):
    sample, names = sample_of(12), ["A1", "A2", "B1", "B2"]
    changed = sample.ions.precursors["proteins"].iloc[0]
    table = sample.ions.precursors
    runs = []
    for seed, name in enumerate(names):
        factor = np.where((table["proteins"] == changed) & (name[0] == "B"), 8, 1)
        ions = replace(sample.ions, precursors=table.assign(abundance=table["abundance"] * factor))
        run = SimulatedRun(replace(sample, ions=ions), GRADIENT, seed=seed)
        runs.append(run.write(tmp_path / f"{name}.mzML"))
    summary = search_dia(
        runs, tmp_path / "found", library=samples.library, settings=["dia.fdr=0.05"]
    )
    assert "at 5% FDR" in summary["headline"][0]
    hits = read(tmp_path / "found", "precursors").query("not decoy")
    passing = hits[["q_value", "global_q_value"]].max(axis=1)
    assert (hits["accepted"] == (passing <= 0.05)).all() and passing.between(0.011, 0.05).any()
    design = pd.DataFrame({"run": names, "condition": list("AABB")})
    quant_dia(tmp_path / "found", tmp_path / "changed", design=design)
    assert read(tmp_path / "changed", "differential").query("significant")["protein"].tolist() == [
        changed
    ]
