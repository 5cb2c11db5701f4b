"""Are made decoys as plausible as false targets? Tested on the real HeLa run.

Peptides that elute far from the run's 30 seconds are targets that must be false, with real
sequences. Their times are hidden from the search. Fair decoys score high as often as they do.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.dia import PAN_HUMAN_TIMES, RUN
from benchmarks.measure import DATA
from pepcast.data.chemistry.sequence_keys import sequence_keys
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import read_library
from pepcast.data.runs.read import read_run
from pepcast.models.store import load_models
from pepcast.predict.library.extend import LibraryExtender
from pepcast.predict.library.spectra import predict_library
from pepcast.runtime.settings import load_settings
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.search import search_run

SETTINGS = load_settings()
FAR = (-600, 2800)
TOP = (100, 400)


def counts(targets: Library, decoys: Library, absent: set[str]) -> str:
    """How the best-scoring false entries divide between absent targets and their decoys."""
    joined = Library.concat([targets, decoys])
    table = joined.precursors.assign(rt=np.nan)
    assays = Assays.from_library(replace(joined, precursors=table), SETTINGS.dia.fragments)
    run = DiaRun.from_blocks("hela", [read_run(RUN)])
    hits = search_run(run, assays, SETTINGS.dia, 0).evidence.hits.join(
        table[["origin", "decoy"]], on="row"
    )
    false = hits.loc[hits["origin"].isin(absent), "decoy"]
    return ", ".join(f"{(~false[:top]).sum()} to {false[:top].sum()}" for top in TOP)


def main() -> None:
    times = pd.read_csv(PAN_HUMAN_TIMES, sep="\t")
    absent = set(times.loc[~times["rt"].between(*FAR), "peptide"])
    given = read_library(DATA / "dia" / "hela_ms2pip_library.tsv.gz", SETTINGS.fixed_modifications)
    foreign = given.take(given.precursors.eval("charge == 2 and not decoy").to_numpy())
    table = foreign.precursors.assign(origin=foreign.precursors["peptide"])
    models = load_models()
    libraries = {
        "ms2pip": replace(foreign, precursors=table),
        "pepcast": predict_library(table, models.rt, models.fragment, SETTINGS),
    }
    print(f"Absent targets to decoys, among the best {TOP[0]} and {TOP[1]} of both:")
    for name, targets in libraries.items():
        avoid = np.unique(sequence_keys(targets.peptides))
        makers = {
            "borrowed": decoy_library,
            "predicted": LibraryExtender(targets, None, SETTINGS).decoys,
        }
        for kind, make in makers.items():
            print(
                f"{name} library, {kind} decoys: {counts(targets, make(targets, 0, avoid), absent)}"
            )


if __name__ == "__main__":
    main()
