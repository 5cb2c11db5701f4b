"""The whole MS1 search beside ms1searchpy, on the half-simulated E. coli features.

python -m benchmarks.ms1 [pepcast]     `pepcast` leaves the peer out
"""

import gzip
import os
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.features import peer_programs
from benchmarks.measure import DATA, PEPCAST, hardware, measure
from pepcast.data.proteome.fasta import read_fasta

FEATURES = DATA / "ms1/ecoli.features.tsv.gz"
ECOLI, YEAST = DATA / "fasta/ecoli.fasta.gz", DATA / "fasta/yeast.fasta.gz"


def search(program: str, command: list[str | Path], folder: Path) -> float:
    """Run a search, print its cost, and return its CPU seconds."""
    seconds, megabytes, cpu_seconds = measure(command, cwd=folder)
    print(f"{program}: {cpu_seconds:.1f} CPU s, {seconds:.1f} s, {megabytes:.0f} MB")
    return cpu_seconds


def describe(accessions: pd.Series) -> None:
    yeast = accessions.isin(read_fasta(YEAST).accessions)
    print(f"  {len(accessions):,} proteins at 1%, {yeast.sum()} yeast", flush=True)


def main() -> None:
    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        features, fasta = folder / "ecoli.tsv", folder / "both.fasta"
        features.write_bytes(gzip.decompress(FEATURES.read_bytes()))
        fasta.write_bytes(b"".join(gzip.decompress(path.read_bytes()) for path in (ECOLI, YEAST)))
        os.environ |= {"PEPCAST_CACHE": str(folder / "cache"), "OMP_NUM_THREADS": "1"}

        ours = []
        for program in ("pepcast, first search", "pepcast, same FASTA again"):
            arguments = ["search", "ms1", str(features), "--fasta", str(fasta), "-o", "out"]
            ours.append(search(program, [*PEPCAST, *arguments], folder))
            found = pd.read_csv(folder / "out/proteins.tsv", sep="\t")
            describe(found.query("accepted")["proteins"].str.split(";").str[0])
        if sys.argv[1:] == ["pepcast"]:
            return
        options = [str(features), "-d", str(fasta), "-ad", "1", "-ptol", "8", "-nproc", "1"]
        peer = search("ms1searchpy", [peer_programs() / "ms1searchpy", *options], folder)
        names = pd.read_csv(folder / "ecoli_proteins.tsv", sep="\t")["dbname"]
        describe(names.str.split("|").str[1])
    print(f"{peer / ours[0]:.1f} times less CPU time, and {peer / ours[1]:.1f} the second time")


if __name__ == "__main__":
    main()
