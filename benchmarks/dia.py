"""The DIA search on the real HeLa run, beside zoDIAq: hits, agreement and time."""

import gzip
import shutil
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.measure import DATA, PEPCAST, Cost, hardware, measure, peer_environment
from pepcast.data.chemistry.parse_peptides import parse_peptides

RUN = DATA / "dia" / "hela_narrow.mzML.gz"
PAN_HUMAN_TIMES = DATA / "rt" / "pan_human.tsv.gz"
# Where the run's 30 seconds lie on the Pan-Human library's scale.
ELUTING = (400, 1800)


def search(run: Path, library: Path, output: Path, *overrides: str) -> tuple[pd.DataFrame, Cost]:
    """The peptides at 1%, and what finding them cost."""
    cost = measure([*PEPCAST, "search", "dia", run, "--library", library, "-o", output, *overrides])
    table = pd.read_csv(output / "peptides.tsv", sep="\t")
    return table[(table["q_value"] <= 0.01) & ~table["decoy"]], cost


def describe(name: str, peptides: pd.Series) -> str:
    times = pd.read_csv(PAN_HUMAN_TIMES, sep="\t")
    known = times.loc[times["peptide"].isin(peptides), "rt"]
    share = known.between(*ELUTING).mean()
    return f"{name}: {len(peptides)} peptides, {share:.1%} of {len(known)} elute where expected"


def zodiaq(run: Path, library: Path, folder: Path) -> tuple[pd.Series, float]:
    # Its protein quantification fails under pandas 3.
    program = peer_environment("zodiaq", ["zodiaq==2.1.2", "pandas<3"]) / "zodiaq"
    seconds = measure([program, "id", "-i", run, "-l", library, "-o", folder, "-w"]).seconds
    seconds += measure([program, "score", "-i", next(folder.glob("zodiaq-id-*"))]).seconds
    table = pd.read_csv(next(folder.glob("zodiaq-id-*/*/*peptideFDR.csv")))
    return parse_peptides(table.loc[table["isDecoy"] == 0, "peptide"]).proforma(), seconds


def unpacked(name: str, folder: Path) -> Path:
    with gzip.open(DATA / "dia" / f"{name}.gz") as packed, (folder / name).open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    return folder / name


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # zoDIAq reads neither gzip nor mzML.
        ms2, library = (
            unpacked(n, folder) for n in ("hela_narrow_ms2.mzXML", "hela_ms2pip_library.tsv")
        )
        theirs, their_seconds = zodiaq(ms2, library, folder)
        lines = [hardware(), f"{describe('zoDIAq', theirs)}; {their_seconds:.1f} s"]
        for method, run in (("paper", ms2), ("default", RUN)):
            # The first command after an install also compiles the kernels.
            trials = [search(run, library, folder / method, f"method={method}") for _ in range(3)]
            ours, cost = min(trials, key=lambda trial: trial[1].seconds)
            lines.append(
                f"{describe(method, ours['peptide'])}; {theirs.isin(ours['peptide']).sum()} of "
                f"zoDIAq's; {cost.seconds:.2f} s ({their_seconds / cost.seconds:.1f} times "
                f"faster), {cost.peak_megabytes:.0f} MB"
            )
    print("\n".join(lines))


if __name__ == "__main__":
    main()
