"""The shipped models on real sequences that they were not trained on."""

import argparse
import logging
from dataclasses import replace
from functools import partial

import lightgbm
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression

from benchmarks.im2deep_peer import im2deep_ccs
from benchmarks.measure import DATA
from pepcast.conf.model import KINDS
from pepcast.conf.schema import Settings
from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.sequence_keys import sequence_keys
from pepcast.data.identifications.read import read_identifications
from pepcast.data.proteome.enzymes import enzyme, keil_missed
from pepcast.data.proteome.proteins import Proteins
from pepcast.models import ions
from pepcast.models.encoding import MAX_CHARGE, WINDOW, unusable_reasons
from pepcast.models.store import Model, Models, load_models
from pepcast.predict.calibration.fragmentation import fit_fragmentation
from pepcast.predict.observed_spectra import Coverage
from pepcast.predict.precursors import predict_priors
from pepcast.predict.retention import predict_retention
from pepcast.runtime.settings import load_settings
from pepcast.train.cleavage import CleavageSites
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.inputs import TrainingInputs
from pepcast.train.kinds import LABELS
from pepcast.train.labelled import Labelled
from pepcast.train.metrics import Metrics, cleavage_metrics, mobility_metrics
from pepcast.train.mobility import Mobilities
from pepcast.train.splits import hold_out, short_keys

# Those of scripts/rebuild_models.py.
TEST_SHARE, CLEAVAGE_TEST_SHARE, RING_TEST_SHARE = 0.04, 0.1, 0.2
QTOF = "instruments/streptococcus_swath.tsv.gz"
RT_CALIBRANTS, MOBILITY_CALIBRANTS, SPECTRA_TO_CALIBRATE = 2000, 500, 50
PRECURSOR_SETS = (
    "identifications/hela_timstof_evidence.txt.gz",
    "mobility/tryptic.tsv.gz",
    "mobility/hla.tsv.gz",
    "spectra/rpe1_dda.tsv.gz",
    "detectability/sinitcyn.tsv.gz",
)
OTHER_LABS = (
    "identifications/ecoli_maxquant_evidence.txt.gz",
    QTOF,
    "instruments/qe_plus.msp.gz",
    "spectra/u2os_dia.tsv.gz",
)
SHARE_CUTS = (0.0003, 0.001, 0.003, 0.01)
EVERY_ION = Coverage((0.0, np.inf), np.ones(ions.COLUMNS, np.uint8))


def read(kind: str, settings: Settings, *names: str, fasta: tuple[str, ...] = ()) -> Labelled:
    proteomes = [DATA / "fasta" / f"{name}.fasta.gz" for name in fasta]
    return LABELS[kind].read(
        TrainingInputs([DATA / name for name in names], settings, fasta=proteomes)
    )


def is_seen(data: Labelled, model: Model) -> NDArray[np.bool_]:
    return np.isin(short_keys(data.keys), model.trained_on)


def held_out(data: Labelled, model: Model, calibrants: int) -> tuple[Labelled, Labelled]:
    """The test sequences of a set that the model was trained on, and others to calibrate on."""
    is_test = hold_out(data.groups, TEST_SHARE) & ~is_seen(data, model)
    others = np.random.default_rng(0).permutation(np.flatnonzero(~is_test))[:calibrants]
    return data.take(is_test), data.take(others)


def with_predict(settings: Settings, **changes: object) -> Settings:
    return replace(settings, predict=replace(settings.predict, **changes))


def show(title: str, rows: dict[str, Metrics]) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(4).to_string()}", flush=True)


def calibrated(model: Model, spectra: MeasuredSpectra, settings: Settings) -> Settings:
    fit = fit_fragmentation(model, spectra.library, settings.predict)
    print(fit.sentence())
    return fit.applied_to(settings)


def fragment(models: Models, settings: Settings) -> None:
    model, rows = models.fragment, {}
    test, others = held_out(
        read("fragment", settings, "spectra/rpe1_dda.tsv.gz"), model, SPECTRA_TO_CALIBRATE
    )
    ways = {
        "default": settings,
        "default, float32": with_predict(settings, precision="float32"),
        "calibrated": calibrated(model, others, settings),
    }
    for way, chosen in ways.items():
        comparison = test.compare_foreign(model, chosen, test)
        for phospho, part in comparison.groupby(comparison["peptide"].str.contains("UNIMOD:21]")):
            rows[f"rpe1_dda, phospho {phospho}, {way}"] = test.metrics(part)
    for name in ("velos_hcd40", "malonyl_3xhcd"):
        data = read("fragment", settings, f"replicates/{name}.msp.gz")
        test = data.take(~is_seen(data, model))
        rows[name] = test.metrics(test.compare_foreign(model, settings, test))
    test, _ = held_out(read("fragment", settings, QTOF), model, 0)
    for way, chosen in {"default": settings, "preset": load_settings(["preset=qtof"])}.items():
        rows[f"Q-TOF, {way}"] = test.metrics(test.compare_foreign(model, chosen, test))
    show("Fragments", rows)
    other_instruments(model, settings)


