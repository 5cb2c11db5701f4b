"""Simulated DIA runs made of measured spectra and times, with libraries that pepcast predicts.

The shipped models were trained on most of these spectra, so the libraries fit a little too well.
Only the phosphopeptides are new to them. Even seeds list one half of the sequences, and odd seeds
the other.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from zlib import crc32

import numpy as np
import pandas as pd
from scipy.stats import siegelslopes

from benchmarks.measure import DATA
from pepcast.data.chemistry.channels import Channels
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.sequence_keys import sequence_keys
from pepcast.data.libraries.channels import in_channels
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import read_library
from pepcast.data.proteome.decoys import as_decoys, decoy_peptides
from pepcast.data.runs.spectra import Spectra
from pepcast.data.simulate.acquisition import Acquisition, Noise, fixed_windows
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.models.store import load_models
from pepcast.predict.library.spectra import predict_library
from pepcast.runtime import ledger
from pepcast.runtime.settings import load_settings
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.search import search_run
from pepcast.search.stats.acceptance import accepted_rows
from pepcast.train.splits import short_keys

PHOSPHO = "[UNIMOD:21]"
MZ_RANGE = (400, 1000)
GRADIENT = Acquisition(10, fixed_windows(*MZ_RANGE, 25))
_SPECTRA = ("rpe1_dia", "rpe1_dda", "dilution_dia", "u2os_dia")
# In powers of ten, as the simulator draws them.
_ABUNDANCE, _ABUNDANCE_SD = 5.3, 0.8


def dense(
    seed: int, absent: int = 18_000, unlisted: int = 50_000, channels: Sequence[str] = ()
) -> tuple[SimulatedRun, Library]:
    """2,000 listed peptides among `unlisted` precursors. The library also has absent ones.

    The sample is in these label `channels`, of which the library knows nothing.
    """
    table, random = measured().precursors, np.random.default_rng(seed)
    listed = (
        _listable(seed)
        .query("phosphates == 0")
        .drop_duplicates("sequence")
        .sample(2_000, random_state=random)
    )
    others = table[~table["sequence"].isin(listed["sequence"])]
    others = others.sample(unlisted, random_state=random)
    library = pd.concat([listed, _absent(absent, random)])
    present = measured().take(listed.index.append(others.index))
    if channels:
        present = in_channels(present, Channels.of(channels, [], []))
    return _run(present, seed), _predicted(library, seed)


def phospho(seed: int) -> tuple[SimulatedRun, Library]:
    """One form of each phosphopeptide that no model has seen, among 10,000 unlisted precursors.

    The library has every isomer of them, and of 300 absent ones.
    """
    table, random = measured().precursors, np.random.default_rng(seed)
    models, keys = load_models(), short_keys(sequence_keys(measured().peptides))
    seen = np.isin(keys, np.append(models.fragment.trained_on, models.rt.trained_on))
    usable = _in_half(seed) & table["phosphates"].between(1, 2)
    present = table[usable & ~seen].sample(frac=1, random_state=random)
    # With several isomers in the sample, a peak given to the wrong one would count as right.
    present = present[
        present["peptide"] == present.groupby("sequence")["peptide"].transform("first")
    ]
    absent = table[usable & seen].sample(300, random_state=random)
    library = pd.concat([present, absent])
    unlisted = table[~table["sequence"].isin(library["sequence"])]
    unlisted = unlisted.sample(10_000, random_state=random)
    library = library.assign(peptide=library["peptide"].map(_isomers)).explode("peptide")
    library = library.drop_duplicates(["peptide", "charge"]).astype({"peptide": "str"})
    run = _run(_on_one_scale(measured()).take(present.index.append(unlisted.index)), seed)
    return run, _predicted(library, seed, "predict.losses=true")


def accepted_hits(blocks: Iterable[Spectra], library: Library, truth: pd.DataFrame) -> pd.DataFrame:
    """The targets at 1%, with the `abundance` and `rt_true` of those that are in the sample."""
    settings = load_settings().dia
    run, assays = (
        DiaRun.from_blocks("run", blocks),
        Assays.from_library(library, settings.fragments),
    )
    result = search_run(run, assays, settings, 0)
    hits = result.evidence.hits.assign(area=result.evidence.measured.area.sum(axis=1))
    hits = hits.join(library.precursors[["peptide", "charge", "decoy"]], on="row")
    keys = ["peptide", "charge"]
    return hits[accepted_rows(hits)].merge(truth, "left", keys, suffixes=("", "_true"))


def counted(hits: pd.DataFrame) -> str:
    true = hits["abundance"].notna()
    return f"{true.sum():,} true precursors, {1 - true.mean():.2%} false"


@cache
def measured() -> Library:
    """Each measured precursor once."""
    parts = []
    for name in _SPECTRA:
        part = read_library(DATA / "spectra" / f"{name}.tsv.gz", [])
        parts.append(replace(part, precursors=part.precursors.assign(source=name)))
    library = Library.concat(parts)
    table = library.precursors.assign(
        sequence=library.peptides.stripped(merge_isoleucine=True),
        phosphates=library.precursors["peptide"].str.count("UNIMOD:21]"),
    )
    wanted = table["mz"].between(*MZ_RANGE) & ~table.duplicated(["peptide", "charge"])
    return replace(library, precursors=table).take(wanted.to_numpy())


def _listable(seed: int) -> pd.DataFrame:
    """From one source, so that the times are on one scale."""
    table = measured().precursors
    return table[_in_half(seed) & (table["source"] == _SPECTRA[0])]


def _in_half(seed: int) -> pd.Series:
    sequences = measured().precursors["sequence"]
    return sequences.map(lambda sequence: crc32(sequence.encode()) % 2 == seed % 2)


def _on_one_scale(library: Library) -> Library:
    """Bring the times of each source to the first one's, by the peptides that they share."""
    table = library.precursors.copy()
    times = table.pivot_table("rt", "peptide", "source")
    for source in _SPECTRA[1:]:
        shared, own = times.dropna(subset=[source, _SPECTRA[0]]), table["source"] == source
        line = siegelslopes(shared[_SPECTRA[0]], shared[source])
        table.loc[own, "rt"] = line.intercept + line.slope * table["rt"]
    return replace(library, precursors=table)


