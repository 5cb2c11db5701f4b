"""Labelled DIA, on runs simulated from measured spectra with known ratios.

    python -m benchmarks.dia_channels [silac] [mtraq] [dimethyl] [empty] [absent] [changes]

The library is the measured spectra, which the simulator distorts, and as many absent peptides.
"""

import sys
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import DATA
from pepcast import quant_dia, search_dia
from pepcast.data.chemistry.channels import Channels, labelled
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import read_library
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.simulate.acquisition import Acquisition, Noise, fixed_windows
from pepcast.data.simulate.experiment import random_changes
from pepcast.data.simulate.labels import mixed
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import Sample, make_sample
from pepcast.search.dia.channels.ratios import precursor_ratios

LABELS = {
    "silac": ["light", "silac_heavy"],
    "mtraq": ["mtraq0", "mtraq4", "mtraq8"],
    "dimethyl": ["dimethyl0", "dimethyl4", "dimethyl8"],
}
RATIOS = np.array([1 / 20, 1 / 5, 1 / 2, 1, 2, 5, 20])
GRADIENT = Acquisition(5, fixed_windows(450, 750, 25))
_PROTEINS, _PEPTIDES_OF_EACH = 600, 10
# In log2: of a protein between samples, and of the amounts that are mixed.
_PROTEIN_SCATTER, _MIXING_ERROR = 0.1, 0.25


@cache
def unlabelled(seed: int) -> tuple[Library, Sample]:
    """Measured precursors, dealt out to proteins. Half of those are in the sample."""
    library = read_library(DATA / "spectra" / "rpe1_dia.tsv.gz", [])
    table, random = library.precursors, np.random.default_rng(seed)
    wanted = table["mz"].between(400, 750) & ~table["peptide"].str.contains("UNIMOD:(?:21|1)]")
    rows = np.flatnonzero(wanted & ~library.peptides.stripped().duplicated())
    library = library.take(random.permutation(rows)[: _PROTEINS * _PEPTIDES_OF_EACH])
    names = [f"P{number % _PROTEINS}" for number in range(len(library))]
    library = replace(library, precursors=library.precursors.assign(proteins=names, genes=""))
    return library, make_sample(library, seed, ionising=0.8, rt_error=0.003)


def search(folder: Path, label: str, mixes: list[list[Sample | None]], seed: int) -> Path:
    channels, library = Channels.of(LABELS[label], [], []), unlabelled(seed)[0]
    peptides = labelled(library.peptides, channels.labels[0])
    table = library.precursors
    mz = table["mz"] + (peptides.masses() - library.peptides.masses()) / table["charge"]
    first = library.moved_to(peptides, np.arange(len(library)))
    first = replace(first, precursors=table.assign(peptide=peptides.proforma(), mz=mz))
    write_library(first, folder / "library.parquet", NATIVE)
    runs = [
        SimulatedRun(mixed(mix, channels), GRADIENT, Noise(), seed + n).write(folder / f"r{n}.mzML")
        for n, mix in enumerate(mixes)
    ]
    settings = {"library": {"channels": LABELS[label]}, "dia": {"decoys": "borrowed"}}
    search_dia(runs, folder / "search", library=folder / "library.parquet", settings=settings)
    return folder / "search"


def ratios(folder: Path, label: str, seed: int) -> None:
    """The second channel has each ratio to the first, and a third has it to the second inverted."""
    sample = unlabelled(seed)[1]
    logs = pd.Series(np.resize(np.log2(RATIOS), len(sample.proteins)), sample.proteins.index)
    levels = dict(zip(LABELS[label], [-logs / 2, logs / 2, -logs / 2], strict=False))
    found = search(folder, label, [list(map(sample.changed, levels.values()))], seed)
    table = pd.read_csv(found / "protein_ratios.tsv", sep="\t")
    table = table[table["proteins"].isin(logs.index)]
    ions = pd.read_csv(found / "precursors.tsv", sep="\t").query("accepted").fillna({"channel": ""})
    ions = precursor_ratios(ions[ions["proteins"].isin(logs.index)], tuple(LABELS[label]))
    both = pd.concat({"proteins": table, "precursors": ions.assign(proteins=ions["protein_group"])})
    for (level, channel, reference), rows in both.groupby(
        [both.index.get_level_values(0), "channel", "reference"]
    ):
        truth = 2 ** (levels[channel] - levels[reference])[rows["proteins"]].to_numpy()
        errors = (rows["ratio"] / truth).groupby(truth.round(2))
        cells = (f"{true:g}: {own.median():.2f} ({len(own)})" for true, own in errors)
        print(f"{channel} over {reference}, measured over true ({level}):", *cells, sep="  ")


