"""FASTA to Spectronaut table: speed beside AlphaPeptDeep, and cost at ten times the input.

Both programs get the same plain digest, modifications, charges and ranges, and predict ion
mobility. Times are CPU seconds; set OMP_NUM_THREADS=1 to give each program one thread.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import DATA, PEPCAST, Cost, hardware, measure
from benchmarks.peptdeep_peer import VERSION, run_peer
from pepcast import load_settings
from pepcast.data.proteome.decoys import decoy_proteins
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.proteome.proteins import Proteins

YEAST = DATA / "fasta" / "yeast.fasta.gz"
PAN_HUMAN = DATA / "identifications" / "pan_human_peptides.tsv.gz"
MISSED_CLEAVAGES = 1
PLAIN = [
    "digest.method=rules",
    f"digest.missed_cleavages={MISSED_CLEAVAGES}",
    "library.ion_mobility=true",
    "library.charges=[2,3,4]",
]


def beside_peer(folder: Path, every: int, peer_every: int) -> None:
    settings = load_settings(PLAIN)
    options = {
        "protease": "trypsin_not_P",
        "max_missed_cleavages": MISSED_CLEAVAGES,
        "peptide_length_min": settings.digest.min_length,
        "peptide_length_max": settings.digest.max_length,
        "precursor_charge_min": min(settings.library.charges),
        "precursor_charge_max": max(settings.library.charges),
        "precursor_mz_min": settings.library.min_mz,
        "precursor_mz_max": settings.library.max_mz,
        "fix_mods": settings.fixed_modifications,
        "var_mods": [],
    }
    ours = _build(f"pepcast, {_share(every)}", yeast_fasta(folder, every), PLAIN)
    subset = yeast_fasta(folder, peer_every)
    peer = run_peer("library", subset, folder / "peer.tsv", json.dumps(options))
    cost = Cost(np.nan, peer["peak_megabytes"], peer["cpu_seconds"])
    _report(f"AlphaPeptDeep {VERSION}, {_share(peer_every)}, no start-up", int(peer["count"]), cost)
    print(f"Ratio: {ours[0] / ours[1].cpu_seconds / (peer['count'] / peer['cpu_seconds']):.1f}")


def tenfold(folder: Path, every: int) -> None:
    """Shuffled copies make the larger input: a repeated protein would add no peptide."""
    proteins = _yeast(every)
    copies = Proteins.concat([proteins, *(decoy_proteins(proteins, seed) for seed in range(9))])
    _, small = _build(_share(every), _fasta(folder, proteins), [])
    _, large = _build("ten times that", _fasta(folder, copies), [])
    print(f"Ratio of times: {large.cpu_seconds / small.cpu_seconds:.1f}")


def peptide_list(folder: Path) -> None:
    output = folder / "human.parquet"
    cost = measure([*PEPCAST, "library", PAN_HUMAN, "-o", output])
    _report("Pan-Human peptides, with decoys", len(pd.read_parquet(output, columns=["mz"])), cost)


def yeast_fasta(folder: Path, every: int) -> Path:
    return _fasta(folder, _yeast(every))


def _yeast(every: int) -> Proteins:
    proteins = read_fasta(YEAST)
    return proteins.take(np.arange(0, len(proteins), every))


def _share(every: int) -> str:
    return "the yeast proteome" if every == 1 else f"1 in {every} yeast proteins"


def _fasta(folder: Path, proteins: Proteins) -> Path:
    path = folder / f"{len(proteins)}.fasta"
    path.write_text("".join(f">P{i}\n{text}\n" for i, text in enumerate(proteins.sequences())))
    return path


def _build(name: str, fasta: Path, overrides: list[str]) -> tuple[int, Cost]:
    output, summary = fasta.with_suffix(".tsv"), fasta.with_suffix(".json")
    command = [*PEPCAST, "library", fasta, "-o", output, "--json", *overrides]
    cost = measure(["sh", "-c", 'exec "$@" > "$0"', summary, *command])
    output.unlink()
    precursors = json.loads(summary.read_text())["precursors"]
    _report(name, precursors, cost)
    return precursors, cost


def _report(name: str, precursors: int, cost: Cost) -> None:
    print(
        f"{name}: {precursors:,} precursors in {cost.cpu_seconds:.0f} CPU s, "
        f"{precursors / cost.cpu_seconds:,.0f} a second, {cost.peak_megabytes:,.0f} MB",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["peer", "tenfold", "list"])
    parser.add_argument("--every", type=int, default=1, help="use 1 in so many yeast proteins")
    parser.add_argument("--peer-every", type=int, default=1, help="the same, for the peer")
    arguments = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.part == "peer":
            beside_peer(Path(scratch), arguments.every, arguments.peer_every)
        elif arguments.part == "tenfold":
            tenfold(Path(scratch), arguments.every)
        else:
            peptide_list(Path(scratch))


if __name__ == "__main__":
    main()