def other_instruments(model: Model, settings: Settings) -> None:
    rows = {}
    for name in ("qe_plus", "lumos_hcd", "lumos_cid", "timstof"):
        data = read("fragment", settings, f"instruments/{name}.msp.gz")
        is_test = ~is_seen(data, model)
        ways = {"default": with_predict(settings, activation="cid" if "cid" in name else None)}
        if name in ("qe_plus", "timstof"):
            # The calibrants are sequences that the model has seen, as far as there are enough.
            shuffled = np.random.default_rng(0).permutation(len(data))
            chosen = shuffled[np.argsort(is_test[shuffled], kind="stable")][:SPECTRA_TO_CALIBRATE]
            is_test &= ~np.isin(data.keys, data.keys[chosen])
            ways["calibrated"] = calibrated(model, data.take(chosen), settings)
        if name == "timstof" and model.card.conditions[0].collision_energies:
            general = with_predict(settings, condition=model.card.conditions[0].name)
            ways["calibrated, energy alone"] = calibrated(model, data.take(chosen), general)
        test = replace(data.take(is_test), coverages=[EVERY_ION])
        for way, chosen_settings in ways.items():
            if chosen_settings.predict.activation in {None, *activations(model)}:
                figures = test.metrics(test.compare_foreign(model, chosen_settings, test))
                rows[f"{name}, {way}"] = {key: figures[key] for key in ("n", "median_pcc_all_ions")}
    show("Other instruments: every b and y ion, at a spectrum's energy where it has one", rows)


def activations(model: Model) -> set[str | None]:
    return {condition.activation for condition in model.card.conditions}


def rt(models: Models, settings: Settings) -> None:
    model, rows = models.rt, {}
    for name in ("pan_human", "rpe1_phospho", "proteometools_modified", "tmt"):
        data = read("rt", settings, f"rt/{name}.tsv.gz")
        test, others = held_out(data, model, RT_CALIBRANTS)
        if len(test) < 1000:
            # A small set also counts the sequences that chose the epoch.
            test, others = data.take(~is_seen(data, model)), others.take(is_seen(others, model))
        comparison = test.compare_foreign(model, settings, others)
        error = (comparison["predicted"] - comparison["observed"]).abs().median()
        span = np.ptp(np.quantile(data.rt, [0.01, 0.99]))
        rows[name] = test.metrics(comparison) | {"median_error_of_span": error / span}
    data = read("rt", settings, "rt/yeast.tsv.gz")
    is_test = hold_out(data.groups, 0.5) & ~is_seen(data, model)
    test, others = data.take(is_test), data.take(np.flatnonzero(~is_test)[::5])
    rows["yeast"] = test.metrics(test.compare_foreign(model, settings, others))
    rows |= with_pyro_glu(model, settings)
    show(f"Retention time, calibrated on up to {RT_CALIBRANTS} other peptides", rows)
    label_shifts(model, settings)


def with_pyro_glu(model: Model, settings: Settings) -> dict[str, Metrics]:
    """A fifth of the library's sequences, so that its rings keep their share of the peptides."""
    data = read("rt", settings, QTOF)
    is_test = hold_out(data.groups, RING_TEST_SHARE)
    test, others = data.take(is_test), data.take(np.flatnonzero(~is_test)[::3])
    comparison = test.compare_foreign(model, settings, others)
    ring = comparison["peptide"].str.extract(r"^(.)\[UNIMOD:2[678]\]")[0].fillna("none")
    parts = {"all": comparison} | {f"ring {name}": part for name, part in comparison.groupby(ring)}
    return {
        f"streptococcus, {name}": test.metrics(part)
        | {"median_error": (part["predicted"] - part["observed"]).median()}
        for name, part in parts.items()
    }


def label_shifts(model: Model, settings: Settings) -> None:
    texts = pd.read_csv(DATA / "rt" / "pan_human.tsv.gz", sep="\t")["peptide"]
    texts = texts[texts.str.fullmatch("[A-Z]+K")].sample(1000, random_state=0)
    plain, rows = predict_retention(model, parse_peptides(texts), settings.predict), {}
    for name in ("Dimethyl", "Acetyl", "TMT6plex", "mTRAQ"):
        labelled = parse_peptides(f"[{name}]-" + texts.str.replace("K", f"K[{name}]"))
        shift = predict_retention(model, labelled, settings.predict) - plain
        rows[name] = {"median_shift": np.median(shift)}
    show("Predicted shift in iRT, with a label on the N-terminus and every lysine", rows)


def mobility(models: Models, settings: Settings, *, peer: bool = False) -> None:
    model, rows = models.mobility, {}
    for name in ("tryptic", "im2deep_reference", "phospho", "hla"):
        data = read("mobility", settings, f"mobility/{name}.tsv.gz")
        test, others = held_out(data, model, MOBILITY_CALIBRANTS)
        rows[name] = test.metrics(test.compare_foreign(model, settings, others))
        if peer and name != "im2deep_reference":
            rows[f"{name}, IM2Deep"] = by_im2deep(test, others)
    show(f"Mobility, with an offset for each charge from {MOBILITY_CALIBRANTS} others", rows)


