import numpy as np
import pandas as pd
import pytest

from pepcast import quant_dia, quant_ican, quant_ms1
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.quant.simulated import (
    design_table,
    in_fractions,
    judge,
    quantified,
    simulate_intensities,
    with_effects,
)
from tests.workflows.quant.test_searches import long_form, ms1_matches, search_folder

TABLE, DESIGN, CHANGES = simulate_intensities(200, 0, changed=0.2)
PAIRED = DESIGN.assign(subject=list("xyz") * 2)
THREE = design_table(A=3, B=3, C=3).assign(hours=np.repeat([0, 5, 10], 3))


def read(folder, name="differential"):
    return pd.read_csv(folder / f"{name}.tsv", sep="\t")


def called(table, design, settings=()):
    return set(quantified(table, design, settings).differential.query("significant")["protein"])


def test_pairs_keep_the_calls_that_differences_between_subjects_hide():
    clean, shifted = called(TABLE, DESIGN), with_effects(TABLE, PAIRED, "subject", 0.8, 1)
    assert len(called(shifted, DESIGN)) < 0.2 * len(clean)
    assert len(called(shifted, PAIRED) & clean) >= 0.75 * len(clean) > 25


def test_uneven_batches_do_not_bend_the_fold_changes():
    design = design_table(A=4, B=4).assign(batch=list("11121222"))
    table = simulate_intensities(200, 1, design=design)[0]
    table = with_effects(table, design, "batch", 1.0, 2)
    plain, adjusted = (
        quantified(table, each).differential["log2_fold_change"].abs().median()
        for each in (design.drop(columns="batch"), design)
    )
    assert adjusted < 0.15 < 0.35 < plain


def test_nothing_is_called_without_a_change_despite_pairs_batches_and_fractions():
    design = design_table(A=4, B=4).assign(subject=list("wxyz") * 2, batch=list("11122122"))
    clean = 0
    for seed in range(20):
        table = simulate_intensities(100, seed, design=design)[0]
        table = with_effects(table, design, "subject", 0.8, seed + 100)
        table = with_effects(table, design, "batch", 0.5, seed + 200)
        clean += not called(*in_fractions(table, design, seed + 300))
    assert clean >= 19


@pytest.mark.parametrize(("gas_phase", "wrong"), [(False, "mean"), (True, "sum")])
def test_fractions_give_the_ions_of_the_whole_sample(gas_phase, wrong):
    def error(design, *settings):
        logs = np.log2(quantified(table, design, settings).normalised.intensity / whole)
        return np.nanstd(logs - np.nanmean(logs, axis=1, keepdims=True))

    complete = TABLE.dropna()
    whole = quantified(complete, DESIGN).normalised.intensity
    table, design = in_fractions(complete, DESIGN, 1, gas_phase=gas_phase)
    assert error(design) < 0.07 < 0.15 < error(design, f"quant.fractions={wrong}")
    with ledger.recording() as record:
        assert error(design.drop(columns="fraction")) == pytest.approx(error(design))
    assert "taken for fractions" in record.warnings[0]


def test_technical_replicates_add_no_certainty(tmp_path):
    twice = TABLE.assign(**{f"{run}_again": 3 * TABLE[run] for run in DESIGN["run"]})
    design = pd.concat([DESIGN, DESIGN.assign(run=DESIGN["run"] + "_again")])
    design["sample"] = "s" + design["run"].str[:2]
    summary = quant_ican(twice, tmp_path, design=design)
    once = quantified(TABLE, DESIGN).differential.set_index("protein")["p_value"]
    found = read(tmp_path).set_index("protein")["p_value"][once.index]
    np.testing.assert_allclose(np.log(found), np.log(once), rtol=0.01, atol=0.01)
    assert (summary["runs"], summary["samples"]) == (12, 6)
    assert list(read(tmp_path, "protein_matrix"))[2:] == design["sample"].unique().tolist()
    assert pd.read_parquet(tmp_path / "details/samples.parquet")["runs"][0] == "A1;A1_again"


def test_counts_of_a_samples_runs_are_added(tmp_path):
    design = design_table(A=4, B=4).assign(sample=list("ssttuuvv"))
    psms = design[["run"]].assign(peptide="PEPTIDEK", charge=2, proteins="P", scan=1)
    settings = ["quant.combine=spectral_count", "quant.normalisation=none"]
    quant_ican(psms, tmp_path, design=design, settings=settings)
    assert read(tmp_path, "protein_matrix")[list("stuv")].to_numpy().tolist() == [[2] * 4]


