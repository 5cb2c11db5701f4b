"""Every number that the three jobs write: its worst against simulated truth, and real data."""

import numpy as np
import pandas as pd
import pytest

from pepcast import quant_dia, quant_ican, quant_ms1
from pepcast.quant.stats.groups import sum_of_parts
from tests.quant.simulated import design_table
from tests.shared_data import real
from tests.workflows.quant.test_searches import long_form, search_folder

DESIGN = design_table(A=3, B=3).assign(dose=np.repeat([0, 4], 3))
RUNS = DESIGN["run"].tolist()
JOBS = pytest.mark.parametrize("command", [quant_ican, quant_dia, quant_ms1])


def tables_of(command, table, folder, design=DESIGN[["run", "condition"]], **options):
    folder.mkdir(exist_ok=True)
    if command is not quant_ican:
        name, rows = command.__name__.replace("quant_", "search "), long_form(table)
        table = search_folder(folder / "in", name, rows, rows["proteins"].unique())
    command(table, folder / "out", design=design, **options)
    names = ("differential", "protein_matrix", "peptide_matrix")
    return [pd.read_csv(folder / f"out/{name}.tsv", sep="\t", index_col=0) for name in names]


def precise_experiment():
    """Changes of up to 64-fold, a detection limit, gaps at random, and 1.4% of noise."""
    random = np.random.default_rng(0)
    owner = np.repeat(np.arange(300), random.geometric(0.25, 300))
    changes = np.where(np.arange(300) < 90, random.choice([-6, -3, -1, 1, 3, 6], 300), 0)
    amounts = random.normal(23, 2, (300, 1)) + random.normal(0, 0.1, (300, 6))
    amounts += np.outer(changes, DESIGN["dose"] / 4)
    ions = amounts[owner] + random.normal(0, 2, (len(owner), 1))
    logs, loading = ions + random.normal(0, 0.02, ions.shape), random.normal(0, 0.5, 6)
    logs[(logs < 19) | (random.random(logs.shape) < 0.15)] = np.nan
    peptides = list(map("".join, random.choice(list("ACDEFGHKLMN"), (len(owner), 10))))
    table = pd.DataFrame(2 ** (logs + loading), columns=RUNS).assign(
        peptide=peptides, proteins=[f"P{number}" for number in owner]
    )
    names = [f"P{number}" for number in range(300)]
    ions = pd.DataFrame(ions + loading.mean(), peptides, RUNS)
    return table, pd.DataFrame(amounts, names, RUNS), ions, loading


@JOBS
def test_the_worst_value_of_every_column_is_near_the_truth(tmp_path, command):
    table, amounts, ions, loading = precise_experiment()
    rows, proteins, peptides = tables_of(command, table, tmp_path, DESIGN, trend="dose")
    trend, rows = (rows[rows["slope"].notna() == wanted] for wanted in (True, False))
    rows = rows[rows["comparison"] == "B against A"]

    assert (np.log2(peptides[RUNS]) - ions).abs().max(axis=None) < 0.1
    errors = np.log2(proteins[RUNS]) - amounts
    assert errors.sub(errors.mean(axis=1), axis=0).abs().max(axis=None) < 0.1
    # A protein's level is the sum of its ions.
    whole = peptides.groupby("protein")[RUNS].sum(skipna=False).dropna()
    assert np.log2(proteins[RUNS] / whole).abs().max(axis=None) < 0.1

    shown = amounts.where(proteins[RUNS].reindex(amounts.index).notna())
    true = (shown[RUNS[3:]].mean(axis=1) - shown[RUNS[:3]].mean(axis=1))[rows.index]
    measured, change = ~rows["presence_absence"], rows["log2_fold_change"]
    assert (change - true)[measured].abs().max() < 0.1
    assert (4 * trend["slope"] - true[measured]).abs().max() < 0.1
    everywhere = (amounts[RUNS[3:]].mean(axis=1) - amounts[RUNS[:3]].mean(axis=1))[rows.index]
    bounds = (change / everywhere)[~measured & (everywhere.abs() > 2)]
    assert len(bounds) and bounds.between(0, 1.05).all()

    tested = rows.dropna(subset="p_value")
    assert ((tested["p_value"] > 0) & (tested["p_value"] <= tested["q_value"])).all()
    assert tested["q_value"].max() <= 1
    assert everywhere[rows["significant"]].abs().min() > 0.5
    seen = table[RUNS].notna()
    complete_ions = seen.all(axis=1).groupby(table["proteins"]).sum()[rows.index]
    assert rows["significant"][(true.abs() > 0.8) & (complete_ions > 3)].all()

    if command is quant_ms1:
        raw = rows["log2_fold_change_raw"] - true - (loading[3:].mean() - loading[:3].mean())
        assert raw[proteins[RUNS].notna().all(axis=1)].abs().max() < 0.1
        assert (rows["significant_ions"] <= rows["ions"]).all()
        assert rows["chance_rate"].between(0, 0.3).all()
        counted = seen.sum(axis=1) >= 3
    else:
        assert (rows["outliers"] == 0).all() and (rows["filled"][measured] == 0).all()
        counted = seen[RUNS[:3]].any(axis=1) & seen[RUNS[3:]].any(axis=1)
    assert (
        (rows["ions"] - counted.groupby(table["proteins"]).sum())[measured.index[measured]]
        .eq(0)
        .all()
    )

    written = pd.read_csv(tmp_path / "out/msstats.csv")
    written = written.pivot(index="PeptideSequence", columns="Run", values="Intensity")
    np.testing.assert_allclose(written, table.set_index("peptide").loc[written.index, RUNS])


