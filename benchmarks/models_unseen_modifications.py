"""The RT error for a modification that the network has never seen, for each one in turn.

Training the shipped model once for each would take hours. So a smaller network is trained
briefly on unmodified peptides, and a copy goes on with every modification but one.
"""

import copy
import logging
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks.models_accuracy import read
from pepcast.conf.schema import Settings
from pepcast.models.store import Model
from pepcast.runtime.settings import load_settings
from pepcast.train.loop.fit import fit
from pepcast.train.retention import RetentionTask, RetentionTimes
from pepcast.train.splits import hold_out
from pepcast.train.tasks import Schedule
from pepcast.train.training import train_from_scratch

TEST_SHARE, PLAIN_PEPTIDES, LONGEST = 0.25, 25_000, 18
SMALLER = [
    f"model.rt.{size}"
    for size in ("lstm=48", "lstm_layers=1", "attention=16", "dense=192", "dropout=0")
]
# These are in every set, so they are not left out.
COMMON = ("C[UNIMOD:4]", "M[UNIMOD:35]")


def modified_residues(times: RetentionTimes) -> NDArray[np.object_]:
    """The one uncommon modified residue of each peptide, such as K[UNIMOD:1]; "" for none."""
    found = times.peptides.proforma().str.findall(r"[A-Z]\[[^]]*\]")
    return np.array([next((s for s in sites if s not in COMMON), "") for sites in found], object)


def taught(base: Model, times: RetentionTimes, settings: Settings) -> Model:
    model = replace(base, network=copy.deepcopy(base.network))
    schedule = Schedule(
        4, 128, 0.003, 0.1, muon=True, seed=settings.seed, patience=None, augment=True
    )
    task = RetentionTask(model.network, schedule)
    fit(task, times.examples(model.card), None, settings.trainer, None)
    return model


def main() -> None:
    logging.disable(logging.WARNING)
    settings = load_settings(["train.epochs=6", "train.test_share=0.01", *SMALLER])
    both = read("rt", settings, "rt/proteometools_modified.tsv.gz", "rt/pan_human.tsv.gz")
    both = both.take(both.peptides.lengths <= LONGEST)
    residue, is_test = modified_residues(both), hold_out(both.groups, TEST_SHARE)
    is_synthetic = both.condition == 0
    span = np.ptp(np.quantile(both.rt[is_synthetic], [0.01, 0.99]))
    is_sampled = is_synthetic | (np.arange(len(both)) % (len(both) // PLAIN_PEPTIDES) == 0)
    base = train_from_scratch(both.take(~is_test & is_sampled & (residue == "")), settings).model

    def error(model: Model, site: str) -> float:
        table = both.take(is_synthetic & is_test & (residue == site)).compare(model, settings)
        return (table["predicted"] - table["observed"]).abs().median() / span

    with_all, rows = taught(base, both.take(is_synthetic & ~is_test), settings), {}
    for site in sorted(set(residue[is_synthetic]) - {""}):
        without = taught(base, both.take(is_synthetic & ~is_test & (residue != site)), settings)
        count = int((is_synthetic & is_test & (residue == site)).sum())
        rows[site] = {"n": count, "left out": error(without, site), "seen": error(with_all, site)}
        print(site, *(f"{name} {value:.3g}" for name, value in rows[site].items()), flush=True)
    print("Median error as a share of the span; over the modifications:")
    print(pd.DataFrame(rows).T.agg(["median", "mean"]).round(4).to_string())


if __name__ == "__main__":
    main()
