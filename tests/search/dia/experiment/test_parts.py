import pickle
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from pepcast.data.alignment import Observed, consensus
from pepcast.runtime import ledger
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.experiment.proteins import ProteinGroups
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.library import searchable
from pepcast.search.dia.library.searchable import SearchableLibrary
from tests.search.dia.experiment.simulated import library_with_decoys, simulated_result


def test_a_doubtful_peptide_joins_or_adds_a_group_but_splits_none():
    cases = [
        ("A;B", 0.001, "A;B"),
        ("A;B;S", 0.001, "A;B"),
        ("A", 0.05, "A;B"),
        ("S", 0.05, ""),
        ("C", 0.05, "C"),
        ("C;D", 0.9, "C"),
        ("B;C", 0.9, ""),
        ("E", 0.9, "E"),
        ("", 0.001, ""),
    ]
    proteins, q, expected = zip(*cases, strict=True)
    peptides = pd.DataFrame({"peptide": "K", "proteins": proteins, "decoy": False})
    groups = ProteinGroups(
        peptides.assign(genes=peptides["proteins"].str.lower()), np.array(q), True
    )
    numbers = np.arange(len(cases))
    assert list(groups.names(groups.only_group(numbers))) == list(expected)
    assert groups.table["genes"].tolist() == ["a;b", "c", "e"]
    positions, linked = groups.links(numbers, shared=True)
    assert list(groups.names(linked[positions == 6])) == ["A;B", "C"]


def test_runs_are_aligned_and_a_fraction_that_shares_nothing_goes_by_the_predictions():
    random = np.random.default_rng(0)
    true = random.uniform(0, 60, 900)
    shared, apart = np.arange(600), np.arange(600, 900)
    wrong_peaks = np.where(shared % 10 == 0, 30, true[shared] + 2)
    runs = [
        Observed(shared, true[shared]),
        Observed(shared[:500], 5 * np.sqrt(true[:500] + 10)),
        Observed(shared[:550], wrong_peaks[:550]),
        Observed(apart, true[apart] / 2),
    ]
    errors = np.abs(consensus(runs, 3 * true + random.normal(0, 2, 900)) - true)
    assert errors[:500].max() < 0.1 and np.median(errors[apart]) < 0.3
    assert np.isnan(consensus(runs, np.full(900, np.nan))[apart]).all()


def test_a_library_on_disk_gives_what_one_in_memory_gives(tmp_path, monkeypatch):
    library = library_with_decoys(60)
    whole = SearchableLibrary.of([library], 12, tmp_path / "whole")
    monkeypatch.setattr(searchable, "BLOCK_PRECURSORS", 100)
    parts = SearchableLibrary.of([library], 12, tmp_path / "parts")
    assert not (tmp_path / "whole").exists() and len(list((tmp_path / "parts").iterdir())) > 3
    assert (len(parts), parts.decoys) == (len(whole), whole.decoys)
    assert len(pickle.dumps(parts.assays)) < 5_000
    for low, high in [(0, 5_000), (500, 525), (10, 20)]:
        ours, theirs = parts.assays.between(low, high), whole.assays.between(low, high)
        again = parts.assays.take(np.r_[ours.row[::-1], ours.row[:1]])
        np.testing.assert_array_equal(again.mz, np.r_[ours.mz[::-1], ours.mz[:1]])
        assert ours.precursors["peptide"].tolist() == theirs.precursors["peptide"].tolist()
        for name in {field.name for field in fields(Assays)} - {"row", "precursors"}:
            np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), strict=True)


@pytest.mark.parametrize("victim", ["hits.parquet", "measured.npz", "stored.json"])
def test_a_stored_run_comes_back_whole_or_not_at_all(tmp_path, victim):
    assays = Assays.from_library(library_with_decoys(10), 12)
    result = simulated_result(assays, np.zeros(len(assays)), np.random.default_rng(0))
    with ledger.recording() as reported:
        ledger.warn("a warning")
        ledger.skip("a.mzML", "a reason", ["scan=1"])
    StoredRun.write(tmp_path / "run", "a", result, reported)
    run = StoredRun.find(tmp_path / "run")
    pd.testing.assert_frame_equal(run.hits(), result.evidence.hits)
    np.testing.assert_array_equal(run.measured().area, result.evidence.measured.area)
    assert run.reported == reported and run.summary == result.summary
    (run.folder / victim).write_bytes((run.folder / victim).read_bytes()[:-9])
    assert StoredRun.find(run.folder) is None
