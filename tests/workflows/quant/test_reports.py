import json

import numpy as np
import pandas as pd
import pytest

from pepcast import quant_dia, quant_ican
from pepcast.data.experiments import pivot
from pepcast.data.experiments.design_table import read_design
from pepcast.data.tables import sources
from pepcast.quant.inputs.grouping import unique_to_one_group
from pepcast.quant.inputs.searches import read_dia_ions
from pepcast.quant.stats.groups import sum_of_parts
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import load_settings
from tests.quant.simulated import quantified, simulate_intensities
from tests.shared_data import real

TABLE, DESIGN, _ = simulate_intensities(40, 0, changed=0.2)
TABLE = TABLE.dropna(subset=DESIGN["run"], how="all")
ROWS = TABLE.melt(["peptide", "proteins"], var_name="run", value_name="intensity").dropna()
SETTINGS = load_settings([]).quant


def report(rows=ROWS, **columns):
    """A keyword is a column's name with _ for each dot; its value is one of ours, or a constant."""
    cells = {name.replace("_", "."): rows.get(value, value) for name, value in columns.items()}
    return pd.DataFrame(cells, rows.index)


def in_fragments(table, area, name):
    parts = [table.assign(**{name: ion, area: table[area] * share}) for ion, share in SHARES]
    return pd.concat(parts).sort_index(kind="stable")


SHARES = (("y4", 0.7), ("y5", 0.2), ("b3", 0.1))
DIANN = report(
    Run="run", Protein_Group="proteins", Modified_Sequence="peptide", Precursor_Charge=2,
    Q_Value=0.001, Global_Q_Value=0.001, PG_Q_Value=0.001, Global_PG_Q_Value=0.001, Lib_Q_Value=0.0,
    Precursor_Normalised=1.0, Precursor_Quantity="intensity", Decoy=0,
)  # fmt: skip
SPECTRONAUT = report(
    R_FileName="run", PG_ProteinGroups="proteins", EG_Qvalue=0.001, PG_Qvalue=0.001,
    F_PeakArea="intensity", EG_IsImputed=False, F_ExcludedFromQuantification=False,
).assign(**{"EG.PrecursorId": "_" + ROWS["peptide"] + "_.2"})  # fmt: skip
SKYLINE = report(
    Replicate_Name="run", Protein_Name="proteins", Peptide_Modified_Sequence="peptide",
    Precursor_Charge=2, Isotope_Label_Type="light", Area="intensity", Detection_Q_Value=0.001,
    Standard_Type="", Truncated=False,
).assign(**{"File Name": "file " + ROWS["run"].str[::-1]})  # fmt: skip
MSSTATS = report(
    ProteinName="proteins", PeptideSequence="peptide", PrecursorCharge=2, ProductCharge=1,
    IsotopeLabelType="L", BioReplicate="run", Run="run", Intensity="intensity",
).assign(Condition=ROWS["run"].str[0])  # fmt: skip
REPORTS = {
    "diann": DIANN,
    "spectronaut": in_fragments(SPECTRONAUT, "F.PeakArea", "F.FrgIon"),
    "spectronaut with totals": in_fragments(
        SPECTRONAUT.assign(**{"FG.Quantity": ROWS["intensity"], "F.PeakArea": 5.0}),
        "F.PeakArea",
        "F.FrgIon",
    ),
    "skyline": in_fragments(SKYLINE, "Area", "Fragment Ion"),
    "msstats": in_fragments(MSSTATS, "Intensity", "FragmentIon"),
}


def ions_of(*tables, design=DESIGN):
    with ledger.recording() as record:
        return read_dia_ions(tables, read_design(design), SETTINGS)[0], record


def assert_is_the_table(ions):
    expected = TABLE.set_index("peptide").loc[ions.table["peptide"]]
    assert len(ions) == len(TABLE)
    assert (ions.table["charge"] == 2).all()
    np.testing.assert_allclose(ions.intensity, expected[DESIGN["run"]])


def read(folder, name="differential"):
    return pd.read_csv(folder / f"{name}.tsv", sep="\t")


@pytest.mark.parametrize("program", REPORTS)
def test_each_report_gives_the_table_that_it_was_made_from(tmp_path, monkeypatch, program):
    monkeypatch.setattr(sources, "_PARQUET_ROWS", 400)
    REPORTS[program].sample(frac=1, random_state=0).to_parquet(tmp_path / "report.parquet")
    REPORTS[program].to_csv(tmp_path / "report.csv", sep=";", decimal=",", index=False)
    for name in ("report.parquet", "report.csv"):
        ions, record = ions_of(tmp_path / name)
        assert_is_the_table(ions)
        assert not record.warnings and not record.skipped


