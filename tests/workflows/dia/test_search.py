import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pepcast import InputError, search_dia
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.simulate.acquisition import fixed_windows
from pepcast.data.simulate.experiment import random_changes, simulate_experiment
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.search.dia.experiment.targets import heavy_partners
from tests.search.dia.simulated import GRADIENT, MZ_RANGE, simulate, targets, with_decoys
from tests.shared_data import real


def read(folder, name):
    return pd.read_csv(folder / f"{name}.tsv", sep="\t")


def saved(library, path):
    write_library(library, path, NATIVE)
    return path


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two runs, a library, and the true changes between the runs."""
    folder = tmp_path_factory.mktemp("dia")
    sample = make_sample(targets(), present=0.7)
    changes = random_changes(sample, share=0.3, log2=2)
    experiment = simulate_experiment(sample, GRADIENT, {"A": None, "B": changes}, replicates=1)
    runs = [run.write(folder / f"{name}.mzML") for name, run in experiment.runs.items()]
    return runs, saved(with_decoys(), folder / "library.parquet"), changes


def test_several_runs_give_protein_ratios_and_survive_a_bad_run(study, tmp_path):
    runs, library, changes = study
    (cut := tmp_path / "cut.mzML").write_bytes(runs[0].read_bytes()[:500_000])
    summary = search_dia([runs[0], cut, runs[1]], tmp_path / "out", library=library)
    assert [run["run"] for run in summary["runs"]] == ["A1", "B1"]
    assert "1 of 3 runs could not be used." in summary["headline"]
    assert read(tmp_path / "out", "skipped")["item"].tolist() == ["cut"]

    shared = {"run", "proteins", "score", "q_value", "global_q_value", "decoy", "intensity"}
    own = {"precursors": {"peptide", "charge", "rt"}, "peptides": {"peptide", "rt"}}
    for name, columns in (own | {"proteins": {"genes", "peptides"}}).items():
        table = read(tmp_path / "out", name)
        assert shared | columns <= set(table)
        assert table["decoy"].dtype == bool and table["q_value"].max() <= 0.1

    matrix = read(tmp_path / "out", "protein_matrix").set_index("proteins")
    assert len(matrix) == summary["proteins"] > 110
    errors = (np.log2(matrix["B1"] / matrix["A1"]) - changes).dropna()
    assert (errors - errors.median()).abs().quantile(0.8) < 0.35
    assert (~matrix.index.isin(changes.index)).mean() <= 0.015


def test_dask_gives_the_same_tables_and_no_torch_is_loaded(study, tmp_path):
    runs, library, _ = study
    code = (
        "import sys, pepcast; pepcast.search_dia(sys.argv[3:], sys.argv[1], library=sys.argv[2]);"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "here", library, *runs], check=True)
    on_dask = ["executor=dask", "executor.workers=1"]
    search_dia(runs, tmp_path / "there", library=library, settings=on_dask)
    for name in ("precursors", "proteins"):
        pd.testing.assert_frame_equal(read(tmp_path / "here", name), read(tmp_path / "there", name))


def test_entrapment_shows_a_loosened_fdr_and_a_bare_library_gets_decoys(study, tmp_path):
    bare = targets().precursors.assign(proteins="", genes="", rt=np.nan)
    library = saved(replace(targets(), precursors=bare), tmp_path / "bare.parquet")
    settings = ["dia.entrapment=shuffled", "dia.decoys=borrowed"]
    summary = search_dia(study[0][0], tmp_path / "out", library=library, settings=settings)
    assert summary["peptides"] > 400 and summary["proteins"] == 0
    curve = pd.read_parquet(tmp_path / "out/details/entrapment.parquet").query("level == 'peptide'")
    estimated = curve.set_index("claimed")["estimated"]
    assert estimated[0.01] == summary["entrapment"]["peptide"]["estimated"] <= 0.015
    assert 0.05 < estimated[0.1] < 0.16


def test_too_few_decoys_are_replaced(study, tmp_path):
    library = saved(with_decoys().take(np.arange(len(targets()) + 50)), tmp_path / "few.parquet")
    search_dia(study[0][0], tmp_path / "out", library=library, settings=["dia.decoys=borrowed"])
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert any("50 decoys are too few" in warning for warning in record["warnings"])
    assert record["kept"]["library decoys"] > 0.99 * record["kept"]["library targets"]


def test_decoys_under_one_name_still_count_as_many_proteins(study, tmp_path):
    table = with_decoys().precursors
    table = table.assign(proteins=table["proteins"].mask(table["decoy"], "DECOY"))
    library = saved(replace(with_decoys(), precursors=table), tmp_path / "one.parquet")
    search_dia(study[0][0], tmp_path / "out", library=library)
    assert read(tmp_path / "out", "proteins")["decoy"].sum() > 3


def silac_sample(ratio):
    light = targets()
    partners, peaks = heavy_partners(light.peptides), light.fragments
    rows = np.repeat(np.arange(len(light)), np.diff(light.offsets))
    mz = partners.fragment_mz(rows, peaks.ion, peaks.number, peaks.charge)
    shift = (partners.masses() - light.peptides.masses()) / light.precursors["charge"]
    table = light.precursors.assign(peptide=partners.proforma(), mz=light.precursors["mz"] + shift)
    heavy = replace(light, precursors=table, fragments=replace(peaks, mz=mz))
    present = 2e6 * ((np.arange(len(light)) % 5 == 0) & (shift > 0))
    both, abundance = Library.concat([light, heavy]), np.r_[present, ratio * present]
    return make_sample(both, abundance=abundance, unknowns=0, spectrum_error=0)


def test_scouting_gives_target_lists_and_a_targeted_infusion_gives_silac_ratios(study, tmp_path):
    windows = fixed_windows(*MZ_RANGE, 4)
    scouting = replace(GRADIENT, minutes=0.04, windows=windows, infusion=True, faims=(-45.0, -60.0))
    targeted = replace(scouting, windows=windows[:8])
    runs = [
        SimulatedRun(silac_sample(1), scouting).write(tmp_path / "scouting.mzML"),
        SimulatedRun(silac_sample(4), targeted).write(tmp_path / "targeted.mzML"),
    ]
    lists = {"write": True, "heavy": True, "per_protein": 1}
    settings = {"dia": {"targets": lists, "silac": {"write": True}}}
    search_dia(runs, out := tmp_path / "out", library=study[1], settings=settings)
    assert read(out, "silac")["run"].value_counts()["targeted"] > 50
    ratios = read(out, "silac").groupby("run")["ratio"].median()
    assert ratios.tolist() == pytest.approx([1, 4], rel=0.25)
    assert read(out, "spectra")["matches"].min() >= 3

    chosen = read(out, "targets")
    assert len(chosen) > 100 and chosen["protein_group"].is_unique
    for voltage, part in chosen.groupby("faims"):
        entries = read(out, f"inclusion_cv{voltage:g}")
        for target in part.head(10).itertuples():
            pair = entries[[target.peptide in names.split(";") for names in entries["Compound"]]]
            labels = 8.0142 * target.peptide.count("K") + 10.0083 * target.peptide.count("R")
            expected = [target.mz, target.mz + labels / target.charge]
            assert pair["m.z"].tolist() == pytest.approx(expected, abs=0.76)
            assert pair["MSXID"].nunique() == 1


def test_silac_ratios_of_an_lc_run(study, tmp_path):
    run = SimulatedRun(silac_sample(0.5), GRADIENT).write(tmp_path / "lc.mzML")
    search_dia(run, tmp_path / "out", library=study[1], settings=["dia.silac.write=true"])
    ratios = read(tmp_path / "out", "silac")["ratio"]
    assert len(ratios) > 300 and ratios.median() == pytest.approx(0.5, rel=0.15)


def test_a_blank_run_gives_empty_tables_and_says_what_to_check(study, tmp_path):
    blank = simulate(0, replace(GRADIENT, minutes=0.3), present=0, unknowns=0)
    runs = [blank.write(tmp_path / f"{name}.mzML") for name in "ab"]
    settings = ["dia.targets.write=true", "dia.targets.heavy=true", "dia.silac.write=true"]
    summary = search_dia(runs, tmp_path / "out", library=study[1], settings=settings)
    assert summary["precursors"] == 0 and read(tmp_path / "out", "proteins").empty
    assert "a: nothing was found" in (tmp_path / "out/run.json").read_text()


@pytest.mark.parametrize(
    ("windows", "edit", "message"),
    [
        ((), "", "no MS2 scans"),
        (((900.0, 950.0),), "", "no library precursor lies in its isolation windows"),
        (((500.0, 550.0),), "isolation window", "have no isolation windows"),
    ],
)
def test_an_unusable_run_is_named_with_its_fault(study, tmp_path, windows, edit, message):
    path = simulate(0, replace(GRADIENT, minutes=0.3, windows=windows)).write(tmp_path / "r.mzML")
    if edit:
        text = path.read_text().replace("MS:1000828", "MS:1000000")
        path.write_text(text.replace("MS:1000829", "MS:1000000"))
    with pytest.raises(InputError, match=rf"r\.mzML: .*{message}"):
        search_dia(path, tmp_path / "out", library=study[1])


def test_requests_that_cannot_be_met(study, tmp_path):
    (run, _), library, _ = study
    (raw := tmp_path / "a.raw").write_bytes(b"\x01\x02")
    for runs, given, message in [
        (run, {}, "either a library"),
        ([run, run], {"library": library}, "2 runs are named"),
        (raw, {"library": library}, "msconvert"),
    ]:
        with pytest.raises(InputError, match=message):
            search_dia(runs, tmp_path / "out", **given)


def test_the_real_run_against_the_times_that_the_search_never_saw(tmp_path):
    library = real("dia/hela_ms2pip_library.tsv.gz")
    summary = search_dia(real("dia/hela_narrow.mzML.gz"), tmp_path, library=library)
    found = read(tmp_path, "peptides").query("q_value <= 0.01 and not decoy")
    times = pd.read_csv(real("rt/pan_human.tsv.gz"), sep="\t").merge(found[["peptide"]])["rt"]
    assert summary["peptides"] == len(found) >= 200
    assert times.between(400, 1800).mean() >= 0.95

    # An intensity is of about the size of its chromatograms, which show six of its fragments.
    hits = read(tmp_path, "precursors").query("accepted").rename(columns={"intensity": "area"})
    evidence = pd.read_parquet(tmp_path / "details/evidence.parquet")
    hits = hits.merge(evidence, on=["peptide", "charge"])
    drawn = [
        np.trapezoid(np.reshape(values, (len(names), -1))[names != "MS1"], 60 * minutes).sum()
        for values, names, minutes in hits[["intensity", "traces", "times"]].to_numpy()
    ]
    assert 0.5 < (hits["area"] / drawn).median() < 1.5 and (hits["area"] / drawn).max() < 5
