import json

import numpy as np
import pandas as pd
import pytest

from pepcast import quant_dia, quant_ms1
from pepcast.runtime.errors import InputError
from tests.quant.simulated import judge, simulate_intensities


def long_form(table):
    rows = table.melt(["peptide", "proteins"], var_name="run", value_name="intensity").dropna()
    decoy = rows["proteins"].str.startswith("DECOY_")
    return rows.assign(
        charge=2, faims=0.0, decoy=decoy, assigned=rows["proteins"].str.split(";").str[0]
    )


def search_folder(folder, command, rows, accepted):
    folder.mkdir()
    (folder / "run.json").write_text(json.dumps({"format_version": 1, "command": command}))
    rows.to_parquet(folder / "matches.parquet")
    rows.to_csv(folder / "precursors.tsv", sep="\t", index=False)
    proteins = pd.DataFrame({"run": rows["run"].iloc[0], "proteins": accepted, "q_value": 0.001})
    proteins.to_csv(folder / "proteins.tsv", sep="\t", index=False)
    return folder


def ms1_matches(table, seed=0):
    """A fifth of the targets' matches, and all of the decoys', are some other ion's feature."""
    random = np.random.default_rng(seed)
    false = table.sample(frac=0.25, random_state=seed)
    false = false.assign(
        peptide=false["peptide"] + "K", proteins=random.choice(table["proteins"], len(false))
    )
    decoys = false.assign(peptide=false["peptide"] + "R", proteins="DECOY_" + false["proteins"])
    return long_form(pd.concat([table, false, decoys]))


def read(folder):
    return pd.read_csv(folder / "differential.tsv", sep="\t", index_col="protein")


@pytest.mark.parametrize("method", ["default", "paper"])
def test_ms1_finds_changes_among_false_matches(tmp_path, method):
    table, design, changes = simulate_intensities(400, 0, changed=0.1, log2=2, biological=0.05)
    table[["B1", "B2", "B3"]] *= 4
    search = search_folder(tmp_path / "in", "search ms1", ms1_matches(table), changes.index)
    quant_ms1(search, tmp_path / "out", design=design, settings=[f"method={method}"])
    result = read(tmp_path / "out")
    well_covered = result[(changes[result.index] > 0) & (result["ions"] >= 5)]
    assert well_covered["significant"].mean() > 0.7
    assert judge(tmp_path / "out", changes)[1] <= 0.05
    assert not result.index.str.startswith("DECOY_").any()
    called = result.query("significant")
    assert called["log2_fold_change"].median() == pytest.approx(2, abs=0.35)
    assert called["log2_fold_change_raw"].median() == pytest.approx(4, abs=0.6)


def test_ms1_does_not_take_spread_among_replicates_for_change(tmp_path):
    table, design, changes = simulate_intensities(400, 1, biological=0.5)
    search = search_folder(tmp_path / "in", "search ms1", ms1_matches(table), changes.index)
    options = ["quant.ms1.background_sds=1"]
    assert (
        quant_ms1(search, tmp_path / "a", design=design, settings=options)["changed_proteins"] == 0
    )
    options.append("quant.ms1.confirm=false")
    assert (
        quant_ms1(search, tmp_path / "b", design=design, settings=options)["changed_proteins"] > 0
    )


def test_ms1_takes_the_highest_intensity_and_as_published_rivals_and_homologues(tmp_path):
    table, design, _ = simulate_intensities(30, 2)
    table = table.dropna()[:5].assign(proteins=["P", "P;H", "H", "OTHER", "P"])
    table.iloc[4, :4] = np.nan
    rows = long_form(table)
    weaker = rows.assign(intensity=np.where(rows["run"] < "B", 1.0, 2.0))
    lost = rows.assign(charge=3, assigned="")
    rows = pd.concat([rows, weaker, lost, rows[rows["proteins"] == "H"].assign(faims=-65.0)])
    search = search_folder(tmp_path / "in", "search ms1", rows, ["P"])
    settings = ["quant.normalisation=none", "quant.ms1.fold_change=significant_ions"]
    quant_ms1(search, tmp_path / "out", design=design, settings=settings)
    result = read(tmp_path / "out")
    assert result["ions"].to_dict() == {"P": 2}
    ratios = np.log2(table.iloc[:2, 3:6].mean(axis=1) / table.iloc[:2, :3].mean(axis=1))
    assert result.loc["P", "log2_fold_change_raw"] == pytest.approx(ratios.median())
    quant_ms1(search, tmp_path / "out", design=design, settings=["method=paper"])
    assert read(tmp_path / "out")["ions"].to_dict() == {"P": 4, "H": 5}


def test_dia_uses_confident_targets_from_several_searches(tmp_path):
    table, design, changes = simulate_intensities(200, 3, changed=0.15, log2=2)
    rows = long_form(table).assign(q_value=0.001, global_q_value=0.001)
    rows.loc[rows["proteins"] == "P100", "q_value"] = 0.05
    rows.loc[rows["proteins"] == "P101", "global_q_value"] = 0.05
    rows.loc[rows["proteins"] == "P102", "decoy"] = True
    searches = [
        search_folder(tmp_path / name, "search dia", part, changes.index.drop("P103"))
        for name, part in rows.groupby(rows["run"].str[0])
    ]
    quant_dia(searches, tmp_path / "out", design=design)
    found, false = judge(tmp_path / "out", changes)
    assert found > 0.8
    assert false <= 0.05
    assert {"P100", "P101", "P102", "P103"}.isdisjoint(read(tmp_path / "out").index)
    quant_dia(rows, tmp_path / "out", design=design)
    assert "P103" in read(tmp_path / "out").index

    with pytest.raises(InputError, match="run 'B1' is not among the runs that have search results"):
        quant_dia(searches[0], tmp_path / "out", design=design)
    with pytest.raises(InputError, match="written by `search dia`"):
        quant_ms1(searches, tmp_path / "out", design=design)
    with pytest.raises(InputError, match="is for `quant ican`"):
        quant_dia(searches, tmp_path / "out", design=design, settings=["quant.combine=nsaf"])
