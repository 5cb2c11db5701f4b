"""How many of an E. coli run's identified peptides does a digest of a given size hold?

No shipped model has seen E. coli. Redraws docs/images/digest_coverage.png.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import DATA
from pepcast import digest_proteins, load_settings
from pepcast.data.identifications.read import read_identifications

FASTA = DATA / "fasta" / "ecoli.fasta.gz"
RUN = DATA / "identifications" / "ecoli_maxquant_evidence.txt.gz"
PLOT = Path(__file__).parents[1] / "docs" / "images" / "digest_coverage.png"
RULES = [f"plain rules, {missed} missed" for missed in range(3)]
DIGESTS = {
    **{
        name: ["digest.method=rules", f"digest.missed_cleavages={n}"]
        for n, name in enumerate(RULES)
    },
    "Keil's rules, 1 missed": ["digest.method=keil", "digest.missed_cleavages=1"],
    "hard cut (the paper's)": ["digest.method=hard_cut"],
    "learned, default threshold": [],
}


def main() -> None:
    settings = load_settings()
    identified = read_identifications([RUN], settings).peptides.stripped().drop_duplicates()
    lengths = (settings.digest.min_length, settings.digest.max_length)
    identified = identified[identified.str.len().between(*lengths)]
    points = {}
    for name, overrides in DIGESTS.items():
        peptides = digest_proteins(FASTA, settings=overrides)["peptide"]
        points[name] = (len(peptides), peptides.isin(identified).sum() / len(identified))

    learned = digest_proteins(FASTA, settings=["digest.min_probability=0"])
    ranked = learned.sort_values("probability", ascending=False, kind="stable")["peptide"]
    curve = ranked.isin(identified).cumsum().to_numpy() / len(identified)
    size, coverage = points[RULES[2]]
    points["learned, half the size of 2 missed"] = (size // 2, curve[size // 2 - 1])
    for name in RULES[:2]:
        points[f"learned, as large as {name}"] = (points[name][0], curve[points[name][0] - 1])

    table = pd.DataFrame(points, index=["peptides", "covered"]).T.astype({"peptides": int})
    print(f"{len(identified):,} identified peptides of {lengths[0]} to {lengths[1]} residues")
    print(table.assign(of_2_missed=table["covered"] / coverage).round(4).to_string())
    needed = np.searchsorted(curve, 0.95 * coverage) + 1
    print(f"95% of the coverage of 2 missed takes {needed:,} peptides, {needed / size:.0%} of it")
    _plot(curve, table.loc[list(DIGESTS)])


def _plot(curve: np.ndarray, points: pd.DataFrame) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    sizes = np.arange(0, len(curve), 200)
    axes.plot(sizes / 1000, 100 * curve[sizes], label="learned, likeliest first")
    for (name, point), marker in zip(points.iterrows(), "sD^vP*", strict=True):
        axes.plot(point["peptides"] / 1000, 100 * point["covered"], marker, ms=8, label=name)
    axes.set(
        xlabel="Peptides in the digest (thousands)",
        ylabel="Identified peptides covered (%)",
        title="Tryptic digests of E. coli, against one LC-MS/MS run",
        xlim=(0, None),
        ylim=(50, 101),
    )
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    PLOT.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOT, dpi=130)


if __name__ == "__main__":
    main()
