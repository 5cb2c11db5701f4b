"""Runs of one name, fractions listed as replicates, and pull-downs."""

import numpy as np
import pandas as pd
import pytest

from pepcast import quant_dia, quant_ican, quant_ms1
from pepcast.data.experiments.design_table import read_design
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.quant.simulated import in_fractions, quantified, simulate_intensities
from tests.shared_data import real
from tests.workflows.quant.test_reports import DIANN, ROWS, SKYLINE, assert_is_the_table, ions_of
from tests.workflows.quant.test_searches import long_form, ms1_matches, search_folder

TABLE, DESIGN, CHANGES = simulate_intensities(150, 0, changed=0.7, log2=0)
ENRICHED = TABLE["proteins"].str[1:].astype(int) < 105
TREATED = ["B1", "B2", "B3"]
BARE = "rep" + DESIGN["run"].str[1]
IN_FOLDERS = DIANN.assign(Run="rep" + ROWS["run"].str[1])
IN_FOLDERS["File.Name"] = "D:\\study\\" + ROWS["run"].str[0] + "\\" + IN_FOLDERS["Run"] + ".raw"


def run_job(command, table, folder, **options):
    if command is quant_ms1:
        table = search_folder(folder / "in", "search ms1", ms1_matches(table), CHANGES.index)
    elif command is quant_dia:
        table = long_form(table)
    return command(table, folder / "out", **options)


@pytest.mark.parametrize("path", ["D:\\study\\{}\\{}.raw", "{}/{}", "/moved/{}/{}.mzML"])
def test_files_of_one_name_are_told_apart_by_their_folders(path):
    design = DESIGN.assign(run=list(map(path.format, DESIGN["condition"], BARE)))
    assert_is_the_table(ions_of(IN_FOLDERS, design=design)[0])


def test_a_name_that_could_mean_two_runs_is_refused(tmp_path):
    design = DESIGN.assign(run=["rep1", "rep2", "x", "rep3", "y", "z"])
    with pytest.raises(InputError, match=r"'rep1' fits 2 .*A\\rep1.raw and .*B\\rep1.raw"):
        ions_of(IN_FOLDERS, design=design)
    with pytest.raises(InputError, match="'rep1', so it seems to be two runs"):
        quant_dia(IN_FOLDERS.drop(columns="File.Name"), tmp_path)


@pytest.mark.parametrize("name", ["dia", "ms1"])
def test_searches_whose_runs_have_one_name_are_told_apart(tmp_path, name):
    rows, command = long_form(TABLE), {"dia": quant_dia, "ms1": quant_ms1}[name]
    rows["intensity"] *= np.where(rows["run"].isin(TREATED) & (rows["proteins"] == "P0"), 8, 1)
    searches = [
        search_folder(
            tmp_path / key,
            f"search {name}",
            own.assign(run="rep" + own["run"].str[1]),
            CHANGES.index,
        )
        for key, own in rows.groupby(rows["run"].str[0])
    ]
    command(searches, tmp_path / "out", design=DESIGN.assign(run=DESIGN["condition"] + "/" + BARE))
    result = pd.read_csv(tmp_path / "out/differential.tsv", sep="\t", index_col="protein")
    assert result.loc["P0", "log2_fold_change"] == pytest.approx(3, abs=0.5)


def test_the_replicates_of_one_file_are_runs():
    report = SKYLINE.assign(**{"File Name": "batch.wiff"}, Condition=ROWS["run"].str[0])
    assert read_design(report).runs == tuple(DESIGN["run"])
    for design in (report, DESIGN):
        assert_is_the_table(ions_of(report, design=design)[0])


def pulled_down(fold):
    table = TABLE.copy()
    table.loc[ENRICHED, TREATED] = table[TREATED].mul(fold, axis=0)
    return table


