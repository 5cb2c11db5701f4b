"""What calibration and fine-tuning gain, and what tuning forgets.

    python -m benchmarks.models_tuning [PART ...] [--examples N] [--more]

The test sequences are new to the base model and to tuning, and their spectra are unfiltered.
"""

import argparse
import logging
import time
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.measure import DATA, hardware
from pepcast.data.mobility_calibration import fit_mobility
from pepcast.models.store import Model, load_models
from pepcast.predict.calibration import Calibration, fit_fragmentation
from pepcast.predict.fragments import predict_fragments
from pepcast.predict.observed_spectra import grid_similarities
from pepcast.runtime.settings import load_settings
from pepcast.train.finetune import finetune
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.inputs import TrainingInputs
from pepcast.train.kinds import LABELS
from pepcast.train.labelled import Labelled
from pepcast.train.mobility import Mobilities
from pepcast.train.splits import hold_out, short_keys
from pepcast.train.training import train_from_scratch

TEST_SHARE, MOST_TESTED = 0.25, 2000
FEW_PEPTIDES, CALIBRATING_SPECTRA, CALIBRATING_PEPTIDES = 200, 40, 500
FIGURES = {
    "rt": ["n", "delta_t95", "mae"],
    "fragment": ["n", "median_pcc_all_ions", "median_spectral_angle"],
    "mobility": ["n", "median_relative_error"],
}
PHOSPHO = "spectra/u2os_dia.tsv.gz"
SETTINGS = load_settings()
Row = dict[str, object]


def read(kind: str, name: str) -> Labelled:
    return LABELS[kind].read(TrainingInputs([DATA / name], SETTINGS, pool=True))


def sample(data: Labelled, count: int) -> Labelled:
    return data.take(np.sort(np.random.default_rng(0).permutation(len(data))[:count]))


def is_unseen(data: Labelled, base: Model) -> np.ndarray:
    return ~np.isin(short_keys(data.keys), base.trained_on)


def split(data: Labelled, base: Model) -> tuple[Labelled, Labelled]:
    """A set that taught the base is tested on all that the base has not seen of it."""
    unseen = is_unseen(data, base)
    # By other bits of the keys than those by which tuning holds out.
    held_out = hold_out(data.groups << np.uint64(16), TEST_SHARE) | (unseen.mean() < TEST_SHARE)
    return data.take(~(held_out & unseen)), sample(data.take(held_out & unseen), MOST_TESTED)


def figures(test: Labelled, comparison: pd.DataFrame) -> Row:
    return {name: test.metrics(comparison)[name] for name in FIGURES[test.kind]}


def calibrated(base: Model, data: Labelled, test: Labelled) -> pd.DataFrame:
    """The base's predictions for `test`, calibrated on `data`."""
    if isinstance(data, MeasuredSpectra):
        fit = Calibration(fragmentation=fit_fragmentation(base, data.library, SETTINGS.predict))
    elif isinstance(data, Mobilities):
        predicted = data.compare(base, SETTINGS)["predicted"].to_numpy()
        fit = Calibration(mobility=fit_mobility(predicted, data.ccs, data.charge))
    else:
        return test.compare_foreign(base, SETTINGS, data)
    return test.compare_calibrated(base, fit, SETTINGS, "")


def tuned(base: Model, data: Labelled, test: Labelled, *overrides: str) -> tuple[Model, Row]:
    start = time.process_time()
    result = finetune(base, data, load_settings(overrides))
    notes: Row = {"cpu_seconds": time.process_time() - start, "kept": "base"}
    if not result.improved:
        return base, figures(test, calibrated(base, data, test)) | notes
    notes["kept"] = "calibrated" if result.only_calibrated else "trained"
    return result.model, figures(test, test.compare(result.model, SETTINGS)) | notes


def show(title: str, rows: dict[str, Row]) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).T.infer_objects().round(4).to_string()}", flush=True)


