"""From the Pan-Human peptide list to hits in the real HeLa run, with yeast as entrapment."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.dia import RUN, describe, search
from benchmarks.measure import DATA, PEPCAST, hardware, measure
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import iter_library
from pepcast.data.libraries.write import NATIVE, write_library

HUMAN = DATA / "identifications" / "pan_human_peptides.tsv.gz"
# The run's windows hold no other precursors.
IN_THE_WINDOWS = ("library.min_mz=596", "library.max_mz=703")


def yeast_peptides() -> pd.DataFrame:
    """Identified in yeast, and no human peptide of the list with I = L."""
    human, yeast = (pd.read_csv(p, sep="\t") for p in (HUMAN, DATA / "rt" / "yeast.tsv.gz"))
    known, foreign = (
        parse_peptides(table["peptide"]).stripped(merge_isoleucine=True) for table in (human, yeast)
    )
    return yeast.loc[~foreign.isin(known), ["peptide"]].assign(proteins="ENTRAP_yeast")


def without_yeast(library: Library) -> Library:
    return library.take(~library.precursors["proteins"].str.contains("ENTRAP").to_numpy())


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yeast, mixed, human = (folder / n for n in ("yeast.tsv", "mixed.parquet", "human.parquet"))
        yeast_peptides().to_csv(yeast, sep="\t", index=False)
        built = measure([*PEPCAST, "library", HUMAN, yeast, "-o", mixed, *IN_THE_WINDOWS])
        write_library(map(without_yeast, iter_library(mixed, [])), human, NATIVE)
        lines = [hardware(), f"library: {built.seconds:.0f} s, {built.peak_megabytes:.0f} MB"]
        for library in (human, mixed):
            found, cost = search(RUN, library, folder / "out")
            lines.append(
                f"{describe(library.stem, found['peptide'])}; "
                f"{found['proteins'].str.contains('ENTRAP').sum()} yeast; "
                f"{cost.seconds:.1f} s, {cost.peak_megabytes:.0f} MB"
            )
    print("\n".join(lines))


if __name__ == "__main__":
    main()