@pytest.mark.parametrize("command", [quant_dia, quant_ms1])
def test_contrasts_any_difference_and_a_trend_find_the_changes(tmp_path, command):
    design = THREE.assign(subject=list("xyz") * 3)
    table, _, changes = simulate_intensities(200, 2, changed=0.15, design=design, biological=0.05)
    table = with_effects(table, design, "subject", 0.8, 3)
    rows, name = (ms1_matches(table), "ms1") if command is quant_ms1 else (long_form(table), "dia")
    search = search_folder(tmp_path / "in", f"search {name}", rows, changes.index)
    contrasts = ["pairs", "(B + C)/2 - A", "any"]
    summary = command(search, tmp_path / "out", design=design, contrasts=contrasts, trend="hours")
    result = read(tmp_path / "out").assign(true=lambda rows: rows["protein"].map(changes) > 0)
    expected = {
        "B against A": 1, "C against A": 2, "C against B": 1, "0.5 B + 0.5 C against A": 1.5,
        "any difference": 2, "trend over hours": 2,
    }  # fmt: skip
    assert [part["comparison"] for part in summary["comparisons"]] == list(expected)
    calls = result.query("significant").groupby("comparison", sort=False)
    np.testing.assert_allclose(
        calls["log2_fold_change"].median(), list(expected.values()), atol=0.15
    )
    assert calls["true"].sum().min() >= 12
    assert calls["true"].mean().min() >= 0.9
    assert result.query("significant")["slope"].median() == pytest.approx(0.2, abs=0.02)
    assert result.query("significant")["largest_change"].mode()[0] == "C against A"


def test_a_time_course_without_replicates_has_a_trend():
    design = pd.DataFrame({"run": list("stuvwxyz"), "condition": list("stuvwxyz")})
    table, _, changes = simulate_intensities(200, 3, changed=0.2, log2=0.25, design=design)
    result = quantified(table, design[["run"]].assign(day=range(8)), trend="day").differential
    found = result.query("significant")
    assert set(result["comparison"]) == {"trend over day"}
    assert (found["protein"].map(changes) > 0).sum() >= max(32, 0.9 * len(found))


def test_confounding_is_refused_before_the_data_is_read(tmp_path):
    with pytest.raises(InputError, match="batch and condition are confounded"):
        quant_ican(pd.DataFrame(), tmp_path / "out", design=DESIGN.assign(batch=list("111222")))


@pytest.mark.parametrize("design", [DESIGN, PAIRED])
def test_a_call_by_absence_is_marked_with_what_was_filled_in(tmp_path, design):
    table = TABLE.copy()
    gone = table.dropna()["proteins"].value_counts().index[0]
    table.loc[table["proteins"] == gone, ["A1", "A2", "A3"]] = np.nan
    summary = quant_ican(table, tmp_path, design=design)
    assert read(tmp_path).query("significant and presence_absence")["protein"].tolist() == [gone]
    assert "1 of them by absence" in summary["headline"][0]
    imputed = pd.read_parquet(tmp_path / "details/imputed.parquet").query("protein == @gone")
    assert imputed["run"].tolist() == ["A1", "A2", "A3"]
    assert read(tmp_path, "protein_matrix").set_index("protein").loc[gone, "A1":"A3"].isna().all()


def test_an_absence_is_no_call_where_ions_often_go_missing():
    table, design, _ = simulate_intensities(300, 4)
    runs, random = design["run"].tolist(), np.random.default_rng(0)
    table.loc[random.random(len(table)) < 0.4, runs[3:]] = np.nan
    absent = quantified(table, design).differential.query("presence_absence")
    assert len(absent) >= 5
    assert not absent["significant"].any()


def test_a_protein_that_two_conditions_lack_differs_only_from_the_third():
    table, design, _ = simulate_intensities(100, 5, design=THREE[["run", "condition"]])
    gone = table.dropna()["proteins"].value_counts().index[0]
    table.loc[table["proteins"] == gone, design["run"][:6]] = np.nan
    result = quantified(table, design, contrasts=["pairs", "any"]).differential
    rows = result[result["protein"] == gone]
    assert rows["significant"].tolist() == rows["presence_absence"].tolist() == [0, 1, 1, 1]


def test_the_fold_changes_of_quant_ms1_are_those_of_its_matrix(tmp_path):
    search = search_folder(tmp_path / "in", "search ms1", ms1_matches(TABLE), CHANGES.index)
    quant_ms1(search, tmp_path / "out", design=DESIGN)
    logs = np.log2(read(tmp_path / "out", "protein_matrix").set_index("protein")[DESIGN["run"]])
    shown = (logs.iloc[:, 3:].mean(axis=1) - logs.iloc[:, :3].mean(axis=1)).dropna()
    changes = read(tmp_path / "out").set_index("protein")["log2_fold_change"]
    np.testing.assert_allclose(changes[shown.index], shown, atol=1e-9)
    assert judge(tmp_path / "out", CHANGES)[0] > 0.3
