"""Fine-tuning against training from scratch, and what dpMScore gains.

The test sequences are new to the base model and to tuning, and their spectra are unfiltered.
"""

import logging
import sys
import time

import numpy as np

from benchmarks.measure import hardware
from benchmarks.models_accuracy import is_seen, read, show
from pepcast.models.store import Model, load_models
from pepcast.runtime.settings import load_settings
from pepcast.train.finetune import finetune
from pepcast.train.labelled import Labelled
from pepcast.train.splits import hold_out
from pepcast.train.training import train_from_scratch

TEST_SHARE = 0.25
PEPTIDES = 3655


def split(kind: str, name: str, base: Model) -> tuple[Labelled, Labelled]:
    data = read(kind, load_settings(), name)
    # By other bits of the keys than those by which tuning holds out.
    held_out = hold_out(data.groups << np.uint64(16), TEST_SHARE)
    return data.take(~held_out), data.take(held_out & ~is_seen(data, base))


def tuned(base: Model, data: Labelled, test: Labelled, *overrides: str) -> dict[str, float]:
    settings, start = load_settings(overrides), time.perf_counter()
    model = finetune(base, data, settings).model
    seconds = time.perf_counter() - start
    return {**test.metrics(test.compare_foreign(model, settings, data)), "seconds": seconds}


def baselines(base: Model, data: Labelled, test: Labelled) -> dict[str, dict[str, float]]:
    settings = load_settings(["train.epochs=15"])
    models = {"untuned": base, "from scratch": train_from_scratch(data, settings).model}
    return {
        name: test.metrics(test.compare_foreign(m, settings, data)) for name, m in models.items()
    }


def retention(name: str) -> None:
    base = load_models().rt
    data, test = split("rt", f"rt/{name}.tsv.gz", base)
    order = np.random.default_rng(0).permutation(len(data))
    rows = baselines(base, data.take(order[:PEPTIDES]), test)
    for count in (200, PEPTIDES):
        rows[f"tuned on {count}"] = tuned(base, data.take(order[:count]), test)
    show(name, rows)


def fragments(name: str) -> None:
    base = load_models().fragment
    data, test = split("fragment", f"replicates/{name}.msp.gz", base)
    rows = baselines(base, data, test)
    rows["tuned"] = tuned(base, data, test)
    rows["tuned, no dpMScore"] = tuned(base, data, test, "train.dpmscore=false")
    kept = len(data.for_training(load_settings()))
    show(f"{name}: dpMScore keeps {kept} of {len(data)} spectra", rows)


SETS = {"yeast": retention, "hilic": retention, "velos_hcd40": fragments}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(hardware())
    for wanted in sys.argv[1:] or SETS:
        SETS[wanted](wanted)
