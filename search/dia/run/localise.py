"""Let the isomers of a hit compete for its peak, and say how sure each site is."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import Peptides
from pepcast.search.dia.assays import Assays, AssaySource
from pepcast.search.dia.run.site_evidence import Listed, isomer_evidence
from pepcast.search.dia.run.window_peaks import Positions, WindowedRun, WindowPeaks
from pepcast.search.dia.sites.forms import (
    MOST_FORMS,
    Isomers,
    VariableSites,
    count_isomers,
    list_isomers,
    variable_sites,
)
from pepcast.search.dia.sites.table import spell_sites
from pepcast.search.stats.fdr import best_of_each

# The log-odds that each unit of evidence adds to a form: a conditional logistic regression on
# simulated runs of spectra that no model has seen, as by `python -m benchmarks.dia_sites --fit`.
WEIGHTS = {
    "predicted_ions": 1.16,
    "other_plain_ions": 1.0,
    "other_ions": 0.54,
    "cosine": 3.32,
    "rt_error": -0.69,
}
# At this share of peaks the evidence misleads, however clear, as where it is another peptide's.
MISLEADING = 0.01
# Which modifications are variable is read from this many candidates at least.
_SAMPLE = 20_000
# Isomers have one m/z, but for a library's rounding.
_SAME_MZ = 0.02


def localise(
    windowed: WindowedRun,
    library: AssaySource,
    ranked: pd.DataFrame,
    count: int,
    half_width: int,
    *,
    reassign: bool,
) -> pd.DataFrame:
    """Localise the first `count` hits. With `reassign`, each takes its likeliest isomer's `row`.

    Adds `site_probability`, that every site of the form is right, which is NaN where there is no
    choice; and `site_probabilities`, the text of `spell_sites`. Isomers that the library lacks
    cannot take a peak, but count against those that it has.
    """
    rows = ranked["row"].to_numpy().copy()
    probability, text = np.full(len(rows), np.nan), np.full(len(rows), "", object)
    assays = library.take(rows[: max(count, _SAMPLE)])
    if sites := variable_sites(assays.peptides):
        peptides = assays.peptides.take(np.arange(len(assays))[:count])
        forms = count_isomers(peptides, sites)
        # What holds with no evidence: certainty where there is one form, and else a guess.
        guesses = np.repeat(1 / forms, peptides.lengths)
        text[: len(peptides)] = spell_sites(peptides, sites, guesses)
        probability[: len(peptides)] = np.where(forms > 1, 1 / forms, np.nan)
        doubtful = np.flatnonzero((forms > 1) & (forms <= MOST_FORMS))

        def decide(peaks: WindowPeaks, numbers: NDArray[np.int64], at: Positions) -> tuple:
            hits = assays.take(doubtful[numbers])
            return _decide(peaks, library, hits, at, half_width, sites, reassign)

        if len(doubtful):
            parts, order = windowed.map_hits(decide, ranked.iloc[doubtful])
            decided = (np.concatenate(column)[order] for column in zip(*parts, strict=True))
            rows[doubtful], probability[doubtful], text[doubtful] = decided
    spelled = pd.array(text, dtype="str")
    return ranked.assign(row=rows, site_probability=probability, site_probabilities=spelled)


def form_probabilities(log_odds: NDArray, offsets: NDArray[np.int64]) -> NDArray[np.float64]:
    """The softmax over the forms of each hit, and a guess where the evidence misleads."""
    owner = ragged.row_of_each(offsets)
    odds = np.exp(log_odds - ragged.reduce_rows(np.maximum, log_odds, offsets)[owner])
    odds /= ragged.reduce_rows(np.add, odds, offsets)[owner]
    return (1 - MISLEADING) * odds + MISLEADING / np.diff(offsets)[owner]


def _decide(
    peaks: WindowPeaks,
    library: AssaySource,
    hits: Assays,
    at: Positions,
    half_width: int,
    sites: VariableSites,
    reassign: bool,
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.object_]]:
    """The row, the probability and the spelled sites of each hit's form."""
    isomers = list_isomers(hits.peptides, sites)
    forms, owner = isomers.forms, ragged.row_of_each(isomers.offsets)
    listed = _in_library(isomers, hits, library)
    evidence = isomer_evidence(peaks, hits, at, half_width, isomers, listed)
    probability = form_probabilities((evidence @ pd.Series(WEIGHTS)).to_numpy(), isomers.offsets)

    rows = np.full(len(forms), -1)
    if reassign:
        rows[listed.form] = listed.assays.row
    is_own = _equal(forms, hits.peptides.take(owner))
    rows[is_own] = hits.row[owner[is_own]]
    best = best_of_each(owner, np.where(rows >= 0, probability, -1))
    chosen = forms.take(best)

    # A site is right in every form that has the chosen form's modification on that residue.
    residue, _ = ragged.gather_rows(chosen.offsets, owner)
    agreeing = (forms.mods == chosen.mods[residue]) * np.repeat(probability, forms.lengths)
    by_site = np.bincount(residue, agreeing, len(chosen.residues))
    return rows[best], probability[best], spell_sites(chosen, sites, by_site)


def _in_library(isomers: Isomers, hits: Assays, library: AssaySource) -> Listed:
    mz, keys = hits.precursor_mz, ["peptide", "charge", "decoy"]
    near = library.between(mz.min() - _SAME_MZ, mz.max() + _SAME_MZ)
    forms = hits.precursors[keys].iloc[ragged.row_of_each(isomers.offsets)]
    forms = forms.assign(peptide=isomers.forms.proforma().array, form=np.arange(len(forms)))
    entries = near.precursors[keys].assign(entry=np.arange(len(near)))
    pairs = forms.merge(entries, on=keys).drop_duplicates("form")
    return Listed(pairs["form"].to_numpy(), near.take(pairs["entry"].to_numpy()).as_predicted())


def _equal(forms: Peptides, others: Peptides) -> NDArray[np.bool_]:
    return ragged.reduce_rows(np.logical_and, forms.mods == others.mods, forms.offsets)
