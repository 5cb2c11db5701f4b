"""From the Pan-Human peptide list to hits in the real HeLa run, with yeast as entrapment."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.dia import RUN, describe, search
from benchmarks.measure import DATA, PEPCAST, hardware, measure
from pepcast.data.parse_peptides import parse_peptides

HUMAN = DATA / "identifications" / "pan_human_peptides.tsv.gz"


def yeast_peptides() -> pd.DataFrame:
    """Identified in yeast, and no human peptide of the list with I = L."""
    human, yeast = (pd.read_csv(p, sep="\t") for p in (HUMAN, DATA / "rt" / "yeast.tsv.gz"))
    known, foreign = (
        parse_peptides(table["peptide"]).stripped(merge_isoleucine=True) for table in (human, yeast)
    )
    return yeast.loc[~foreign.isin(known), ["peptide"]].assign(proteins="ENTRAP_yeast")


def main() -> None:
    lines = [hardware()]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yeast_peptides().to_csv(folder / "yeast.tsv", sep="\t", index=False)
        for label, lists in (("human", [HUMAN]), ("with yeast", [HUMAN, folder / "yeast.tsv"])):
            library = folder / "library.parquet"
            built = measure([*PEPCAST, "library", *lists, "-o", library])
            found, cost = search(RUN, library, folder / "out")
            lines.append(
                f"{describe(label, found['peptide'])}; "
                f"{found['proteins'].str.startswith('ENTRAP').sum()} yeast; library "
                f"{built.seconds:.0f} s, {built.peak_megabytes:.0f} MB; search {cost.seconds:.1f} s"
            )
    print("\n".join(lines))


if __name__ == "__main__":
    main()
