"""The design editor: its guesses, pasting, checks and file."""

import pandas as pd
import pytest

from pepcast import InputError
from pepcast.data.experiments.design_table import read_design
from pepcast.ui.design_grid import with_channels, with_pasted
from pepcast.ui.design_runs import Runs, find_runs
from pepcast.ui.designs import judge_design, open_design, save_design
from pepcast.ui.guessed_conditions import guess_conditions
from tests.report.folders import write_folder
from tests.ui.forms import form_in

RUNS = ["WT_1", "WT_2", "KO_1", "KO_2"]
GRID = [["run", "condition"], *([run, run[:2]] for run in RUNS)]


@pytest.mark.parametrize(
    ("runs", "conditions"),
    [
        ("dia_A1 dia_A2 dia_B1 dia_B2", "A A B B"),
        ("240105_QE_a_rep1 240106_QE_b_rep1 240107_QE_a_rep2 240107_QE_b_rep2", "a b a b"),
        ("05_WT 09_KO 14_WT 22_KO", "WT KO WT KO"),
        ("a_0h_1 a_0h_2 a_24h_1 a_24h_2 b_0h_1 b_0h_2", "a_0h a_0h a_24h a_24h b_0h b_0h"),
        ("dose_10_1 dose_10_2 dose_100_1 dose_100_2", "10 10 100 100"),
        ("x_0.5uM_1 x_0.5uM_2 x_5uM_1 x_5uM_2", "0.5uM 0.5uM 5uM 5uM"),
        ("P01_tumour P01_normal P02_tumour P02_normal", "tumour normal tumour normal"),
        ("HeLa_1 HeLa_2 HeLa_drug_1 HeLa_drug_2", "HeLa HeLa HeLa_drug HeLa_drug"),
        ("ctrl_a ctrl_b drug_a drug_b", "ctrl ctrl drug drug"),
        ("WT1_S1-A1_1_701 WT2_S1-A2_1_705 KO1_S1-B1_1_709 KO2_S1-B2_1_712", "WT WT KO KO"),
        ("m_WT_1 m_WT_2 QC1 m_KO_1 m_KO_2 m_blank_03", "WT WT QC KO KO blank"),
        ("WT_1 WT_2 KO_1 KO_2 odd", "WT WT KO KO odd"),
        ("sample1 sample2 sample3 sample4", "   "),
        ("only", ""),
    ],
)  # fmt: skip
def test_conditions_are_guessed_from_names(runs, conditions):
    assert guess_conditions(runs.split()) == conditions.split(" ")


@pytest.mark.parametrize(
    ("text", "at", "rows"),
    [
        ("a\r\nb\r\n", (2, 1), "run condition|WT_1 WT|WT_2 a|KO_1 b|KO_2 KO"),
        ('x\t"1"\ny\t2', (4, 1), "run condition column 3|WT_1 WT |WT_2 WT |KO_1 KO |KO_2 x 1| y 2"),
        ("Group\tBatch\na\t1\n", (3, 0), "run condition Batch|WT_1 a 1|WT_2 WT |KO_1 KO |KO_2 KO "),
        ("Group\tRaw file\nb\tKO_2\n", (2, 1), "Group Raw file|b KO_2"),
    ],
)
def test_cells_are_pasted_in_place_under_their_header_or_as_the_whole_design(text, at, rows):
    assert "|".join(map(" ".join, with_pasted(GRID, text, *at))) == rows


def test_channels_give_each_run_a_row_each_and_keep_what_was_typed():
    grid = with_channels([["run", "condition"], ["a", ""], ["b", "KO"]], ["light", "heavy"])
    assert [row[2] for row in grid] == ["condition", "light", "heavy", "KO", "KO"]
    grid[2][2] = "drug"
    assert with_channels(grid, ["heavy"])[1:] == [["a", "heavy", "drug"], ["b", "heavy", "KO"]]
    assert with_channels(grid, []) == [["run", "condition"], ["a", "light"], ["b", "KO"]]