@pytest.mark.parametrize("command", [quant_ican, quant_dia, quant_ms1])
def test_a_pull_down_stops_with_the_choices(tmp_path, command):
    with pytest.raises(InputError, match=r"as intense in B as in A.*=replicates.*=none.*=mode"):
        run_job(command, pulled_down(50), tmp_path, design=DESIGN)


@pytest.mark.parametrize("fold", [8, 1 / 20, 2 ** (3 + TABLE["proteins"].str[-1].astype(int) / 4)])
def test_a_pull_down_is_right_by_the_choice_that_is_named(fold):
    with pytest.raises(InputError, match="pull-down"):
        quantified(pulled_down(fold), DESIGN)
    result = quantified(pulled_down(fold), DESIGN, ["quant.normalisation=replicates"]).differential
    is_enriched = result["protein"].isin(TABLE["proteins"][ENRICHED])
    assert (
        result["significant"][is_enriched].mean()
        > 0.9
        > 0.05
        > result["significant"][~is_enriched].mean()
    )


@pytest.mark.parametrize("change", [2, -2, 1, -1])
@pytest.mark.parametrize(
    "loading", [[1] * 6, [1, 1, 1, 2.5, 2.5, 2.5], [1, 9, 0.2, 4, 30, 2], [9, 9, 9, 1, 1, 1]]
)
def test_unequal_loading_with_a_third_changed_is_no_pull_down(change, loading):
    table = simulate_intensities(150, 1, changed=1 / 3, log2=change)[0]
    table[DESIGN["run"]] *= loading
    result = quantified(table, DESIGN).differential
    assert (
        abs(result["log2_fold_change"][result["protein"].str[1:].astype(int) >= 50].median()) < 0.1
    )


def as_fractions(floor=np.nan):
    table, design = in_fractions(TABLE.drop(columns=["A2", "A3", "B2", "B3"]), DESIGN[::3], 0)
    table[design["run"]] = table[design["run"]].where(table[design["run"]] > 0, floor)
    return table, design[["run", "condition"]]


@pytest.mark.parametrize("command", [quant_ican, quant_dia, quant_ms1])
def test_fractions_are_not_taken_for_replicates(tmp_path, command):
    table, design = as_fractions()
    with pytest.raises(InputError, match=r"share few ions.*look like fractions, not replicates"):
        run_job(command, table, tmp_path, design=design)


def test_fractions_are_told_though_noise_fills_their_gaps():
    with pytest.raises(InputError, match="look like fractions"):
        quantified(*as_fractions(floor=1e4))
    assert len(quantified(*as_fractions(floor=1e4), ["quant.min_shared_ions=0"]).differential)


def test_sparse_replicates_and_a_failed_run_are_no_fractions():
    values = TABLE[DESIGN["run"]]
    sparse = values.mask(np.random.default_rng(0).random(values.shape) < 0.55)
    failed = values.assign(A1=values["A1"].where(values["A1"].rank(pct=True) > 0.9) / 30)
    for changed in (sparse, failed):
        assert len(quantified(TABLE.assign(**changed), DESIGN).differential) > 100


def test_a_sample_that_lacks_a_fraction_has_no_value_that_is_too_low():
    complete = TABLE.dropna()
    table, design = in_fractions(complete, DESIGN, 1)
    whole, part = (
        quantified(table, each).normalised.intensity[:, 0] for each in (design, design[1:])
    )
    ratios = np.log2(part / whole)
    # One ion spills into the lost fraction in this sample alone, which no other sample can show.
    assert (np.abs(ratios - np.nanmedian(ratios)) > 0.05).sum() <= 1
    assert np.isfinite(part).mean() > 0.5


def test_real_replicates_from_three_labs_raise_no_alarm():
    design = pd.DataFrame(
        [(f"6{c}_{n}", c) for c in "ABCDE" for n in range(1, 10)], columns=list(DESIGN)
    )
    with ledger.recording() as record:
        quantified(real("quant/cptac6_maxquant_peptides.txt.gz"), design)
    assert not record.warnings
