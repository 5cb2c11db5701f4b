import pytest

from pepcast.data.experiments.contrasts import parse_contrast
from pepcast.data.experiments.design_table import read_design
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.quant.simulated import design_table

FOUR = design_table(A=2, B=2)
EIGHT = design_table(A=4, B=4)


def read(table, **options):
    with ledger.recording() as record:
        return read_design(table, **options), record.warnings


def saved(tmp_path, header, rows):
    (tmp_path / "design.tsv").write_text("\n".join([header, *rows]).replace("|", "\t") + "\n")
    return tmp_path / "design.tsv"


def test_sdrf_gives_samples_fractions_subjects_and_conditions(tmp_path):
    header = (
        "#version=v1.1.0\nsource name|characteristics[individual]|characteristics[disease]|"
        "characteristics[age]|characteristics[sex]|assay name|comment[label]|"
        "comment[modification parameters]|comment[modification parameters]|"
        "comment[technical replicate]|comment[fraction identifier]|comment[data file]|"
        "factor value[disease]"
    )
    rows = [
        f"{state} {who}|{who}|NT={state};AC=X:1|{age}Y|{sex}|run {who}{state}{part}|"
        f"NT=label free sample|NT=Oxidation|NT=Acetyl|1|{part}|{who}{state}{part}.raw|"
        f"NT={state};AC=X:1"
        for state in ("normal", "tumour")
        for who, age, sex in (("p", 40, "male"), ("q", 61, "female"))
        for part in (1, 2)
    ]
    design, warnings = read(saved(tmp_path, header, rows), covariates=["Age"])
    samples = design.of_samples()
    assert design.fractions == ("1", "2") * 4
    assert samples.runs == ("normal p", "normal q", "tumour p", "tumour q")
    assert samples.conditions == ("normal", "normal", "tumour", "tumour")
    assert samples.table["subject"].tolist() == list("pqpq")
    assert samples.covariates["characteristics[age]"].tolist() == [40, 61, 40, 61]
    assert len(warnings) == 1 and "test: 'characteristics[sex]'. " in warnings[0]


def test_sdrf_factors_combine_unless_one_is_the_trend(tmp_path):
    header = "source name|comment[data file]|factor value[drug]|factor value[time]"
    rows = [f"s{n}|{n}.raw|{'xy'[n // 4]}|{n % 2 * 6} hour" for n in range(8)]
    path = saved(tmp_path, header, rows)
    assert read(path)[0].condition_names == ["x_0 hour", "x_6 hour", "y_0 hour", "y_6 hour"]
    assert read(path, trend="time")[0].condition_names == ["x", "y"]


def test_msstats_bioreplicates_are_subjects_and_their_runs_one_sample():
    table = EIGHT.rename(columns={"run": "Raw.file"}).assign(
        BioReplicate=[1, 1, 2, 2] * 2, IsotopeLabelType="L"
    )
    design, warnings = read(table)
    assert design.of_samples().runs == ("A_1", "A_2", "B_1", "B_2")
    assert design.of_samples().table["subject"].tolist() == list("1212")
    assert not warnings


@pytest.mark.parametrize("is_dia", [False, True])
def test_fragpipes_annotation_fits_its_files_and_its_pooled_columns(tmp_path, is_dia):
    files = [(f"C:\\raw\\{c}{n}{part}.mzML", c, n) for c in "AB" for n in (1, 2) for part in "xy"]
    rows = [f"{f}|{f if is_dia else f'{c}_{n}'}|{c}_{n}|{c}|{n}" for f, c, n in files]
    design, warnings = read(saved(tmp_path, "file|sample|sample_name|condition|replicate", rows))
    assert not warnings and (design.table["subject"] == "").all()
    names = [f"{c}{n}{part}" for c in "AB" for n in (1, 2) for part in "xy"]
    assert design.match(names, "the runs") == (design, list(range(8)))
    columns = [f"{c}_{n} {kind}" for kind in ("Count", "Intensity") for c in "AB" for n in (1, 2)]
    pooled, found = design.match(columns, "the columns")
    assert (pooled.runs, found) == (("A_1", "A_2", "B_1", "B_2"), [4, 5, 6, 7])


def test_columns_that_look_like_factors_are_warned_of():
    table = FOUR.assign(
        plate=list("xyxy"), age=[30, 51, 47, 62], replicate=[1, 2] * 2,
        row=range(4), note=["ok", "", "late", "redo"], lab="ours", copy=FOUR["condition"],
    )  # fmt: skip
    assert "test: 'plate', 'age', 'replicate'. " in read(table)[1][0]
    assert not read(table, covariates=["plate", "age", "replicate"])[1]


def test_samples_that_each_condition_numbers_alike_are_unrelated():
    design, warnings = read(EIGHT.assign(sample=[1, 1, 2, 2] * 2))
    assert design.of_samples().runs == ("A_1", "A_2", "B_1", "B_2")
    assert "call the column `subject`" in warnings[0]


def test_a_trend_needs_neither_conditions_nor_replicates():
    design = read(FOUR[["run"]].assign(dose=["0", "0,5", "1", "10"]), trend="dose")[0]
    assert design.covariates["dose"].tolist() == [0, 0.5, 1, 10]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (FOUR.assign(fraction=[1, 2] * 2), {}, "Add a column `sample`"),
        (FOUR.assign(sample=list("xxyy")), {}, "2 runs of condition 'A' are of only one sample"),
        (FOUR.assign(subject=list("xxyz")), {}, "only one sample or subject"),
        (EIGHT.assign(sample=list("uuvvvwxx")), {}, "line 5: sample 'v' has another condition"),
        (EIGHT.assign(sample=list("uuvvwwxx"), subject=list("abbbccdd")), {}, "line 2: .* subject"),
        (FOUR.assign(batch=[1, 2, None, 2]), {}, "line 3: the batch is blank"),
        (FOUR, {"covariates": ["age"]}, "no column 'age'. It has: run, condition"),
        (FOUR.assign(age=[1, 2, "old", 4]), {"covariates": ["age"]}, "line 3: 'old'"),
        (FOUR.assign(time=["1 h", "2 h", "5 min", "1 h"]), {"trend": "time"}, "in one unit"),
        (FOUR.assign(time=list("abab")), {"trend": "time"}, "needs numbers"),
    ],
)
def test_a_faulty_design_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        read(table, **options)


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("wt-KO-1", {"WT": 1, "KO-1": -1}),
        ("drug + heat vs WT", {"WT": -1, "drug + heat": 1}),
        ("(KO-1 + 2)/2 − WT", {"WT": -1, "KO-1": 0.5, "2": 0.5}),
        ("-2*2 + WT + KO-1", {"WT": 1, "KO-1": 1, "2": -2}),
    ],
)
def test_a_contrast_may_name_any_condition(text, weights):
    assert parse_contrast(text, ["WT", "KO-1", "drug + heat", "2"]) == weights


@pytest.mark.parametrize(
    "text", ["", "B", "B + A", "B/A", "B - C", "B - A + 1", "(B - A)/0", "B*A", "A - A", "len(B)"]
)
def test_what_is_no_contrast_is_refused(text):
    with pytest.raises(InputError, match="Write it like 'B - A'"):
        parse_contrast(text, ["A", "B"])
