import numpy as np
import pandas as pd

from pepcast.search.stats.acceptance import (
    SearchProteins,
    accepted_rows,
    identified_proteins,
    with_combined_q,
)
from pepcast.search.stats.fdr import q_values


def test_a_target_must_pass_in_its_run_and_in_the_experiment():
    table = pd.DataFrame(
        {
            "q_value": [0.01, 0.001, 0.02, 0.001, 0.001],
            "global_q_value": [0.01, 0.02, 0.001, 0.001, np.nan],
            "decoy": [False, False, False, True, False],
        }
    )
    assert accepted_rows(table).tolist() == [True, False, False, False, True]
    assert accepted_rows(table, 0.05).tolist() == [True, True, True, False, True]
    assert accepted_rows(table[["q_value"]]).tolist() == [True, True, False, True, True]


def test_an_ms1_search_is_judged_by_its_runs_combined():
    by_run = pd.DataFrame(
        {"run": ["a", "a", "b"], "proteins": ["P1;P2", "P3", "P2"], "q_value": [0, 0, 0.05]}
    ).assign(decoy=False)
    combined = pd.DataFrame({"proteins": ["P2", "P4"], "q_value": [0.001, 0.002], "decoy": False})
    proteins = with_combined_q(by_run, combined)
    assert accepted_rows(proteins).tolist() == [True, False, False]
    found = identified_proteins([SearchProteins(by_run, combined)])
    assert found["proteins"].tolist() == ["P2", "P4"]


def test_separate_searches_are_one_experiment():
    rng = np.random.default_rng(0)
    names, decoy = np.arange(12_000), np.arange(12_000) >= 6_000
    searches = []
    for _ in range(30):
        score = (rng.normal(size=12_000) + 5 * (names < 1_000)) * rng.uniform(1, 10)
        table = pd.DataFrame({"run": "a", "proteins": names, "score": score, "decoy": decoy})
        table = table.assign(q_value=q_values(score, decoy)).query("q_value <= 0.1")
        searches.append(SearchProteins(table))
    in_any = pd.concat(s.by_run[accepted_rows(s.by_run)] for s in searches)["proteins"].unique()
    found = identified_proteins(searches)["proteins"]
    assert (in_any >= 1_000).mean() > 0.1
    assert (found >= 1_000).mean() <= 0.015
    assert (found < 1_000).sum() > 990
