"""Predictions a second, from peptide text to arrays, beside AlphaPeptDeep.

Both read the same file and leave out their start-up. Each peptide has one charge, so pepcast
gains nothing here from sharing work between charges.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import DATA, hardware
from benchmarks.peptdeep_peer import run_peer
from pepcast.conf.predict import PredictSettings
from pepcast.data.tables.peptide_list import read_peptide_list
from pepcast.models.store import Models, load_models
from pepcast.predict.fragments import predict_fragments
from pepcast.predict.retention import predict_retention
from pepcast.runtime.settings import load_settings

PEPTIDES = {"rt": 100_000, "fragments": 50_000}


def our_rate(task: str, path: Path, models: Models, settings: PredictSettings) -> float:
    start = time.perf_counter()
    table, peptides = read_peptide_list(path, [])
    if task == "rt":
        predict_retention(models.rt, peptides, settings)
    else:
        rows, charges = np.arange(len(table)), table["charge"].to_numpy()
        predict_fragments(models.fragment, peptides, rows, charges, settings)
    return len(table) / (time.perf_counter() - start)


def main() -> None:
    identified = pd.read_csv(DATA / "identifications" / "pan_human_peptides.tsv.gz", sep="\t")
    sequences = identified["peptide"].str.replace(r"\[.*?\]", "", regex=True)
    sequences = sequences[sequences.str.fullmatch("[AC-IK-NP-TVWY]{7,30}")].drop_duplicates()
    models = load_models()
    _ = models.rt, models.fragment  # Read the weights before the clock starts.
    print(hardware())
    for task, count in PEPTIDES.items():
        sample = sequences.sample(count, random_state=0)
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch) / "peptides.tsv"
            table = pd.DataFrame({"sequence": sample, "charge": np.resize([2, 3], count)})
            table.to_csv(path, sep="\t", index=False)
            peer = run_peer(task, path)
            peer_rate = peer["count"] / peer["seconds"]
            print(f"{task}: AlphaPeptDeep {peer_rate:,.0f} a second")
            for precision in ("auto", "float32"):
                settings = load_settings([f"predict.precision={precision}"]).predict
                rate = our_rate(task, path, models, settings)
                print(f"{task}: pepcast, {precision}, {rate:,.0f} ({rate / peer_rate:.1f} times)")


if __name__ == "__main__":
    main()