def by_im2deep(test: Mobilities, others: Mobilities) -> Metrics:
    both = Mobilities.of_labs([test, others])
    predicted = im2deep_ccs(both.peptides.proforma(), both.charge)
    offsets = pd.Series(others.ccs - predicted[len(test) :]).groupby(others.charge).median()
    own = offsets.reindex(test.charge).fillna(offsets.median()).to_numpy()
    return mobility_metrics(test.ccs, predicted[: len(test)] + own)


def precursor(models: Models, settings: Settings) -> None:
    model, rows = models.precursor, {}
    for name in PRECURSOR_SETS:
        data = read("precursor", settings, name)
        test = data.take(hold_out(data.groups, TEST_SHARE) & ~is_seen(data, model))
        rows[name] = test.metrics(test.compare(model, settings))
    data = read("precursor", settings, OTHER_LABS[0], fasta=("ecoli",))
    rows[OTHER_LABS[0]] = data.metrics(data.compare(model, settings))
    show("Precursors, with the default condition", rows)
    show(
        "Other labs' precursors whose share reaches a cut",
        {name: kept_by_cuts(model, name, settings) for name in OTHER_LABS},
    )


def kept_by_cuts(model: Model, name: str, settings: Settings) -> Metrics:
    """Counts each precursor once. `charges` is the number that a cut leaves of a peptide."""
    psms = read_identifications([DATA / name], settings)
    is_new = ~np.isin(short_keys(sequence_keys(psms.peptides)), model.trained_on)
    is_first = ~psms.precursors.duplicated(["peptide", "charge"]).to_numpy()
    psms = psms.take(is_new & is_first & (unusable_reasons(psms.peptides) == ""))
    shares = predict_priors(model, psms.peptides, settings.predict).shares
    own = shares[np.arange(len(psms)), psms.precursors["charge"].clip(1, MAX_CHARGE) - 1]
    figures = {"n": len(own)}
    for cut in SHARE_CUTS:
        figures |= {
            f"{cut}": (own >= cut).mean(),
            f"charges {cut}": (shares >= cut).sum() / len(own),
        }
    return figures


def one_hot(sites: CleavageSites) -> NDArray[np.float32]:
    letters = np.frombuffer(f"{AMINO_ACIDS}_".encode(), np.uint8)
    return (sites.windows[:, :, None] == letters).reshape(len(sites), -1).astype(np.float32)


def by_keil(sites: CleavageSites) -> NDArray[np.float64]:
    stretches = Proteins.from_sequences(
        [""] * len(sites), [bytes(w).decode() for w in sites.windows]
    )
    return keil_missed(stretches, stretches.offsets[:-1] + WINDOW // 2).astype(float)


def cleavage(models: Models, settings: Settings) -> None:
    model = models.cleavage
    sources = [path for name in model.card.training_data for path in DATA.glob(f"*/{name}")]
    known = read("cleavage", settings, *sources, fasta=("human_partial", "yeast"))
    training = known.take(is_seen(known, model))
    assert isinstance(training, CleavageSites)
    options = {"objective": "cross_entropy", "learning_rate": 0.07, "feature_fraction": 0.5}
    examples = lightgbm.Dataset(one_hot(training), training.missed)
    trees = lightgbm.train({**options, "verbose": -1}, examples, 300)
    logistic = LogisticRegression(max_iter=300).fit(one_hot(training), training.missed > 0.5)
    evidence = "identifications/ecoli_maxquant_evidence.txt.gz"
    for protocol in ("default", "paper"):
        test = read("cleavage", replace(settings, method=protocol), evidence, fasta=("ecoli",))
        assert isinstance(test, CleavageSites)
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
    lysc(models, replace(settings, digest=replace(settings.digest, enzyme="lysc")))


def lysc(models: Models, settings: Settings) -> None:
    data = read("cleavage", settings, "rt/yeast.tsv.gz", fasta=("yeast",))
    test = data.take(hold_out(data.groups, CLEAVAGE_TEST_SHARE))
    rivals = {"LysC model": models.cleavage_for(enzyme("lysc")), "trypsin model": models.cleavage}
    rows = {name: test.metrics(test.compare(model, settings)) for name, model in rivals.items()}
    show("Cleavage by LysC, on held-out yeast proteins", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--models", help="a folder of models, in place of the shipped ones")
    parser.add_argument("--im2deep", action="store_true", help="install IM2Deep, and compare")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with_peer = partial(mobility, peer=arguments.im2deep)
    parts = {
        "fragment": fragment,
        "rt": rt,
        "mobility": with_peer,
        "cleavage": cleavage,
        "precursor": precursor,
    }
    for kind in arguments.kinds:
        parts[kind](load_models(arguments.models), load_settings())


if __name__ == "__main__":
    main()
