"""The whole MS1 search beside ms1searchpy, on the half-simulated E. coli features.

python -m benchmarks.ms1
"""

import gzip
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.features import peer_programs
from benchmarks.measure import DATA, PEPCAST, Cost, hardware, measure
from pepcast.data.proteome.fasta import read_fasta

FEATURES = DATA / "ms1/ecoli.features.tsv.gz"
ECOLI, YEAST = DATA / "fasta/ecoli.fasta.gz", DATA / "fasta/yeast.fasta.gz"


def describe(program: str, cost: Cost, accessions: pd.Series) -> None:
    yeast = accessions.isin(read_fasta(YEAST).accessions)
    print(
        f"{program}: {len(accessions):,} proteins at 1%, {yeast.sum()} yeast ({yeast.mean():.1%}), "
        f"{cost.seconds:.1f} s, {cost.peak_megabytes:.0f} MB",
        flush=True,
    )


def main() -> None:
    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        features, fasta = folder / "ecoli.tsv", folder / "both.fasta"
        features.write_bytes(gzip.decompress(FEATURES.read_bytes()))
        fasta.write_bytes(b"".join(gzip.decompress(path.read_bytes()) for path in (ECOLI, YEAST)))

        ours = measure(
            [*PEPCAST, "search", "ms1", features, "--fasta", fasta, "-o", folder / "out"]
        )
        found = pd.read_csv(folder / "out/proteins.tsv", sep="\t")
        accepted = found.query("q_value <= 0.01 and not decoy")["proteins"]
        describe("pepcast", ours, accepted.str.split(";").str[0])

        options = ["-d", fasta, "-ad", "1", "-ptol", "8"]
        peer = measure([peer_programs() / "ms1searchpy", features, *options], cwd=folder)
        names = pd.read_csv(folder / "ecoli_proteins.tsv", sep="\t")["dbname"]
        describe("ms1searchpy", peer, names.str.split("|").str[1])
    print(f"{peer.seconds / ours.seconds:.1f} times faster")


if __name__ == "__main__":
    main()
