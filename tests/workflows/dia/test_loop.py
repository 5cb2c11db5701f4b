from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pepcast import load_settings, search_dia
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import read_library
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.simulate.acquisition import Noise, diapasef, fixed_windows
from pepcast.data.simulate.proteome import random_library, random_proteins, write_fasta
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.simulate.toy import with_toy_mobility
from pepcast.models.store import load_models
from pepcast.predict.library.spectra import predict_library
from pepcast.predict.library.top_fragments import StrongestFragments
from pepcast.runtime.digest import checksum
from pepcast.workflows.dia import predicted, tuning
from pepcast.workflows.dia.library import completed_library, fastas_of
from pepcast.workflows.dia.predicted import LibraryPredictor
from pepcast.workflows.library.inputs import list_precursors
from tests.search.dia.simulated import GRADIENT, targets

QUICK = [
    "digest.method=rules",
    "digest.missed_cleavages=0",
    "digest.max_length=16",
    "library.charges=[2]",
    "library.contaminants=false",
    "finetune.epochs=3",
    "dia.min_tuning_peptides=200",
]


def inputs(folder, seed, count=140):
    """The simulator's spectra follow rules that the models have never seen, so tuning helps."""
    proteins = random_proteins(count, seed)
    write_fasta(proteins, folder / "proteins.fasta")
    library = random_library(proteins, charges=(2,), mz_range=(450, 750))
    acquisition = replace(GRADIENT, windows=fixed_windows(450, 750, 100))
    run = SimulatedRun(
        make_sample(library, seed, present=0.7, unknowns=1_500), acquisition, seed=seed
    )
    return run.write(folder / "run.mzML"), folder / "proteins.fasta", run.truth


def completed_whole(folder, settings):
    blocks, kind = completed_library(folder / "l.parquet", None, settings, folder)
    return Library.concat(list(blocks)), kind


def compositions(peptides):
    return {"".join(sorted(sequence)) for sequence in peptides.stripped(merge_isoleucine=True)}


def test_the_loop_gains_and_keeps_its_fdr_without_scoring_what_it_learned(tmp_path, monkeypatch):
    learned, overlaps = [], []
    train, predict = tuning._train, LibraryPredictor.predict

    def watched_train(kind, base, examples):
        trial = train(kind, base, examples)
        if trial.improved:
            learned.append((trial.model, compositions(examples.peptides)))
        return trial

    def watched_predict(self, precursors, device):
        library, used = predict(self, precursors, device), list(map(id, self.models.values()))
        seen = [sequences for model, sequences in learned if id(model) in used]
        overlaps.extend(len(compositions(library.peptides) & sequences) for sequences in seen)
        return library

    monkeypatch.setattr(tuning, "_train", watched_train)
    monkeypatch.setattr(LibraryPredictor, "predict", watched_predict)
    monkeypatch.setattr(predicted, "_TIERS", ((0.8, 1),))
    # On so few hits, the default schedule would show too little gain.
    settings = [*QUICK, "finetune.epochs=5", "finetune.learning_rate=0.06"]
    settings += ["finetune.test_share=0.3"]
    false, gains = [], []
    for seed in range(3):
        run, fasta, truth = inputs(tmp_path, seed)
        summary = search_dia(run, tmp_path / "out", fasta=fasta, settings=settings)["tuning"]
        table = pd.read_csv(tmp_path / "out/precursors.tsv", sep="\t")
        found = table[(table["q_value"] <= 0.01) & ~table["decoy"]]
        false.append(1 - found["peptide"].isin(truth["peptide"]).mean())
        gains.append(summary["second_pass_peptides"] - summary["first_pass_peptides"])
        assert summary["fragment"]["improved"] and len(found) > summary["second_pass_peptides"]
    assert set(overlaps) == {0} and min(len(sequences) for _, sequences in learned) > 100
    assert np.mean(false) <= 0.015 and sum(gains) > 0
    assert load_models(tmp_path / "out/models").fragment.card.conditions[0].name == "tuned"
    assert read_library(tmp_path / "out/library.parquet", []).precursors["decoy"].any()


