"""Samples that are channels of a run, on simulated intensities."""

import numpy as np
import pandas as pd
import pytest

from pepcast import quant_dia
from pepcast.data.experiments.channel_names import find_channel
from pepcast.runtime.errors import InputError
from tests.quant.simulated import judge, quantified, simulate_intensities, with_effects
from tests.workflows.quant.test_searches import long_form, search_folder


def labelled(runs, *, log2=1.0, changed=1 / 6, light="light", heavy="heavy", pulsed=False):
    """Each of `runs` names the conditions of two channels. A run moves each protein fourfold."""
    rows = [
        (f"r{n}", *each)
        for n, run in enumerate(runs)
        for each in zip((light, heavy), run, strict=True)
    ]
    design = pd.DataFrame(rows, columns=["run", "channel", "condition"])
    samples = design.assign(file=design["run"], run=design["run"] + " " + design["channel"])
    table, _, changes = simulate_intensities(
        240, 0, changed=changed, log2=0, biological=0.05, design=samples
    )
    if pulsed:
        # The channels are of one dish, and so have no error of mixing.
        values = table[samples["run"]]
        table[samples["run"]] = values / values.div(values.iloc[:, 0], axis=0).median()
    changes[: round(changed * 240)] = log2
    for name in samples["run"][samples["condition"] == "B"]:
        table[name] *= 2 ** table["proteins"].map(changes)
    return with_effects(table, samples, "file", 2.0, 0), design, changes


def as_rows(table):
    rows = long_form(table)
    rows[["run", "channel"]] = rows["run"].str.split(" ", expand=True)
    return rows


def changes_of(result):
    return result.differential.set_index("protein")["log2_fold_change"]


SWAPPED = labelled(["AB", "AB", "BA"])


def test_a_run_is_a_block_and_labels_may_be_swapped(tmp_path):
    table, design, changes = SWAPPED
    folder = search_folder(tmp_path / "in", "search dia", as_rows(table), changes.index)
    summary = quant_dia(folder, tmp_path / "out", design=design)
    found, false = judge(tmp_path / "out", changes)
    assert found > 0.7 and false <= 0.05
    assert (summary["runs"], summary["samples"], summary["model"]) == (3, 6, ["run"])
    msstats = pd.read_csv(tmp_path / "out/msstats.csv")
    assert msstats.groupby("BioReplicate")["Condition"].nunique().tolist() == [2, 2, 2]
    assert (msstats.groupby("Run")["Condition"].nunique() == 1).all()

    with pytest.raises(InputError, match=r"labelled \(light, heavy\).*column `channel`"):
        quant_dia(
            folder,
            tmp_path / "x",
            design=pd.DataFrame({"run": list("abcd"), "condition": list("AABB")}),
        )
    with pytest.raises(InputError, match=r"several channels of a run.*have none"):
        quant_dia(long_form(table), tmp_path / "x", design=design.assign(run="x" + design["run"]))


def test_without_a_design_channels_keep_their_ratio(tmp_path):
    table = SWAPPED[0].copy()
    table[table.filter(like="heavy").columns] *= 8
    quant_dia(as_rows(table), tmp_path)
    matrix = pd.read_csv(tmp_path / "protein_matrix.tsv", sep="\t")
    ratio = (table["r0 heavy"] / table["r0 light"]).median()
    assert (matrix["r0 heavy"] / matrix["r0 light"]).median() == pytest.approx(ratio, rel=0.1)
    msstats = pd.read_csv(tmp_path / "msstats.csv").groupby(["Run", "IsotopeLabelType"])
    assert msstats["Intensity"].sum()["r0", "H"] == pytest.approx(table["r0 heavy"].sum())


@pytest.mark.parametrize("name", ["reference", "Spike-in", "super-SILAC", "pool"])
def test_a_spike_in_is_the_reference_across_runs(name):
    table, design, changes = labelled([(each, name) for each in "AAABBB"])
    result = quantified(table, design)
    assert result.design.condition_names == ["A", "B"] and result.levels.shape[1] == 6
    assert (changes_of(result) - changes).abs().median() < 0.2
    assert changes_of(result)[changes.index[changes > 0]].median() == pytest.approx(1, abs=0.15)


def test_sdrf_names_labels_and_a_sample_in_every_run_is_the_reference(tmp_path):
    table, design, changes = labelled([(each, "mix") for each in "AAABBB"], heavy="silac_heavy")
    is_heavy = design["channel"] != "light"
    sdrf = {
        "source name": np.where(is_heavy, "standard 1", design["run"] + " cells"),
        "comment[data file]": design["run"] + ".raw",
        "comment[label]": np.where(
            is_heavy, "AC=PRIDE:0000615;NT=SILAC heavy R:13C(6)15N(4)", "SILAC light"
        ),
        "factor value[disease]": design["condition"],
    }
    quant_dia(as_rows(table), tmp_path, design=pd.DataFrame(sdrf))
    found, false = judge(tmp_path, changes)
    assert found > 0.5 and false <= 0.05
    msstats = pd.read_csv(tmp_path / "msstats.csv")
    heavy = msstats.query("Run == 'r4.raw' and IsotopeLabelType == 'H'")
    assert heavy["Intensity"].sum() == pytest.approx(table["r4 silac_heavy"].sum(), rel=0.01)
    assert set(heavy["Condition"]) == {"B"}


