"""Designs as labs write them: pools, named controls, two factors, manifests, or none at all."""

import numpy as np
import pandas as pd
import pytest

from pepcast import quant_dia, quant_ican, quant_ms1, write_report
from pepcast.data.experiments.design_table import read_design
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.quant.simulated import design_table, quantified, simulate_intensities, with_effects
from tests.shared_data import real
from tests.workflows.quant.test_designs import read
from tests.workflows.quant.test_mistaken_samples import run_job

TABLE, DESIGN, CHANGES = simulate_intensities(150, 0, changed=0.2, log2=2)
RUNS = DESIGN["run"].tolist()
JOBS = pytest.mark.parametrize("command", [quant_ican, quant_dia, quant_ms1])
CROSSED = design_table(a=3, b=3, c=3, d=3).assign(
    genotype=np.repeat(["KO", "WT"], 6), treatment=np.tile(np.repeat(["drug", "vehicle"], 3), 2)
)


def results(command, table, folder, design):
    folder.mkdir()
    summary = run_job(command, table, folder, design=design)
    assert "could not be drawn" not in (folder / "out/report.html").read_text("utf-8")
    return summary, read(folder / "out", "protein_matrix").set_index("protein")


@JOBS
def test_a_pool_and_a_blank_are_in_the_matrices_and_change_no_test(tmp_path, command):
    table = TABLE.assign(pool=5 * TABLE["A1"], blank=TABLE["B1"].nlargest(30) / 1000)
    extra = pd.DataFrame({"run": ["pool", "blank"], "condition": ["QC", "Blank"]})
    design = DESIGN.assign(batch=list("xyxyxy"))
    summary, matrix = results(command, table, tmp_path / "with", pd.concat([extra, design]))
    plain = results(command, table, tmp_path / "without", design)[1]
    pd.testing.assert_frame_equal(read(tmp_path / "with/out"), read(tmp_path / "without/out"))
    pd.testing.assert_frame_equal(matrix[plain.columns].sort_index(), plain.sort_index())
    assert np.log2(matrix["pool"] / matrix["A1"]).abs().max() < 0.3
    assert (matrix["blank"] / matrix["B1"]).median() < 0.002
    assert summary["samples"] == 8 and "in no test: QC, Blank." in " ".join(summary["headline"])
    assert set(pd.read_csv(tmp_path / "with/out/msstats.csv")["Run"]) == set(RUNS)


@pytest.mark.parametrize(
    ("counts", "options", "tested", "warnings"),
    [
        ({"C": 1, "A": 2, "B": 2}, {}, ["A", "B"], 1),
        ({"Pooled QC": 3, "A": 2, "B": 2}, {}, ["A", "B"], 0),
        ({"A": 2, "B": 2, "siRNA pool": 2}, {}, ["A", "B", "siRNA pool"], 0),
        ({"A": 2, "B": 2, "blank": 2}, {"control": "blank"}, ["blank", "A", "B"], 0),
        ({"blank": 2, "bait": 2}, {}, ["blank", "bait"], 0),
    ],
)
def test_which_conditions_are_tested(counts, options, tested, warnings):
    with ledger.recording() as record:
        assert read_design(design_table(**counts), **options).condition_names == tested
    assert len(record.warnings) == warnings


def test_a_pool_needs_no_covariate_time_or_fraction():
    design = design_table(A=4, B=4, QC=1).assign(
        BioReplicate=[*"11223344", ""], fraction=[*"12121212", ""], age=[*"55667799", ""]
    )
    assert read_design(design, covariates=["age"]).of_samples().tested.tolist() == [1, 1, 1, 1, 0]
    course = pd.DataFrame({"run": [*RUNS[:5], "B3"], "day": [0, 1, 2, 3, 4, "QC"]})
    assert quantified(TABLE, course, trend="day").levels.shape[1] == 6
    with pytest.raises(InputError, match="'WT' has only one"):
        read_design(design_table(A=2, B=2, WT=1))


@pytest.mark.parametrize(
    "names",
    [
        "KO|*WT", "drug|*Vehicle", "x|*ctrl|y", "siTP53|*siCtrl", "mutant|*wild-type",
        "24 h|0.5 h|*0 h", "treated|*non-treated",
        "KO_drug|WT_drug|KO_DMSO|*WT_DMSO", "positive control|*negative control",
        "*WT_heat_shock|WT_cold", "*concanavalin|contact", "*B|A", "10 µM|*0 µM",
    ],
)  # fmt: skip
def test_the_control_is_the_one_that_a_person_would_choose(names):
    design = read_design(design_table(**{name.lstrip("*"): 2 for name in names.split("|")}))
    assert f"*{design.control}" in names.split("|")


def test_the_headline_says_which_the_control_is(tmp_path):
    summary = quant_ican(
        TABLE, tmp_path, design=DESIGN.assign(condition=np.repeat(["KO", "WT"], 3))
    )
    assert summary["headline"][1].startswith("WT is the control, by its name.")