@pytest.mark.parametrize(
    ("program", "column", "value", "reason"),
    [
        *(("diann", name, 0.02, "not confident") for name in DIANN.filter(like="Q.Value")),
        ("diann", "Decoy", 1, "a decoy"),
        ("diann", "Protein.Group", "Cont_P02769", "a contaminant"),
        ("spectronaut", "EG.Qvalue", np.nan, "not confident"),
        ("spectronaut", "PG.Qvalue", 0.02, "not confident"),
        ("spectronaut", "EG.IsImputed", True, "imputed"),
        ("spectronaut", "F.ExcludedFromQuantification", True, "excluded"),
        ("skyline", "Detection.Q.Value", 0.02, "not confident"),
        ("skyline", "Standard.Type", "iRT", "a retention time standard"),
        ("skyline", "Truncated", True, "excluded"),
        ("msstats", "IsotopeLabelType", "H", "a labelled form"),
    ],
)
def test_rows_that_must_not_count_are_counted_as_skipped(
    monkeypatch, program, column, value, reason
):
    monkeypatch.setattr(pivot, "_MOST_NAMED_ROWS", 5)
    good = REPORTS[program]
    area = good.columns.intersection(["Precursor.Quantity", "F.PeakArea", "Area", "Intensity"])[0]
    ions, record = ions_of(pd.concat([good, good[:20].assign(**{column: value, area: 1e15})]))
    assert_is_the_table(ions)
    (((_, given), count),) = record.skipped_counts().items()
    assert given.startswith(reason) and count == 20


def test_a_report_without_q_values_is_used_with_a_warning():
    ions, record = ions_of(SKYLINE.assign(**{"Detection.Q.Value": "#N/A"}))
    assert_is_the_table(ions)
    assert "has no q-values" in record.warnings[0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([DIANN.filter(regex="^(?!Precursor.[QN])")], "no column 'Precursor.Quantity'"),
        ([DIANN.assign(Channel=np.arange(len(DIANN)) % 2 * 4)], "Add a column `channel`"),
        ([DIANN.assign(**{"Q.Value": 0.5})], "no precursor of a protein was quantified at 1%"),
        ([DIANN[:0]], "no precursor of a protein was quantified"),
        ([DIANN, DIANN], "run 'A1' fits 2"),
    ],
)
def test_a_report_that_cannot_be_used_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        ions_of(*tables)


def test_reports_of_several_searches_are_one_design_and_one_table():
    parts = [part for _, part in MSSTATS.groupby("Condition")]
    ions = ions_of(*parts, design=[part.sort_values("Run") for part in parts])[0]
    assert_is_the_table(ions)


def test_a_missing_fragment_is_made_up_for():
    parts = np.outer([7, 2, 1, 5], [1.0, 2, 4, 8])
    parts[[0, 2], [3, 0]] = np.nan
    found = sum_of_parts(parts, np.array([0, 0, 0, 1]))
    np.testing.assert_allclose(found, np.outer([10, 5], [1, 2, 4, 8]), rtol=1e-3)


def test_a_reports_groups_stand_and_only_peptides_of_several_are_shared():
    pairs = ["AK P", "CK P;Q", "DK R", "EK R", "EK S", "FK T", "GK U", "HK T", "HK U"]
    rows = pd.DataFrame(map(str.split, pairs), columns=["PeptideSequence", "ProteinName"])
    table = unique_to_one_group(ions_of(rows.merge(DESIGN, "cross").assign(Area=1e3))[0]).table
    assert table["peptide"].tolist() == ["AK", "CK", "DK", "EK", "FK", "GK"]
    assert table["proteins"].tolist() == ["P", "P;Q", "R", "R", "T", "U"]


def test_msstats_csv_has_ten_columns_and_gives_the_same_result_again(tmp_path):
    design = DESIGN.assign(subject=list("xyz") * 2)
    quant_ican(DIANN.assign(Genes="g" + ROWS["proteins"]), tmp_path / "a", design=design)
    written = pd.read_csv(tmp_path / "a" / "msstats.csv")
    assert list(written) == [
        "ProteinName", "PeptideSequence", "PrecursorCharge", "FragmentIon", "ProductCharge",
        "IsotopeLabelType", "Condition", "BioReplicate", "Run", "Intensity",
    ]  # fmt: skip
    assert len(written) == 6 * len(TABLE)
    assert quant_dia(tmp_path / "a" / "msstats.csv", tmp_path / "b")["model"] == ["subject"]
    first, again = (read(tmp_path / name).drop(columns="genes") for name in "ab")
    pd.testing.assert_frame_equal(first, again)

    matrix, peptides = (read(tmp_path / "a", f"{kind}_matrix") for kind in ("protein", "peptide"))
    assert (matrix["genes"] == "g" + matrix["protein"]).all()
    normalised = quantified(TABLE, design).normalised
    found = peptides.set_index("peptide").loc[normalised.table["peptide"], DESIGN["run"]]
    np.testing.assert_allclose(found, normalised.intensity)
    with pytest.raises(InputError, match="Give --design"):
        quant_dia(DIANN, tmp_path / "c", control="A")


