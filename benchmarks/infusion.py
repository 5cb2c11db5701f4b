"""Search the real infusion (a human SILAC 1:1 digest), and time the competition at two sizes.

    python -m benchmarks.infusion search [--library FILE] [SETTING ...]
    python -m benchmarks.infusion competition

Without a library, the search starts from the human FASTA, with Podospora as entrapment.
"""

import argparse
import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import DATA, PEPCAST, hardware, measure
from pepcast.data.curves import robust_spread
from pepcast.search.dia.scoring.competition import Claims, winners

RUN = DATA / "dia" / "infusion_half.mzXML.gz"
# The features and constants of the learned score were chosen from 500 to 525 m/z, and so on.
CHOSEN_ON = (500, 600, 700)


def search(library: Path | None, settings: list[str], output: Path) -> None:
    source = ["--library", str(library)]
    if library is None:
        source = ["--fasta", str(DATA / "fasta" / "human.fasta.gz")]
        source.append(f"dia.entrapment={DATA / 'fasta' / 'podospora.fasta.gz'}")
    wanted = ["dia.silac.write=true", "dia.targets.write=true", "dia.targets.heavy=true"]
    cost = measure([*PEPCAST, "search", "dia", RUN, "-o", output, *source, *wanted, *settings])
    print(f"{cost.cpu_seconds:.0f} CPU s, {cost.peak_megabytes / 1024:.2f} GB")
    print(*json.loads((output / "run.json").read_text())["summary"]["headline"], sep="\n")
    peptides = pd.read_csv(output / "peptides.tsv", sep="\t").query("accepted")
    precursors = pd.read_csv(output / "precursors.tsv", sep="\t").query("accepted")
    chosen_on = precursors[((precursors["mz"] + 0.5) // 50 * 50).isin(CHOSEN_ON)]["peptide"]
    entrapped = peptides["proteins"].str.startswith("ENTRAP")
    parts = entrapped.groupby(peptides["peptide"].isin(chosen_on).rename("chose the features"))
    print(parts.agg(peptides="size", entrapment="sum"))
    ratios = np.log2(pd.read_csv(output / "silac.tsv", sep="\t")["ratio"].dropna().to_numpy())
    print(
        f"{len(ratios):,} SILAC ratios: median {2 ** np.median(ratios):.2f}, "
        f"robust SD {robust_spread(ratios):.2f} in log2, "
        f"{np.mean(np.abs(ratios) < 1):.1%} within twofold of 1"
    )


def competition() -> None:
    """Made-up candidates, ever more in the same 1,000 scans, with 12 ions each."""
    random = np.random.default_rng(0)
    for count in (100, 30_000, 300_000):
        apex = random.integers(0, 1_000, count)
        low, mz = 400.0 + 25 * (apex % 20), np.float32(random.uniform(200, 1500, (count, 12)))
        matched = mz * (random.random(mz.shape) < 0.5)
        unknown = np.zeros(count), np.full(count, np.nan)
        claims = Claims(apex, apex - 60, apex + 60, low + 9, mz, low, low + 25, *unknown, matched)
        start = time.process_time()
        winners(claims, 10, 0.04)
        # The first only compiles.
        if count > 100:
            print(f"{count:,} candidates: {time.process_time() - start:.2f} CPU s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["search", "competition"])
    parser.add_argument("settings", nargs="*")
    parser.add_argument("--library", type=Path)
    parser.add_argument("--output", type=Path, help="keep the results in this folder")
    arguments = parser.parse_intermixed_args()
    print(hardware())
    if arguments.what == "competition":
        competition()
    else:
        with TemporaryDirectory() as scratch:
            search(arguments.library, arguments.settings, arguments.output or Path(scratch) / "out")
