import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pepcast
from pepcast.cli.main import main
from pepcast.data.libraries.library import Library
from pepcast.models.store import load_models, save_model
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.training import train_from_scratch
from tests.shared_data import real
from tests.train.examples import TINY, library, tiny


@pytest.fixture
def times(tmp_path):
    table = library(300).precursors[["peptide", "rt"]]
    table.assign(rt=table["rt"] / 2 + 30).to_csv(tmp_path / "times.csv", index=False)
    return tmp_path / "times.csv"


def test_train_then_evaluate_says_what_the_model_has_seen(times, tmp_path, capsys):
    out = tmp_path / "models"
    assert main(["train", "rt", str(times), "-o", str(out), *TINY, "train.folds=2"]) == 0
    assert "2-fold cross-validation" in capsys.readouterr().out
    assert {"rt.json", "rt.safetensors", "run.json", "report.html"} <= {
        p.name for p in out.iterdir()
    }
    assert main(["evaluate", "rt", str(times), "--models", str(out), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert {"n", "pearson", "delta_t95", "iqr", "mae"} <= set(figures)
    assert figures["n"] == 300 == figures["seen_in_training"] + figures["unseen"]["n"]
    assert set(pepcast.predict_rt(times, models=out)["rt_scale"]) == {"minutes"}


def test_a_sweep_trains_each_combination(times, tmp_path):
    command = ["train", "rt", str(times), "-o", str(tmp_path / "sweep"), "--multirun", *TINY]
    assert main([*command, "train.epochs=1", "model.rt.lstm=4,6"]) == 0
    cards = [json.loads(path.read_text()) for path in sorted(tmp_path.glob("sweep/*/rt.json"))]
    assert [card["architecture"]["lstm"] for card in cards] == [4, 6]


def test_finetune_all_tunes_what_it_can_and_keeps_the_bases_other_models(times, tmp_path):
    base, out = tmp_path / "base", tmp_path / "tuned"
    shipped = load_models().cleavage
    save_model(replace(shipped, card=replace(shipped.card, cutoff=0.123)), base)
    summary = pepcast.finetune_model("all", times, out, models=base, settings=["finetune.epochs=5"])
    assert summary["rt"]["after"]["mae"] < summary["rt"]["before"]["mae"]
    warnings = " ".join(json.loads((out / "run.json").read_text())["warnings"])
    assert "--fasta" in warnings and "--spectra" in warnings
    assert load_models(out).cleavage.card.cutoff == 0.123
    with pytest.raises(pepcast.InputError, match="also an input"):
        pepcast.finetune_model("rt", times, out, models=out)


def test_too_little_data_is_refused_by_name(times, tmp_path):
    pd.read_csv(times)[:5].to_csv(times, index=False)
    with pytest.raises(pepcast.InputError, match=r"times\.csv: only 5 sequences"):
        pepcast.train_model("rt", times, tmp_path / "models")
    assert not (tmp_path / "models").exists()


def test_collision_energy_is_an_input_where_the_data_gives_it(tmp_path):
    """In these simulated spectra, the higher energy takes the b ions away."""
    low = library(250)
    weak_b = np.where(low.fragments.ion == ord("b"), np.float32(0.02), 1) * low.fragments.intensity
    high = replace(low, fragments=replace(low.fragments, intensity=weak_b))
    parts = [
        replace(part, precursors=part.precursors.assign(collision_energy=energy))
        for part, energy in ((low, 20.0), (high, 40.0))
    ]
    data = MeasuredSpectra.from_libraries({"simulated": Library.concat(parts)})
    save_model(train_from_scratch(data, tiny("train.epochs=6")).model, tmp_path)

    def b_share(energy):
        settings = {"predict.collision_energy": energy}
        ions = pepcast.predict_fragments(low.precursors[:20], models=tmp_path, settings=settings)
        return ions.query("ion == 'b'")["intensity"].sum() / ions["intensity"].sum()

    assert b_share(40) < 0.5 * b_share(20)


def test_the_shipped_cleavage_model_works_on_an_organism_it_has_not_seen():
    evidence = real("identifications/ecoli_maxquant_evidence.txt.gz")
    figures = pepcast.evaluate_model("cleavage", evidence, fasta=real("fasta/ecoli.fasta.gz"))
    assert figures["auc"] > 0.92 and figures["seen_in_training"] < 0.01 * figures["n"]


def test_a_lysc_digest_is_noticed_and_can_be_tuned_to(tmp_path):
    peptides = pd.read_csv(real("rt/yeast.tsv.gz"), sep="\t")[:600]
    fasta = real("fasta/yeast.fasta.gz")
    with pytest.raises(pepcast.InputError, match="most sites at R were missed"):
        pepcast.finetune_model("cleavage", peptides, tmp_path, fasta=fasta)
    settings = ["digest.enzyme=lysc", "finetune.epochs=3"]
    pepcast.finetune_model("cleavage", peptides, tmp_path, fasta=fasta, settings=settings)
    assert load_models(tmp_path).cleavage.card.enzyme == "lysc"


def test_the_shipped_fragment_model_on_an_instrument_it_has_not_seen():
    assert (
        pepcast.evaluate_model("fragment", real("replicates/velos_hcd40.msp.gz"))["median_pcc"]
        > 0.85
    )