def empty(folder: Path, label: str, seed: int) -> None:
    """The empty channel shares ions or isotopes with a full one."""
    sample, names = unlabelled(seed)[1], LABELS[label]
    mix = [None, sample] if len(names) == 2 else [sample, None, sample]
    rows = pd.read_csv(search(folder, label, [mix], seed) / "precursors.tsv", sep="\t")
    rows = rows[rows["accepted"]]
    counts = rows["channel"].value_counts().reindex(names, fill_value=0).to_dict()
    false = 1 - rows["proteins"].isin(sample.proteins.index).mean()
    print(f"{label}, one channel empty: accepted {counts}; {false:.2%} are of absent proteins")


def absent(folder: Path, label: str, seed: int) -> None:
    """The second channel lacks every other protein."""
    sample, names = unlabelled(seed)[1], LABELS[label]
    gone = sample.proteins.index[::2]
    mix = [sample, sample.changed(pd.Series(-40, gone)), sample][: len(names)]
    found = search(folder, label, [mix], seed)
    for level in ("precursors", "proteins"):
        rows = pd.read_csv(found / f"{level}.tsv", sep="\t")
        counts = rows.loc[rows["accepted"] & rows["proteins"].isin(gone), "channel"].value_counts()
        print(
            f"{level} that {names[1]} lacks: {counts.get(names[1], 0)} of {counts[names[0]]} pass"
        )


def changes(folder: Path, label: str, seed: int) -> None:
    """Three runs, the last with swapped labels; a sixth of the proteins change twofold."""
    sample, random = unlabelled(seed)[1], np.random.default_rng(seed)
    truth, order = random_changes(sample, seed, share=1 / 6), ["AB", "AB", "BA"]

    def grown(condition: str) -> Sample:
        noise = random.normal(random.normal(0, _MIXING_ERROR), _PROTEIN_SCATTER, len(truth))
        return sample.changed(truth * (condition == "B") + noise)

    found = search(folder, label, [list(map(grown, run)) for run in order], seed)
    rows = [(f"r{n}", *each) for n, run in enumerate(order) for each in zip("LH", run, strict=True)]
    design = pd.DataFrame(rows, columns=["run", "channel", "condition"])
    quant_dia(found, folder / "quant", design=design)
    result = pd.read_csv(folder / "quant/differential.tsv", sep="\t", index_col="protein")
    true = truth.reindex(result.index).fillna(0)
    called, changed = result["significant"], true != 0
    error = (result["log2_fold_change"] * np.sign(true) - 1)[changed].median()
    print(
        f"{(called & changed).sum()} of {changed.sum()} quantified changes found "
        f"({(truth != 0).sum()} in the sample), {(called & ~changed).sum()} false calls; "
        f"median error of their log2 ratio {error:+.3f}"
    )


def main(wanted: list[str], seed: int = 1) -> None:
    jobs = [(label, ratios, label) for label in LABELS] + [("changes", changes, "silac")]
    jobs.append(("absent", absent, "mtraq"))
    for name, job, label in jobs + [("empty", empty, label) for label in LABELS]:
        if name in wanted or not wanted:
            with TemporaryDirectory() as folder:
                job(Path(folder), label, seed)


if __name__ == "__main__":
    main(sys.argv[1:])
