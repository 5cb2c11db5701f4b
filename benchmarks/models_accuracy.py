"""The shipped models on real sequences that they were not trained on."""

import logging
from dataclasses import replace

import lightgbm
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression

from benchmarks.measure import DATA
from pepcast.conf.schema import Settings
from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.proteome.enzymes import keil_missed
from pepcast.data.proteome.proteins import Proteins
from pepcast.models.encoding import WINDOW
from pepcast.models.store import Model, load_models
from pepcast.runtime.settings import load_settings
from pepcast.train.cleavage import Sites
from pepcast.train.labelled import Labelled
from pepcast.train.metrics import cleavage_metrics
from pepcast.train.splits import hold_out, short_keys
from pepcast.workflows.models.training_data import Identified

# That of scripts/rebuild_models.py.
TEST_SHARE = 0.04
CALIBRANTS = 2000


def read(kind: str, settings: Settings, *names: str, fasta: tuple[str, ...] = ()) -> Labelled:
    identified = Identified([DATA / name for name in names], [], settings, pool=False)
    return identified.labelled(kind, [DATA / "fasta" / f"{name}.fasta.gz" for name in fasta])


def is_seen(data: Labelled, model: Model) -> NDArray[np.bool_]:
    return np.isin(short_keys(data.keys), model.trained_on)


def show(title: str, rows: dict[str, dict[str, float]]) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(4).to_string()}", flush=True)


def fragments(model: Model, settings: Settings) -> None:
    data = read("fragment", settings, "spectra/rpe1_dda.tsv.gz")
    test, rows = data.take(hold_out(data.groups, TEST_SHARE) & ~is_seen(data, model)), {}
    for precision in ("auto", "float32"):
        chosen = replace(settings, predict=replace(settings.predict, precision=precision))
        comparison = test.compare_foreign(model, chosen, test)
        for phospho, part in comparison.groupby(comparison["peptide"].str.contains("UNIMOD:21]")):
            rows[f"rpe1_dda, phospho {phospho}, {precision}"] = test.metrics(part)
    for name in ("velos_hcd40", "malonyl_3xhcd"):
        data = read("fragment", settings, f"replicates/{name}.msp.gz")
        test = data.take(~is_seen(data, model))
        rows[name] = test.metrics(test.compare_foreign(model, settings, test))
    show("Fragments", rows)


def retention(model: Model, settings: Settings) -> None:
    rows = {}
    for name in ("pan_human", "rpe1_phospho"):
        data = read("rt", settings, f"rt/{name}.tsv.gz")
        held_out = hold_out(data.groups, TEST_SHARE) & ~is_seen(data, model)
        others = np.random.default_rng(0).choice(np.flatnonzero(~held_out), CALIBRANTS, False)
        test = data.take(held_out)
        rows[name] = test.metrics(test.compare_foreign(model, settings, data.take(others)))
    show(f"Retention time, calibrated on {CALIBRANTS} other peptides", rows)


def one_hot(sites: Sites) -> NDArray[np.float32]:
    letters = np.frombuffer(f"{AMINO_ACIDS}_".encode(), np.uint8)
    return (sites.windows[:, :, None] == letters).reshape(len(sites), -1).astype(np.float32)


def by_keil(sites: Sites) -> NDArray[np.float64]:
    stretches = Proteins.from_sequences(
        [""] * len(sites), [bytes(w).decode() for w in sites.windows]
    )
    return keil_missed(stretches, stretches.offsets[:-1] + WINDOW // 2).astype(float)


def cleavage(model: Model, settings: Settings) -> None:
    sources = ("identifications/pan_human_peptides.tsv.gz", "rt/hilic.tsv.gz")
    known = read(
        "cleavage",
        settings,
        *sources,
        "spectra/dilution_dia.tsv.gz",
        fasta=("human_partial", "yeast"),
    )
    training = known.take(is_seen(known, model))
    assert isinstance(training, Sites)
    options = {"objective": "cross_entropy", "learning_rate": 0.07, "feature_fraction": 0.5}
    examples = lightgbm.Dataset(one_hot(training), training.missed)
    trees = lightgbm.train({**options, "verbose": -1}, examples, 300)
    logistic = LogisticRegression(max_iter=300).fit(one_hot(training), training.missed > 0.5)
    evidence = "identifications/ecoli_maxquant_evidence.txt.gz"
    for protocol in ("default", "paper"):
        test = read("cleavage", replace(settings, method=protocol), evidence, fasta=("ecoli",))
        assert isinstance(test, Sites)
        others = {
            "boosted trees": np.asarray(trees.predict(one_hot(test))),
            "logistic": logistic.predict_proba(one_hot(test))[:, 1],
            "Keil's rules": by_keil(test),
        }
        rows = {"pepcast": test.metrics(test.compare(model, settings))}
        rows |= {
            name: cleavage_metrics(test.missed, p, model.card.cutoff) for name, p in others.items()
        }
        show(f"Cleavage on E. coli, {protocol} protocol", rows)


def main() -> None:
    logging.disable(logging.WARNING)
    models, settings = load_models(), load_settings()
    fragments(models.fragment, settings)
    retention(models.rt, settings)
    cleavage(models.cleavage, settings)


if __name__ == "__main__":
    main()