def gains(kind: str, name: str, options: argparse.Namespace, *, forgetting: bool) -> None:
    base = getattr(load_models(), kind)
    data, test = split(read(kind, name), base)
    data = sample(data, options.examples)
    rows, models = {"calibrated": figures(test, calibrated(base, data, test))}, {"base": base}
    label = f"tuned on {len(data)}"
    models[label], rows[label] = tuned(base, data, test)
    if forgetting:
        models["no replay"], rows["no replay"] = tuned(base, data, test, "finetune.replay_share=0")
    if options.more:
        if kind == "rt":
            rows[f"tuned on {FEW_PEPTIDES}"] = tuned(base, sample(data, FEW_PEPTIDES), test)[1]
        else:
            rows["no dpMScore"] = tuned(base, data, test, "train.dpmscore=false")[1]
        model = train_from_scratch(data, load_settings(["train.epochs=15"])).model
        rows["from scratch"] = figures(test, test.compare(model, SETTINGS))
    show(name, rows)
    if forgetting:
        on_phosphopeptides(kind, models)


def calibration(kind: str, names: list[str], count: int) -> None:
    base, rows = getattr(load_models(), kind), {}
    for name in names:
        data = read(kind, name)
        calibrants = sample(data, min(count, len(data) // 3))
        unused = is_unseen(data, base) & ~np.isin(data.keys, calibrants.keys)
        test, start = sample(data.take(unused), MOST_TESTED), time.process_time()
        after = figures(test, calibrated(base, calibrants, test))
        seconds = time.process_time() - start
        if isinstance(test, MeasuredSpectra):
            unstated = test.library.precursors.assign(collision_energy=np.nan)
            test = replace(test, library=replace(test.library, precursors=unstated))
        rows[f"{name}, as shipped"] = figures(test, test.compare(base, SETTINGS))
        rows[f"{name}, on {len(calibrants)}"] = after | {"cpu_seconds": seconds}
    show(f"Calibration of the {kind} model", rows)


def on_phosphopeptides(kind: str, models: dict[str, Model]) -> None:
    """Models that were tuned without phosphate, calibrated to a lab that has it."""
    seen, test = split(read(kind, PHOSPHO), models["base"])
    calibrants, rows = sample(seen, CALIBRATING_PEPTIDES), {}
    for label, model in models.items():
        comparison = calibrated(model, calibrants, test)
        phospho = has_phosphate(comparison["peptide"])
        rows[f"{label}, plain"] = figures(test, comparison[~phospho])
        rows[f"{label}, phospho"] = figures(test, comparison[phospho])
        if isinstance(test, MeasuredSpectra) and isinstance(calibrants, MeasuredSpectra):
            pearson = pearson_with_losses(model, calibrants, test.take(phospho))
            rows[f"{label}, phospho"]["with_losses"] = pearson
    show(f"The same {kind} models on {PHOSPHO}", rows)


def pearson_with_losses(model: Model, calibrants: MeasuredSpectra, test: MeasuredSpectra) -> float:
    found = fit_fragmentation(model, calibrants.library, SETTINGS.predict)
    settings = replace(Calibration(fragmentation=found).applied_to(SETTINGS).predict, losses=True)
    grid, observed = test.observed(losses=True)
    charges = test.library.precursors["charge"].to_numpy()
    peaks = predict_fragments(model, test.library.peptides, np.arange(len(test)), charges, settings)
    return float(grid_similarities(grid, observed, grid.fill(*peaks))["pearson"].median())


def has_phosphate(peptides: pd.Series) -> np.ndarray:
    return peptides.str.contains("[UNIMOD:21]", regex=False).to_numpy()


INSTRUMENTS = [
    f"instruments/{name}.msp.gz" for name in ("qe_plus", "lumos_hcd", "lumos_cid", "timstof")
]
PARTS = {
    "energy": lambda _: calibration("fragment", INSTRUMENTS, CALIBRATING_SPECTRA),
    "offsets": lambda _: calibration(
        "mobility", ["mobility/im2deep_reference.tsv.gz"], CALIBRATING_PEPTIDES
    ),
    "yeast": lambda options: gains("rt", "rt/yeast.tsv.gz", options, forgetting=True),
    "hilic": lambda options: gains("rt", "rt/hilic.tsv.gz", options, forgetting=False),
    "velos": lambda options: gains(
        "fragment", "replicates/velos_hcd40.msp.gz", options, forgetting=True
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--examples", type=int, default=3655, help="to tune on; dpSWATH's number")
    parser.add_argument(
        "--more", action="store_true", help="also few peptides, no dpMScore, and from scratch"
    )
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print(hardware())
    for wanted in arguments.parts or PARTS:
        PARTS[wanted](arguments)