def _run(present: Library, seed: int) -> SimulatedRun:
    heights = 10 ** np.random.default_rng(seed).normal(_ABUNDANCE, _ABUNDANCE_SD, len(present))
    sample = make_sample(
        present,
        seed,
        abundance=heights,
        unknowns=0,
        spectrum_error=0.2,
        rt_error=0.003,
    )
    return SimulatedRun(sample, GRADIENT, Noise(), seed)


def _absent(count: int, random: np.random.Generator) -> pd.DataFrame:
    table = pd.read_csv(DATA / "rt" / "pan_human.tsv.gz", sep="\t")
    peptides = parse_peptides(table["peptide"])
    charge = random.choice([2, 3], len(table), p=[0.7, 0.3])
    in_range = pd.Series(peptides.masses() / charge + 1).between(*MZ_RANGE)
    unseen = ~peptides.stripped(merge_isoleucine=True).isin(measured().precursors["sequence"])
    table = table.assign(charge=charge)[in_range & unseen]
    return table.sample(count, random_state=random)


def _isomers(peptide: str) -> list[str]:
    bare = peptide.replace(PHOSPHO, "")
    sites = [at for at, letter in enumerate(bare) if letter in "STY"]
    return [
        "".join(letter + PHOSPHO * (at in chosen) for at, letter in enumerate(bare))
        for chosen in combinations(sites, peptide.count(PHOSPHO))
    ]


def _predicted(precursors: pd.DataFrame, seed: int, *overrides: str) -> Library:
    peptides = parse_peptides(precursors["peptide"])
    targets = precursors[["peptide", "charge"]].reset_index(drop=True)
    targets = targets.assign(proteins=peptides.stripped(), genes="", decoy=False)
    shuffled, rows = decoy_peptides(peptides, seed)
    table = pd.concat([targets, as_decoys(targets.iloc[rows], shuffled.proforma())])
    models = load_models()
    with ledger.muted():
        return predict_library(table, models.rt, models.fragment, load_settings(overrides))