def test_pulsed_channels_are_not_normalised_to_each_other():
    table, design, _ = labelled(["AB"] * 4, changed=1, log2=-2, pulsed=True)
    with pytest.raises(InputError, match=r"pulsed SILAC, set quant.normalisation=runs"):
        quantified(table, design)
    result = quantified(table, design, ["quant.normalisation=runs"])
    assert changes_of(result).median() == pytest.approx(-2, abs=0.1)


def test_a_change_in_turnover_is_the_interaction_of_condition_and_channel():
    table, design, _ = labelled(["AA"] * 3 + ["AB"] * 3, changed=0.9, pulsed=True)
    design = design.assign(condition=["WT"] * 6 + ["KO"] * 6, sample=design["run"])
    with pytest.raises(InputError, match="--factor channel"):
        quantified(table, design)
    design = design.drop(columns="sample")
    result = quantified(table, design, factors=["channel"], contrasts=["interaction"])
    assert changes_of(result).median() == pytest.approx(1, abs=0.1)
    assert result.differential["significant"].mean() > 0.6


def test_channels_of_one_run_are_no_replicates_between_runs():
    table, design, _ = labelled(["AA"] * 3 + ["BB"] * 3, changed=0)
    p_values = quantified(table, design, ["quant.normalisation=mode"]).differential["p_value"]
    assert (p_values < 0.05).mean() < 0.07


@pytest.mark.parametrize("program", ["diann", "diann 1.8", "spectronaut", "skyline"])
def test_other_programs_channels_give_the_same_result(tmp_path, program):
    table, design, _ = SWAPPED
    table = table.assign(peptide=table["peptide"].str.replace("[KR]", "A", regex=True) + "K")
    rows = as_rows(table)
    letter = rows["channel"].str[0].str.upper()
    report = pd.DataFrame(
        {"Run": rows["run"], "Protein.Group": rows["proteins"], "Precursor.Charge": 2}
    ).assign(**{"Precursor.Quantity": rows["intensity"], "Q.Value": 0.0, "Channel.Q.Value": 0.0})
    if program == "diann":
        report = report.assign(Channel=letter, **{"Modified.Sequence": rows["peptide"] + "(SILAC)"})
    elif program == "diann 1.8":
        report["Modified.Sequence"] = rows["peptide"] + "(SILAC-K-" + letter + ")"
    elif program == "skyline":
        report = report.drop(columns="Channel.Q.Value").assign(
            **{"Modified Sequence": rows["peptide"], "Isotope Label Type": rows["channel"]}
        )
    else:
        wide = rows.pivot(
            index=["run", "peptide", "proteins"], columns="channel", values="intensity"
        )
        names = ["R.FileName", "EG.ModifiedSequence", "PG.ProteinGroups"]
        report = wide[["light", "heavy"]].reset_index().assign(**{"FG.Charge": 2, "EG.Qvalue": 0.0})
        report.columns = [*names, "EG.Channel1Quantity", "EG.Channel2Quantity", *report.columns[5:]]
    if "diann" in program:
        doubtful = report.assign(**{"Channel.Q.Value": 0.5, "Precursor.Charge": 3})
        report = pd.concat([report, doubtful.assign(**{"Precursor.Quantity": 1e9})])
    quant_dia(report, tmp_path, design=design)
    result = pd.read_csv(tmp_path / "differential.tsv", sep="\t", index_col="protein")
    expected = changes_of(quantified(table, design))
    pd.testing.assert_series_equal(
        result["log2_fold_change"].sort_index(), expected.sort_index(), atol=0.01
    )


@pytest.mark.parametrize(
    ("name", "channels", "meant"),
    [
        ("H", ["light", "silac_medium", "silac_heavy"], "silac_heavy"),
        ("SILAC medium", ["H", "L", "M"], "M"),
        ("DIMETHYL4", ["0", "4", "8"], "4"),
        ("heavy", ["mtraq0", "mtraq4", "mtraq8"], "mtraq8"),
        ("heavy", ["light", "Lys6@K+Arg6@R"], "Lys6@K+Arg6@R"),
        ("light", ["channel2", "channel1"], "channel1"),
    ],
)
def test_a_channel_is_known_by_its_other_names(name, channels, meant):
    assert find_channel(name, channels, "design") == meant
    with pytest.raises(InputError, match="'TMT126' is not among"):
        find_channel("TMT126", channels, "design")


def test_the_fdr_is_that_of_the_search(tmp_path):
    table, _, changes = simulate_intensities(30, 0)
    rows = long_form(table).assign(q_value=lambda rows: np.where(rows["proteins"] == "P1", 0.03, 0))
    folder = search_folder(tmp_path / "in", "search dia", rows, changes.index)
    record = '{"format_version": 1, "command": "search dia", "settings": {"dia": {"fdr": 0.05}}}'
    (folder / "run.json").write_text(record)
    assert quant_dia(folder, tmp_path / "a")["proteins"] == 30
    assert quant_dia(folder, tmp_path / "b", settings=["quant.dia_fdr=0.01"])["proteins"] == 29