@pytest.fixture(scope="module")
def three_species():
    table = pd.read_csv(real("quant/three_species_ions.tsv.gz"), sep="\t")
    table = table[~table["Proteins"].str.contains("Cont_|;")].drop_duplicates("Sequence")
    table = table.sort_values("Proteins")[:2000].replace(0, np.nan)
    values = table.filter(like="LFQ").set_axis(RUNS, axis=1)
    return values.assign(peptide=table["Sequence"], proteins=table["Proteins"])


@JOBS
def test_real_results_scale_with_the_intensities_in_any_order(tmp_path, three_species, command):
    scaled = three_species.assign(**three_species[RUNS] * 1e-3).sample(frac=1, random_state=0)
    design = DESIGN[["run", "condition"]].iloc[[4, 2, 0, 5, 3, 1]]
    first = tables_of(command, three_species, tmp_path / "a")
    again = tables_of(command, scaled.iloc[:, ::-1], tmp_path / "b", design, control="A")
    for own, other in zip(first, again, strict=True):
        other = other.assign(**other.filter(RUNS) * 1e3)
        pd.testing.assert_frame_equal(own, other, check_like=True, rtol=1e-5)


@JOBS
def test_real_runs_given_twice_have_a_ratio_of_one(tmp_path, three_species, command):
    twice = three_species.assign(**{f"B{n}": 2 * three_species[f"A{n}"] for n in (1, 2, 3)})
    rows, proteins, _ = tables_of(command, twice, tmp_path)
    assert rows["log2_fold_change"].abs().max() < 1e-6 and not rows["significant"].any()
    np.testing.assert_allclose(proteins[RUNS[:3]], proteins[RUNS[3:]], rtol=1e-6)


def test_a_whole_is_not_made_up_from_a_trace_of_it():
    parts = np.array([[1e6, 1e6, np.nan, 1e6], [1e2, 1e2, 5e4, np.nan]])
    wholes = sum_of_parts(parts, np.zeros(2, np.int64))[0]
    np.testing.assert_allclose(wholes, [1e6, 1e6, np.nan, 1e6], rtol=0.01)


def test_searches_that_chose_different_voltages_are_not_compared_across_them(tmp_path):
    table, amounts, _, _ = precise_experiment()
    rows = long_form(table[table["proteins"].str[1:].astype(int) >= 90])
    moved = (rows["run"] > "B") & (rows["peptide"] < "E")
    rows.loc[moved, "faims"], rows.loc[moved, "intensity"] = -45.0, rows["intensity"] / 8
    searches = [
        search_folder(tmp_path / name, "search dia", own, amounts.index)
        for name, own in rows.groupby(rows["run"].str[0])
    ]
    quant_dia(searches, tmp_path / "out", design=DESIGN[["run", "condition"]])
    result = pd.read_csv(tmp_path / "out/differential.tsv", sep="\t")
    assert not result["significant"].any() and result["log2_fold_change"].abs().max() < 0.5


def test_an_ms1_match_at_another_time_is_another_ion(tmp_path):
    table, amounts, _, _ = precise_experiment()
    rows, random = long_form(table.dropna()), np.random.default_rng(0)
    own = pd.Series(random.normal(0, 1, len(table)), table["peptide"])
    rows["rt_error"] = rows["peptide"].map(own) + random.uniform(-0.03, 0.03, len(rows))
    rows.loc[0, ["rt_error", "intensity"]] = rows["rt_error"][0] + 1, 1e12
    search = search_folder(tmp_path / "in", "search ms1", rows, amounts.index)
    quant_ms1(search, tmp_path / "out", design=DESIGN[["run", "condition"]])
    values = pd.read_csv(tmp_path / "out/msstats.csv")["Intensity"]
    assert values.isna().sum() == 1 and values.max() < 1e12