@pytest.mark.parametrize("subjects", [False, True])
def test_two_factors_give_their_main_effects_and_their_interaction(subjects):
    table = simulate_intensities(200, 1, design=CROSSED)[0]
    number = table["proteins"].str[1:].astype(int) // 15
    is_ko, is_drug = CROSSED["genotype"] == "KO", CROSSED["treatment"] == "drug"
    for group, runs in enumerate([is_ko, is_drug, is_ko & is_drug]):
        table.loc[number == group, CROSSED["run"][runs]] *= 4
    design = CROSSED.drop(columns="condition")
    design.loc[1, "genotype"] = "ko"
    if subjects:
        design["subject"] = CROSSED["genotype"] + design["run"].str[1]
        table = with_effects(table, design, "subject", 0.2, 0)
    result = quantified(table, design).differential
    group = (result["protein"].str[1:].astype(int) // 15).clip(upper=3)
    expected = {
        "KO against WT": [2, 0, 1, 0],
        "drug against vehicle": [0, 2, 1, 0],
        "interaction of KO and drug": [0, 0, 2, 0],
        "KO_drug against WT_vehicle": [2, 2, 2, 0],
    }
    for name, truth in expected.items():
        rows = result[result["comparison"] == name]
        np.testing.assert_allclose(
            rows.groupby(group)["log2_fold_change"].median(), truth, atol=0.25
        )
        is_true = np.take(truth, group[rows.index]) > 0
        assert rows["significant"][is_true].mean() > 0.6
        assert rows["significant"][~is_true].sum() <= 1


def test_factors_may_be_named_and_their_levels_contrasted():
    table = simulate_intensities(30, 1, design=CROSSED)[0]

    def asked(design, **options):
        return quantified(table, design, **options).differential["comparison"].unique().tolist()

    contrasts = ["interaction", "KO - WT"]
    named = CROSSED.rename(columns={"genotype": "line", "treatment": "diet"})
    found = asked(named, factors=["line", "diet"], contrasts=contrasts)
    assert found == ["interaction of KO and drug", "KO against WT"]
    assert "WT against KO" in asked(named, factors=["line", "diet"], control="ko")
    assert asked(CROSSED[3:].drop(columns="condition")) == [
        "KO_vehicle against WT_vehicle", "WT_drug against WT_vehicle"
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("cells", "samples"),
    [
        ("KO 1 DDA|KO 1 DDA|KO 2 DDA|WT 1 DDA|WT 2 DDA", "KO_1 KO_2 WT_1 WT_2"),
        ("KO_1  DDA|KO_2  DDA|WT_1  DDA|WT_2  DDA", "KO_1 KO_2 WT_1 WT_2"),
        ("KO 1 DIA|KO 2 DIA|WT 1 DIA-Quant|WT 2 DIA|  DIA-Lib|lib  DDA", "KO_1 KO_2 WT_1 WT_2"),
        ("KO  DIA|KO  DIA|WT  DIA|WT  DIA", "C:\\0.raw C:\\1.raw C:\\2.raw C:\\3.raw"),
    ],
)
def test_fragpipes_manifest_is_a_design(tmp_path, cells, samples):
    lines = [f"C:\\{n}.raw {row}".replace(" ", "\t") for n, row in enumerate(cells.split("|"))]
    (path := tmp_path / "files.fp-manifest").write_text("\r\n".join(lines))
    design = read_design(path).of_samples()
    assert (design.runs, design.condition_names) == (tuple(samples.split()), ["WT", "KO"])
    assert (design.table["subject"] == "").all()


def test_sample_id_names_the_samples_or_the_runs():
    design = design_table(A=4, B=4).assign(**{"Sample ID": list("ssttuuvv")})
    for run in ("run", "Sample", "Sample Name"):
        assert read_design(design.rename(columns={"run": run})).of_samples().runs == tuple("stuv")
    assert read_design(DESIGN.rename(columns={"run": "Sample ID"})).runs == tuple(RUNS)


@JOBS
def test_with_no_design_the_runs_are_levelled_and_checked(tmp_path, command):
    table = simulate_intensities(150, 1)[0]
    summary, matrix = results(command, table.assign(B1=7 * table["B1"]), tmp_path / "job", None)
    assert np.log2(matrix[RUNS].div(matrix["A1"], axis=0)).median().abs().max() < 0.06
    assert summary["comparisons"] == [] and not (tmp_path / "job/out/differential.tsv").exists()
    assert "PCA of the runs" in (tmp_path / "job/out/report.html").read_text("utf-8")
    assert write_report(tmp_path / "job/out", protein="P1").is_file()


@pytest.mark.parametrize(
    ("name", "runs"),
    [("quant/cptac6_maxquant_peptides.txt.gz", 45), ("formats/fragpipe_combined_ion.tsv.gz", 6),
     ("formats/spectronaut_report.tsv.gz", 1)],
)  # fmt: skip
def test_with_no_design_the_runs_of_real_tables_are_found(tmp_path, name, runs):
    assert quant_dia(real(name), tmp_path)["runs"] == runs


@JOBS
def test_every_tested_protein_has_a_rank(tmp_path, command):
    run_job(command, TABLE, tmp_path, design=DESIGN)
    result = read(tmp_path / "out").dropna(subset="p_value")
    assert result["p_value"].duplicated().mean() < 0.1 and result["p_value"].max() < 1
    ranks = result["p_value"].rank(pct=True)
    assert ranks[result["protein"].map(CHANGES) > 0].median() < 0.15