def test_too_few_hits_skip_the_tuning_and_no_cache_is_needed(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PEPCAST_CACHE", str(tmp_path / "file"))
    run, fasta, _ = inputs(tmp_path, 0, count=20)
    summary = search_dia(run, tmp_path / "out", fasta=fasta, settings=QUICK)
    assert "not tuned" in summary["headline"][-1]
    assert (tmp_path / "out/library.parquet").exists() and not (tmp_path / "out/models").exists()


def test_models_that_fit_are_not_trained_and_another_folder_predicts_no_library(
    tmp_path, monkeypatch
):
    write_fasta(random_proteins(100), fasta := tmp_path / "proteins.fasta")
    models, settings = load_models(), load_settings([*QUICK, "library.max_fragments=30"])
    listed = list_precursors([fasta], models, settings).query("not decoy")
    truth = predict_library(listed, models.rt, models.fragment, settings)
    sample = make_sample(truth, present=1, spectrum_error=0.1, rt_error=0.003, unknowns=0)
    windows = (*fixed_windows(450, 650, 100), (700.0, 800.0))
    run = SimulatedRun(sample, replace(GRADIENT, windows=windows)).write(tmp_path / "run.mzML")
    monkeypatch.setattr(tuning, "_train", lambda *_: pytest.fail("trained"))
    summary = search_dia(run, tmp_path / "a", fasta=fasta, settings=QUICK)
    assert "too little to gain" in summary["headline"][-1]
    assert (tmp_path / "a/models/rt.json").exists()
    library = read_library(tmp_path / "a/library.parquet", []).precursors
    assert set(library["mz"] // 50 * 50) == {450, 500, 550, 600, 700, 750}
    assert library["ion_mobility"].isna().all()

    monkeypatch.setattr(predicted, "list_precursors", lambda *_: pytest.fail("listed"))
    monkeypatch.setattr(StrongestFragments, "add", lambda *_: pytest.fail("predicted"))
    search_dia(run, tmp_path / "b", fasta=fasta, settings=QUICK)
    for name in ("library.parquet", "precursors.tsv"):
        assert checksum(tmp_path / "a" / name) == checksum(tmp_path / "b" / name)


def test_tiers_keep_a_decoy_with_its_target_and_lose_nothing(monkeypatch):
    monkeypatch.setattr(predicted, "_TIERS", ((0.1, 1), (0.2, 101)))
    shares = np.random.default_rng(0).random(200)
    pairs = pd.DataFrame({"pair": np.arange(200), "charge_share": shares})
    tiers = predicted.in_tiers(pd.concat([pairs, pairs], ignore_index=True))
    assert all((tier["pair"].value_counts() == 2).all() for tier in tiers)
    assert np.cumsum(list(map(len, tiers))).tolist() == [40, 102, 400]
    assert tiers[0]["charge_share"].min() > tiers[1]["charge_share"].max()
    assert len(predicted.in_tiers(pairs.drop(columns="charge_share"))) == 1


def test_few_hits_calibrate_the_energy_sites_get_positions_and_a_new_run_is_searched_alone(
    tmp_path, searches
):
    proteins, models = random_proteins(60), load_models()
    write_fasta(proteins, fasta := tmp_path / "proteins.fasta")
    quick = [*QUICK[:-1], "library.variable_modifications=[Oxidation@M]", "library.max_mz=750"]
    truly = load_settings([*quick, "predict.collision_energy=37", "library.max_fragments=30"])
    listed = list_precursors([fasta], models, truly).query("not decoy")
    sample = make_sample(predict_library(listed, models.rt, models.fragment, truly), present=0.7)
    acquisition = replace(GRADIENT, minutes=2, windows=fixed_windows(450, 750, 100))
    runs = [SimulatedRun(sample, acquisition, seed=n).write(tmp_path / f"{n}.mzML") for n in (1, 2)]
    settings = [*quick, "dia.match_between_runs=false"]
    summary = search_dia(runs[0], out := tmp_path / "out", fasta=fasta, settings=settings)
    assert summary["tuning"]["fragmentation"]["collision_energy"] == pytest.approx(37, abs=2)
    assert summary["tuning"]["fragmentation"]["condition"] != "timstof"
    assert any("was calibrated on" in line for line in summary["headline"])
    assert not (out / "models").exists()
    searches.clear()
    assert search_dia(runs, out, fasta=fasta, settings=settings)["stored_runs"] == 1
    assert searches == [("2", False)]
    sites = pd.read_csv(out / "sites.tsv", sep="\t")
    sequence = dict(zip(proteins.accessions, proteins.sequences(), strict=True))
    assert len(sites) > 20 and set(sites["modification"]) == {"Oxidation"}
    assert {sequence[site.protein][site.position - 1] for site in sites.itertuples()} == {"M"}


def test_mobility_is_tuned_reported_and_carried_between_runs(tmp_path):
    write_fasta(proteins := random_proteins(140), fasta := tmp_path / "proteins.fasta")
    library = with_toy_mobility(random_library(proteins, charges=(2,), mz_range=(500, 700)))
    sample, acquisition = make_sample(library, present=0.8, unknowns=0), diapasef(2, (500, 700))
    runs = [SimulatedRun(sample, acquisition, Noise(noise_peaks=30), seed) for seed in (1, 2)]
    paths = [run.write(tmp_path / f"{run.seed}.mzML") for run in runs]
    settings = [*QUICK[:-1], "dia.min_tuning_peptides=100"]
    summary = search_dia(paths, out := tmp_path / "out", fasta=fasta, settings=settings)
    assert summary["tuning"]["mobility"]["after"]["n"] > 10
    assert (out / "models/mobility.json").exists()
    truth = runs[0].truth[["peptide", "charge", "ion_mobility"]]
    hits = pd.read_csv(out / "precursors.tsv", sep="\t", dtype={"run": str})
    measured = read_library(out / "experiment_library.parquet", []).precursors
    for table in (hits.query("accepted and run == '1'"), measured):
        both = table.merge(truth, on=["peptide", "charge"])
        ratios = both["ion_mobility_x"] / both["ion_mobility_y"]
        assert len(both) > 100 and (ratios / ratios.median() - 1).abs().median() < 0.004
    assert hits.query("accepted")["transferred"].any()


@pytest.mark.parametrize("ours", [True, False])
def test_decoys_are_predicted_only_for_a_library_of_the_same_models(tmp_path, ours):
    library, models = targets().take(np.arange(120)), load_models()
    if ours:
        made_with = load_settings(["library.max_fragments=7"])
        library = predict_library(library.precursors, models.rt, models.fragment, made_with)
    write_library(library, tmp_path / "l.parquet", NATIVE)
    completed, kind = completed_whole(tmp_path, load_settings())
    assert (kind == "predicted") == ours
    sizes = pd.Series(np.diff(completed.offsets)).groupby(completed.precursors["decoy"])
    assert sizes.count().tolist() == [120, 120]
    assert sizes.max().nunique() == 1


def test_a_librarys_fasta_is_used_for_sites_only_while_it_is_unchanged(tmp_path):
    write_fasta(random_proteins(3), fasta := tmp_path / "a.fasta")
    provenance = {"fasta": [{"path": str(fasta), "sha256": checksum(fasta)}]}
    write_library(targets().take(np.arange(9)), path := tmp_path / "l.parquet", NATIVE, provenance)
    assert fastas_of(path) == [fasta]
    write_fasta(random_proteins(4), fasta)
    assert fastas_of(path) == []


def test_foreign_entrapment_comes_with_its_own_decoys(tmp_path):
    write_library(targets().take(np.arange(120)), tmp_path / "l.parquet", NATIVE)
    write_fasta(random_proteins(5, seed=9), tmp_path / "foreign.fasta")
    settings = load_settings([*QUICK, f"dia.entrapment='{tmp_path / 'foreign.fasta'}'"])
    names = completed_whole(tmp_path, settings)[0].precursors["proteins"]
    assert names.str.startswith("ENTRAP_").sum() == names.str.startswith("DECOY_ENTRAP_").sum() > 9
