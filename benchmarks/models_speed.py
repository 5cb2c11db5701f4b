"""Predictions a CPU second, from peptide text to arrays, beside AlphaPeptDeep.

Both read a file of peptides and leave out their start-up. Each peptide has one charge, so pepcast
gains nothing here from sharing work between charges. Set OMP_NUM_THREADS=1 to give each program
one thread. The last lines give the time of one call to a `Predictor`.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import DATA, hardware
from benchmarks.peptdeep_peer import WARM_UP_ROWS, cpu_seconds, run_peer
from pepcast import Predictor
from pepcast.conf.predict import PredictSettings
from pepcast.data.tables.peptide_list import read_peptide_list
from pepcast.models.store import Models, load_models
from pepcast.predict.fragments import predict_fragments
from pepcast.predict.retention import predict_retention
from pepcast.runtime.settings import load_settings

PEPTIDES = {"rt": 100_000, "fragments": 50_000}
_CALLS = 200


def our_rate(task: str, path: Path, models: Models, settings: PredictSettings) -> float:
    start = cpu_seconds()
    table, peptides = read_peptide_list(path, [])
    if task == "rt":
        predict_retention(models.rt, peptides, settings)
    else:
        rows, charges = np.arange(len(table)), table["charge"].to_numpy()
        predict_fragments(models.fragment, peptides, rows, charges, settings)
    return len(table) / max(cpu_seconds() - start, 1e-9)


def beside_peer(task: str, sequences: pd.Series, peer_share: float, folder: Path) -> None:
    sample, models = sequences.sample(PEPTIDES[task], random_state=0), load_models()
    table = pd.DataFrame({"sequence": sample, "charge": np.resize([2, 3], len(sample))})
    sizes = {"ours": len(table), "peer": round(peer_share * len(table)), "first": WARM_UP_ROWS}
    for name, size in sizes.items():
        table[:size].to_csv(folder / f"{name}.tsv", sep="\t", index=False)
    peer = run_peer(task, folder / "peer.tsv")
    peer_rate = peer["count"] / peer["cpu_seconds"]
    print(f"{task}: AlphaPeptDeep {peer_rate:,.0f} a CPU second, on {peer['count']:,}", flush=True)
    for precision in ("auto", "float32"):
        settings = load_settings([f"predict.precision={precision}"]).predict
        our_rate(task, folder / "first.tsv", models, settings)
        rate = our_rate(task, folder / "ours.tsv", models, settings)
        print(f"{task}: pepcast, {precision}, {rate:,.0f} ({rate / peer_rate:.1f} times)")


def calls(sequences: pd.Series) -> None:
    """Each call has two new peptides, mostly of two lengths."""
    predictor = Predictor()
    pairs = sequences.sample(2 * _CALLS, random_state=0).to_numpy().reshape(-1, 2).tolist()
    methods = {
        "rt": predictor.rt,
        "mobility": partial(predictor.mobility, charges=[2, 3]),
        "fragments": partial(predictor.fragments, charges=[2, 3]),
    }
    for name, method in methods.items():
        times = []
        for pair in pairs:
            start = time.process_time()
            method(pair)
            times.append(1000 * (time.process_time() - start))
        median, slow = np.quantile(times[1:], [0.5, 0.9])
        print(f"Predictor.{name}, two peptides: median {median:.1f} ms, 90% under {slow:.1f} ms")


def main() -> None:
    parts = [*PEPTIDES, "calls"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--peer-share", type=float, default=1, help="of the peptides, for the peer")
    arguments = parser.parse_args()
    identified = pd.read_csv(DATA / "identifications" / "pan_human_peptides.tsv.gz", sep="\t")
    sequences = identified["peptide"].str.replace(r"\[.*?\]", "", regex=True)
    sequences = sequences[sequences.str.fullmatch("[AC-IK-NP-TVWY]{7,30}")].drop_duplicates()
    print(hardware())
    for part in arguments.parts:
        if part == "calls":
            calls(sequences)
            continue
        with tempfile.TemporaryDirectory() as scratch:
            beside_peer(part, sequences, arguments.peer_share, Path(scratch))


if __name__ == "__main__":
    main()