def test_the_runs_come_from_a_search_done_or_queued_a_report_or_a_table(tmp_path):
    write_folder(tmp_path / "found", "search dia", {}, runs=[{"run": run} for run in RUNS])
    pd.DataFrame({"Run": RUNS * 2, "Modified.Sequence": "PEPTIDEK"}).to_csv(tmp_path / "long.csv")
    wide = pd.DataFrame({"peptide": ["PEPTIDEK"], "proteins": "P1", **dict.fromkeys(RUNS, 1e6)})
    wide.to_csv(tmp_path / "wide.csv", index=False)
    files = "\n".join(f"runs/{run}.mzML.gz" for run in RUNS)
    queued = form_in(tmp_path, "search dia", runs=files, output="later")
    for source in ("found", "later", "long.csv", "wide.csv"):
        assert open_design(form_in(tmp_path, "quant dia", inputs=source), [queued])["grid"] == GRID
    both = open_design(form_in(tmp_path, "quant dia", inputs="found\nlater"), [queued])
    assert both["runs"]["names"][3:5] == ["found/KO_2", "later/WT_1"]
    labelled = open_design(form_in(tmp_path, "experiment", runs=files, preset="silac"), [])
    assert [row[1] for row in labelled["grid"][:3]] == ["channel", "light", "heavy"]


def test_the_verdict_is_that_of_the_jobs_own_reader(tmp_path):
    form = form_in(tmp_path, "experiment")
    verdict = judge_design(form, [*GRID, ["pool", "QC"], ["", ""]], Runs([*RUNS, "pool", "spare"]))
    assert verdict["summary"] == "Replicates: WT (2), KO (2).\nTests: KO against WT."
    assert verdict["warnings"] == ["Not in the design, and so left out: spare."]
    blank = judge_design(form, [*GRID, ["spare", ""]], Runs())
    assert blank == {"problem": "Row 5: the condition is blank. Fill it in.", "row": 5}
    assert "'KO_2' is not among the runs" in judge_design(form, GRID, Runs(RUNS[:3]))["problem"]
    batches = [[*row, batch] for row, batch in zip(GRID, ["batch", *"1122"], strict=True)]
    assert "confounded" in judge_design(form, batches, Runs(RUNS))["problem"]


def test_a_design_with_channels_is_held_against_the_labels_of_its_search(tmp_path):
    grid = with_channels([["run", "condition"], ["a", ""], ["b", ""]], ["light", "heavy"])

    def verdict(grid, **fields):
        form = form_in(tmp_path, "experiment", runs="a.mzML\nb.mzML", **fields)
        return str(judge_design(form, grid, find_runs(form, [])))

    assert "heavy against light" in verdict(grid, preset="silac")
    assert "heavy against light" in verdict(grid, library="labelled.parquet")
    assert "Search with the labels" in verdict(grid)
    assert "Add a column `channel`" in verdict(GRID, preset="silac")


def test_a_saved_design_is_a_plain_table_and_replaces_only_itself(tmp_path):
    form = form_in(tmp_path, "experiment", runs="a.mzML")
    assert save_design(form, [*GRID, ["", " "]], "design") == "design.tsv"
    assert (tmp_path / "design.tsv").read_text() == "".join(f"{a}\t{b}\n" for a, b in GRID)
    assert read_design(tmp_path / "design.tsv").condition_names == ["WT", "KO"]
    assert open_design(form, [])["name"] == "design.new.tsv"
    for name, cause in {"design.tsv": "exists", "../d.tsv": "outside", "": "a name"}.items():
        with pytest.raises(InputError, match=cause):
            save_design(form, GRID, name)

    (tmp_path / "mine.csv").write_text("File;Group;note\nWT_1;WT;=1+1\n")
    form = form_in(tmp_path, "experiment", design="mine.csv")
    opened = open_design(form, [])
    assert opened["grid"] == [["File", "Group", "note"], ["WT_1", "WT", "=1+1"]]
    save_design(form, GRID, opened["name"])
    assert "=1+1" in (tmp_path / "mine.earlier.csv").read_text()
