"""The true false share of what is accepted, on simulated hits."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from pepcast import load_settings
from pepcast.runtime.ledger import Ledger
from pepcast.search.dia.experiment.identifications import Identifications
from pepcast.search.dia.experiment.results import Results
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.library.searchable import SearchableLibrary
from pepcast.search.stats.acceptance import accepted_rows
from tests.search.dia.experiment.simulated import library_with_decoys, simulated_result

SETTINGS = load_settings(["dia.fragments=3"]).dia
IDENTITY = {"precursor": ["peptide", "charge"], "peptide": ["peptide"], "protein": ["proteins"]}
# The share of the sample's proteins that each kind of run holds.
SHARE = {"full": 1, "sparse": 0.15, "blank": 0}


@cache
def library():
    return SearchableLibrary.of([library_with_decoys(3_000)], SETTINGS.fragments, None)


def stored_runs(kinds, seed, folder):
    """Also returns what each run truly holds. A part of each false score recurs in every run."""
    assays, random = library().assays, np.random.default_rng(seed)
    protein, names = pd.factorize(assays.precursors["proteins"])
    in_sample = (random.random(len(names)) < 0.4)[protein] & (random.random(len(assays)) < 0.6)
    strength = 1 + random.gamma(3, 1.2, len(assays))
    recurring = random.normal(0, 0.5, len(assays))
    runs, truths = [], []
    for number, kind in enumerate(kinds):
        present = in_sample & ~assays.decoy & (random.random(len(names)) < SHARE[kind])[protein]
        result = simulated_result(assays, recurring + strength * present, random, kept=4_000)
        name = f"{kind}{number}"
        runs.append(StoredRun.write(folder / f"{seed}{name}", name, result, Ledger()))
        truths.append(assays.precursors[present].assign(run=name))
    return runs, pd.concat(truths)


def tables_of(runs):
    results = Results(runs, Identifications(runs, library(), SETTINGS), SETTINGS)
    tables = [results.tables(run) for run in runs]
    return {level: pd.concat(getattr(each, level) for each in tables) for level in IDENTITY}


def is_false(table, truth, keys):
    return ~pd.MultiIndex.from_frame(table[keys]).isin(pd.MultiIndex.from_frame(truth[keys]))


@pytest.mark.parametrize(
    ("kinds", "seeds"),
    [
        (["full"], 5),
        (["full", "full", "full", "sparse", "sparse", "blank"], 3),
        (["full"] * 15 + ["sparse"] * 40 + ["blank"] * 5, 1),
    ],
    ids=["1 run", "6 runs", "60 runs"],
)
def test_every_level_keeps_its_promise_in_each_run_and_over_all(kinds, seeds, tmp_path):
    calls = []
    for seed in range(seeds):
        runs, truth = stored_runs(kinds, seed, tmp_path)
        for level, table in tables_of(runs).items():
            targets, keys = table[~table["decoy"]], IDENTITY[level]
            kind = targets["run"].str.rstrip("0123456789").to_numpy()
            in_run, anywhere = (
                is_false(targets, truth, ["run", *keys]),
                is_false(targets, truth, keys),
            )
            first = ~targets.duplicated(keys).to_numpy()
            for claimed in (0.01, 0.05):
                passing = (targets["q_value"] <= claimed).to_numpy()
                accepted = accepted_rows(targets, claimed)
                lists = {f"{k} runs": in_run[passing & (kind == k)] for k in set(kinds)}
                lists |= {f"accepted in {k}": in_run[accepted & (kind == k)] for k in set(kinds)}
                lists["global"] = anywhere[first & (targets["global_q_value"] <= claimed)]
                lists["union"] = anywhere[accepted][~targets[accepted].duplicated(keys)]
                calls += [(level, claimed, n, len(f), f.sum()) for n, f in lists.items()]
    table = pd.DataFrame(calls, columns=["level", "claimed", "list", "size", "false"])
    table = table.groupby(["level", "claimed", "list"], as_index=False).sum()
    blank = table["list"].str.contains("blank")
    assert (table.loc[blank, "size"] == 0).all()
    assert (table.loc[~blank, "size"] > 300).all()
    # The false hits and the decoys that estimate them are both counts, with Poisson scatter.
    expected = table["claimed"] * table["size"]
    assert table[table["false"] > expected + 3 * np.sqrt(2 * expected)].empty
    in_runs = table[(table["claimed"] == 0.01) & table["list"].str.endswith(" runs")]
    pooled = in_runs.groupby("level")[["false", "size"]].sum()
    assert (pooled["false"] <= 0.015 * pooled["size"]).all()
    # Nor is the promise kept by accepting too little.
    loose = table.query("claimed == 0.05 and level != 'protein' and list == 'global'")
    assert (loose["false"] > 0.02 * loose["size"]).all()


def test_a_blank_has_no_proteins_and_costs_a_good_run_next_to_nothing(tmp_path):
    runs, _ = stored_runs(["full", "full", "full", "blank", "blank"], 7, tmp_path)
    alone, beside = tables_of(runs[:1]), tables_of([runs[0], *runs[3:]])
    for level in IDENTITY:
        assert beside[level]["accepted"].sum() >= 0.99 * alone[level]["accepted"].sum() > 500
        strict = alone[level].query("q_value <= 0.05")
        np.testing.assert_allclose(strict["global_q_value"], strict["q_value"])
    assert not tables_of(runs)["protein"]["run"].str.startswith("blank").any()
