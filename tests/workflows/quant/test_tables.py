import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pepcast import quant_ican
from pepcast.conf.quant import FROM_IONS
from pepcast.runtime.errors import InputError
from tests.quant.simulated import design_table, judge, quantified, simulate_intensities
from tests.shared_data import real

TABLE, DESIGN, CHANGES = simulate_intensities(300, 0, changed=1 / 3)


def in_memory(table, design=DESIGN, settings=()):
    return quantified(table, design, settings).differential.set_index("protein")


def read(folder, name="differential"):
    return pd.read_csv(folder / f"{name}.tsv", sep="\t")


def test_a_third_of_the_proteins_rising_is_found_with_its_go_term(tmp_path):
    terms = pd.DataFrame(
        {"protein": CHANGES.index, "term": np.where(CHANGES > 0, "rises", "stays")}
    )
    summary = quant_ican(TABLE, tmp_path, design=DESIGN, annotations=terms)
    found, false = judge(tmp_path, CHANGES)
    assert found > 0.8
    assert false <= 0.05
    assert summary["changed_proteins"] == read(tmp_path)["significant"].sum()
    assert "rises has the highest GO score" in summary["headline"][-1]
    assert list(read(tmp_path, "protein_matrix")) == ["protein", "genes", *DESIGN["run"]]
    assert "Volcano plot" in (tmp_path / "report.html").read_text()


def test_replicates_split_in_two_give_no_call():
    tables = (simulate_intensities(200, seed)[0] for seed in range(20))
    assert sum(not in_memory(table)["significant"].any() for table in tables) >= 19


@pytest.mark.parametrize("method", sorted(set(FROM_IONS) - {"ibaq"}))
def test_every_way_to_combine_recovers_the_ratio(method):
    result = in_memory(TABLE, settings=[f"quant.combine={method}"])
    medians = result["log2_fold_change"].groupby(CHANGES).median()
    np.testing.assert_allclose(medians, [0, 1], atol=0.12)


def test_the_paper_sums_what_grubbs_leaves_and_fills_in_1000():
    random = np.random.default_rng(0)
    values = random.uniform(0.95, 1.05, (12, 6)) * 1e6
    values[[0, 5], 3:] *= 30
    values[11, 0] = np.nan
    table = pd.DataFrame(values, columns=DESIGN["run"]).assign(
        peptide=[f"PEP{letter}K" for letter in "AAAAACDEFGHI"], proteins=["P"] * 11 + ["Q"]
    )
    result = in_memory(table, settings=["method=paper", "quant.normalisation=none"])
    assert result.loc[["P", "Q"], ["outliers", "filled"]].to_numpy().tolist() == [[2, 0], [0, 1]]
    for name, sums in (("P", values[[1, 2, 3, 4, *range(6, 11)]].sum(axis=0)), ("Q", values[11])):
        sums = np.nan_to_num(sums, nan=1000)
        change, p = result.loc[name, ["log2_fold_change", "p_value"]]
        assert change == pytest.approx(np.log2(sums[3:].sum() / sums[:3].sum()))
        assert p == pytest.approx(stats.ttest_ind(np.log(sums[3:]), np.log(sums[:3])).pvalue)


def with_protein(rows):
    extra = pd.DataFrame(rows, columns=DESIGN["run"], dtype=float)
    extra = extra * 2 ** np.log2(TABLE[DESIGN["run"]]).dropna()[600:].median() / 2**23
    return pd.concat([TABLE, extra.assign(peptide=list("ACDE")[: len(rows)], proteins="NEW")])


def test_a_protein_that_the_control_lacks_is_called():
    table = with_protein([[np.nan] * 3 + [1e8] * 3] * 2)
    assert in_memory(table).loc["NEW", "significant"]
    assert np.isnan(in_memory(table, settings=["quant.missing=ignore"]).loc["NEW", "p_value"])


def test_a_change_of_one_peptide_in_three_is_not_the_proteins():
    table, summed = with_protein([[1e8] * 3 + [8e8] * 3, [1e7] * 6, [1e7] * 6]), "quant.combine=sum"
    assert in_memory(table, settings=[summed]).loc["NEW", "p_value"] > 0.2
    assert in_memory(table, settings=[summed, "quant.majority=false"]).loc["NEW", "significant"]


def test_shared_peptides_go_but_twins_and_subsets_stay():
    groups = ["A", "A;B", "B", "C;D", "C;D", "E;F", "E"]
    table = TABLE.dropna().head(7).assign(proteins=groups, genes=[g.lower() for g in groups])
    result = in_memory(table).sort_index()
    assert result["ions"].to_dict() == {"A": 1, "B": 1, "C;D": 2, "E": 2}
    assert result["genes"].tolist() == ["a", "b", "c;d", "e"]