def test_a_searchs_own_groups_and_sites_are_tested(tmp_path):
    rows = ROWS.assign(charge=2, q_value=0.001, protein_group=ROWS["proteins"], decoy=False)
    # Parsimony would give these to P1, but the search has seen a peptide of Q alone.
    rows.loc[rows["proteins"] == "P2", ["proteins", "protein_group"]] = "P1;Q", ""
    proteins = rows.drop_duplicates(["run", "protein_group"]).query("protein_group != ''")
    proteins = proteins.assign(global_q_value=np.where(proteins["proteins"] == "P3", 0.05, 0.001))
    steady = TABLE.dropna().query("proteins > 'P30' and proteins < 'P4'")
    sites = ROWS[ROWS["peptide"].isin(steady["peptide"])].rename(columns={"proteins": "protein"})
    position = pd.factorize(sites["peptide"])[0] + 1
    sites = sites.assign(position=position, residue="S", modification="Phospho")
    sites["probability"] = np.where(position == 1, 0.5, 0.99)
    sites["intensity"] *= np.where(sites["run"] > "B", 8, 1)
    (search := tmp_path / "in").mkdir()
    (search / "run.json").write_text(json.dumps({"format_version": 1, "command": "search dia"}))
    for name, table in (("precursors", rows), ("proteins", proteins), ("sites", sites)):
        table.query("run != 'A1'" if name == "sites" else "intensity > 0").to_csv(
            search / f"{name}.tsv", sep="\t", index=False
        )
    summary = quant_dia(search, tmp_path / "out", design=DESIGN.assign(run=DESIGN["run"] + ".raw"))
    result, changes = read(tmp_path / "out"), read(tmp_path / "out", "differential_sites")
    assert set(result["protein"]) == set(proteins["proteins"]) - {"P3"}
    peptides = read(tmp_path / "out", "peptide_matrix").query("protein == 'P1'")["peptide"]
    assert set(peptides) == set(TABLE.query("proteins == 'P1'")["peptide"])
    assert sorted(changes["position"]) == list(range(2, len(steady) + 1))
    assert summary["changed_sites"] >= 0.9 * len(changes) > 10
    assert changes["log2_fold_change"].median() == pytest.approx(3, abs=0.25)
    assert changes["protein_log2_fold_change"].abs().median() < 0.25
    assert quant_dia(search, tmp_path / "untested")["sites"] == len(changes)


def test_real_reports_give_the_quantities_in_them():
    path = real("formats/spectronaut_msstats_report.csv.gz")
    rows = pd.read_csv(path).query("`EG.Qvalue` <= 0.01")
    ions = ions_of(path, design=path)[0]
    expected = rows.drop_duplicates(["R.FileName", "EG.PrecursorId"])["FG.Quantity"]
    np.testing.assert_allclose(np.sort(ions.intensity[ions.intensity > 0]), np.sort(expected))

    rows = pd.read_csv(path := real("formats/diann_report.tsv.gz"), sep="\t")
    design = DESIGN.assign(run=sorted(rows["Run"].unique()))
    q_values = ["Q.Value", "Global.Q.Value", "PG.Q.Value", "Global.PG.Q.Value", "Lib.PG.Q.Value"]
    rows = rows[(rows[q_values] <= 0.01).all(axis=1) & ~rows["Protein.Group"].str.match("Cont_")]
    totals = np.nansum(ions_of(path, design=design)[0].intensity, axis=0)
    np.testing.assert_allclose(totals, rows.groupby("Run")["Precursor.Quantity"].sum())


def test_the_real_skyline_report_gives_the_known_ratios(tmp_path):
    design = DESIGN.assign(run=[f"lgillet_L150206_{n:03}" for n in (7, 9, 11, 8, 10, 12)])
    # 85 of its 102 proteins are up fourfold, which no normalisation can tell from loading.
    with pytest.raises(InputError, match="about 3 times as intense in B as in A"):
        quant_dia(real("formats/skyline_report.tsv.gz"), tmp_path, design=design)
    settings = ["quant.normalisation=none"]
    quant_dia(real("formats/skyline_report.tsv.gz"), tmp_path, design=design, settings=settings)
    result = read(tmp_path)
    medians = result["log2_fold_change"].groupby(result["protein"].str[-5:]).median()
    assert medians["ECOLI"] - medians["HUMAN"] == pytest.approx(2, abs=0.4)
