"""Simulated experiments on the command line, from the runs to the reports."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pepcast import load_settings
from pepcast.cli.main import main
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.simulate.acquisition import Noise, diapasef
from pepcast.data.simulate.experiment import random_changes, simulate_experiment
from pepcast.data.simulate.proteome import random_proteins, write_fasta
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.models.store import load_models
from pepcast.predict.library.spectra import predict_library
from pepcast.runtime.outputs.folder import read_run_record
from pepcast.workflows.library.inputs import list_precursors
from tests.search.dia.simulated import GRADIENT, targets, with_decoys

SMALL = ["digest.method=rules", "digest.missed_cleavages=0", "digest.max_length=16"]
SMALL += ["library.charges=2", "library.min_mz=500", "library.max_mz=700"]


def pepcast(*words):
    assert main([str(word) for word in words]) == 0


def test_timstof_folders_of_phosphopeptides_give_changed_sites(tmp_path):
    pytest.importorskip("opentimstdf")
    write_fasta(random_proteins(200, length=200), fasta := tmp_path / "proteins.fasta")
    words = [*SMALL, "preset=[phospho,timstof]", "library.max_variable_modifications=1"]
    models, settings = load_models(), load_settings(words)
    listed = list_precursors([fasta], models, settings).query("not decoy")
    library = predict_library(
        listed, models.rt, models.fragment, settings, mobility_model=models.mobility
    )
    sample = make_sample(library, present=0.9, ionising=0.5, unknowns=0)
    changes = random_changes(sample, share=0.2, log2=2)
    experiment = simulate_experiment(
        sample,
        diapasef(2, (500, 700)),
        {"A": None, "B": changes},
        replicates=2,
        noise=Noise(noise_peaks=20),
    )
    experiment.design.to_csv(design := tmp_path / "design.csv", index=False)
    runs, found, changed = (
        experiment.write(tmp_path, ".d"),
        tmp_path / "found",
        tmp_path / "changed",
    )
    pepcast("search", "dia", *runs, "--fasta", fasta, "-o", found, *words, "dia.tune=false")
    pepcast("quant", "dia", found, "--design", design, "-o", changed)

    assert all(entry["sha256"] for entry in read_run_record(found)["inputs"])
    sites = pd.read_csv(changed / "differential_sites.tsv", sep="\t").query("significant")
    truth = changes[sites["protein"].str.split(";").str[0]].to_numpy()
    assert len(sites) >= 20 and (np.sign(sites["log2_fold_change"]) == np.sign(truth)).mean() > 0.85
    for folder, titles in ((found, ["Sites", "Mobility calibration"]), (changed, ["Sites"])):
        page = (folder / "report.html").read_text("utf-8")
        assert "could not be drawn" not in page
        assert all(f"<h3>{title}</h3>" in page for title in titles)


def test_a_run_emptied_halfway_and_one_with_shifted_masses_are_named(tmp_path, capsys):
    sample = make_sample(targets(), present=0.7, unknowns=0)
    early = (sample.ions.precursors["rt"] < sample.ions.precursors["rt"].median()).to_numpy()
    table = sample.ions.precursors
    faint = table.assign(abundance=table["abundance"] * np.where(early, 1, 1e-9))
    runs = {f"good{seed}": SimulatedRun(sample, GRADIENT, seed=seed) for seed in range(3)}
    runs["emptied"] = SimulatedRun(
        replace(sample, ions=replace(sample.ions, precursors=faint)), GRADIENT
    )
    runs["shifted"] = SimulatedRun(sample, GRADIENT, Noise(mass_offset_ppm=17), seed=5)
    paths = [run.write(tmp_path / f"{name}.mzML") for name, run in runs.items()]
    write_library(with_decoys(), library := tmp_path / "library.parquet", NATIVE)
    pepcast("search", "dia", *paths, "--library", library, "-o", tmp_path / "found")
    printed = capsys.readouterr()
    assert "2 of 5 runs are unlike the others: emptied, shifted." in printed.out
    assert "almost no hits from" in printed.err and "masses off by +1" in printed.err