def test_each_condition_is_compared_with_the_named_control(tmp_path):
    table = TABLE.assign(C1=TABLE["A1"] * 3, C2=TABLE["A2"] * 5, C3=0)
    summary = quant_ican(table, tmp_path, design=design_table(A=3, B=3, C=3), control="B")
    result = read(tmp_path)
    assert set(zip(result["condition"], result["control"], strict=True)) == {("A", "B"), ("C", "B")}
    medians = result[result["protein"].map(CHANGES) > 0].groupby("condition")["log2_fold_change"]
    np.testing.assert_allclose(medians.median(), -1, atol=0.1)
    assert summary["runs"] == 8
    assert "C3" in read(tmp_path, "skipped")["item"].tolist()


def test_the_order_of_rows_does_not_matter():
    columns = ["log2_fold_change", "p_value", "q_value"]
    results = [in_memory(t).sort_index()[columns] for t in (TABLE, TABLE[::-1])]
    pd.testing.assert_frame_equal(*results)


@pytest.mark.parametrize("settings", [[], ["method=paper"], ["quant.normalisation=quantile"]])
def test_a_table_of_one_row_is_no_crash(tmp_path, settings):
    assert quant_ican(TABLE.dropna()[:1], tmp_path, design=DESIGN, settings=settings)["runs"] == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": design_table(A=3, B=4)}, "run 'B4' is not among the columns"),
        ({"design": design_table(A=3, B=1)}, "'B' has only one"),
        ({"design": DESIGN, "settings": ["quant.combine=ibaq"]}, "Give --fasta"),
    ],
)
def test_a_job_that_cannot_work_leaves_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        quant_ican(TABLE, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def psms_and_fasta(tmp_path):
    """In A, P has 3 PSMs of 2 precursors and Q has 1; in B, P has 1 and Q has 3 of 1."""
    (tmp_path / "db.fasta").write_text(">sp|P|P_X\nAAAAAAKCCCCCCK\n>sp|Q|Q_X\nDDDDDDK\n")
    seen = {"A": "AAC" + "D", "B": "A" + "DDD"}
    rows = [
        (run, letter * 6 + "K", 2, "Q" if letter == "D" else "P", scan, "y3;y4", f"10;{scan}")
        for run, condition in design_table(A=2, B=2).to_numpy()
        for scan, letter in enumerate(seen[condition], 1)
    ]
    columns = ["run", "peptide", "charge", "proteins", "scan", "ions", "intensities"]
    return pd.DataFrame(rows, columns=columns), tmp_path / "db.fasta"


@pytest.mark.parametrize(
    ("method", "in_a", "in_b"),
    [
        ("spectral_count", [3, 1], [1, 3]),
        ("nsaf", [3 / 5, 2 / 5], [1 / 7, 6 / 7]),
        ("empai", [9, 9], [10**0.5 - 1, 9]),
        ("ms2_tic", [36, 14], [11, 39]),
    ],
)
def test_indices_from_psms_worked_by_hand(tmp_path, method, in_a, in_b):
    psms, fasta = psms_and_fasta(tmp_path)
    settings = [f"quant.combine={method}", "quant.normalisation=none"]
    quant_ican(psms, tmp_path, design=design_table(A=2, B=2), fasta=fasta, settings=settings)
    np.testing.assert_allclose(read(tmp_path, "protein_matrix")[["A1", "B1"]].T, [in_a, in_b])


def test_ibaq_divides_the_sum_by_the_observable_peptides(tmp_path):
    table = TABLE.dropna()[:3].assign(proteins=["sp|P|P_X", "sp|P|P_X", "Q"])
    settings = ["quant.combine=ibaq", "quant.normalisation=none"]
    quant_ican(table, tmp_path, design=DESIGN, fasta=psms_and_fasta(tmp_path)[1], settings=settings)
    expected = [table["A1"][:2].sum() / 2, table["A1"].iloc[2]]
    np.testing.assert_allclose(read(tmp_path, "protein_matrix")["A1"], expected)


def test_three_species_gives_the_known_ratios():
    runs = [f"LFQ_Orbitrap_DDA_Condition_{c}_Sample_Alpha_0{n}" for c in "AB" for n in (1, 2, 3)]
    result = in_memory(real("quant/three_species_ions.tsv.gz"), DESIGN.assign(run=runs))
    truth = result.index.str[-5:].map({"HUMAN": 0, "YEAST": -1, "ECOLI": 2})
    np.testing.assert_allclose(
        result["log2_fold_change"].groupby(truth).median(), [-1, 0, 2], atol=0.2
    )
    right = (result["log2_fold_change"] * truth > 0)[result["significant"]]
    assert right.sum() > 350
    assert right.mean() >= 0.95


def test_cptac_gives_the_spiked_proteins():
    design = DESIGN.assign(run=[f"6{c}_{n}" for c in "BC" for n in (4, 5, 6)])
    called = in_memory(real("quant/cptac6_maxquant_peptides.txt.gz"), design).query("significant")
    assert len(called) >= 8
    assert called.index.str.endswith("_UPS").all()
