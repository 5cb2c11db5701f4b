"""What is in the vial: which precursors, how much of each, and how they truly behave."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import Y_ION, Peptides
from pepcast.data.libraries.library import Fragments, Library
from pepcast.data.simulate.toy import ion_ladder, light_forms, toy_library, with_toy_mobility

# At the default detection limit, the weaker half of these is hard to find or cannot be found.
_MEDIAN_ABUNDANCE = 2e5
# SDs, in powers of ten.
_PROTEIN_SPREAD, _PEPTIDE_SPREAD, _CHARGE_SPREAD = 0.6, 0.5, 0.25
# Ions that a library leaves out are weak, not absent: their median share of the base peak.
_MINOR_IONS = 0.015


@dataclass(frozen=True)
class Sample:
    """`ions` holds the true spectra, each summing to the share of the precursor that fragments.

    Its precursors also have `row` (in the library; -1 for an unknown), `abundance` (MS1 height
    at the apex, over all isotopes), `elution` (share of the gradient), `width` (relative) and
    `voltage` (the best for FAIMS); `ion_mobility` is the true one. `proteins` is the amount of
    each protein that is present.
    """

    ions: Library
    proteins: pd.Series

    def changed(self, log2_fold_changes: pd.Series) -> "Sample":
        """Change the amounts of some proteins. A shared peptide follows their sum."""
        factors = 2.0 ** log2_fold_changes.reindex(self.proteins.index).fillna(0)
        table, amounts = self.ions.precursors, self.proteins * factors
        before, after = (_summed(table["proteins"], each) for each in (self.proteins, amounts))
        ratio = np.divide(after, before, out=np.ones(len(table)), where=before > 0)
        table = table.assign(abundance=table["abundance"] * ratio)
        return Sample(replace(self.ions, precursors=table), amounts)


def make_sample(
    library: Library,
    seed: int = 0,
    *,
    present: float = 0.5,
    ionising: float = 0.6,
    abundance: ArrayLike | None = None,
    unknowns: int | None = None,
    spectrum_error: float = 0.35,
    rt_error: float = 0.012,
    mobility_error: float = 0.012,
) -> Sample:
    """Draw a share `present` of the library's proteins, and `ionising` of their peptides.

    `abundance`, one for each precursor and 0 for absent, replaces the draw. Decoys are never
    drawn. `unknowns` are peptides of no library, which interfere; by default there are as many
    as drawn precursors. The library is never exactly right: true log intensities differ from it
    by the SD `spectrum_error`, and times by about `rt_error` of the gradient, with long tails.
    So do its mobilities, by the share `mobility_error`; those that it lacks are made up.
    """
    random = np.random.default_rng([seed, 1])
    amounts, drawn = _draw_abundances(library.precursors, present, ionising, random)
    heights = drawn if abundance is None else np.asarray(abundance, np.float64)
    rows = np.flatnonzero(heights > 0)
    elution = _gradient_share(library.precursors["rt"].to_numpy(np.float64), random)
    known = _with_columns(library.take(rows), rows, heights[rows], elution[rows])
    count = len(rows) if unknowns is None else unknowns
    spread = np.hypot(_PROTEIN_SPREAD, _PEPTIDE_SPREAD)
    unknown = _with_columns(
        _unknown_precursors(library, count, random),
        np.full(count, -1),
        _MEDIAN_ABUNDANCE * 10 ** random.normal(0, spread, count),
        random.choice(elution, count),
    )
    ions = _true_spectra(Library.concat([known, unknown]), spectrum_error, random)
    table = _behaviour(with_toy_mobility(ions).precursors, rt_error, random)
    table["ion_mobility"] *= 1 + mobility_error * random.standard_t(6, len(table))
    return Sample(replace(ions, precursors=table), amounts)


def _draw_abundances(
    table: pd.DataFrame, present: float, ionising: float, random: np.random.Generator
) -> tuple[pd.Series, NDArray[np.float64]]:
    target = ~table["decoy"].to_numpy()
    # A peptide with no protein stands for itself.
    owners = table["proteins"].where(table["proteins"] != "", table["peptide"])
    names = pd.Series(owners[target].unique()).str.split(";").explode().unique()
    chosen = np.sort(random.permutation(len(names))[: round(present * len(names))])
    amounts = pd.Series(
        _MEDIAN_ABUNDANCE * 10 ** random.normal(0, _PROTEIN_SPREAD, len(chosen)), names[chosen]
    )
    peptide, distinct = pd.factorize(table["peptide"])
    response = 10 ** random.normal(0, _PEPTIDE_SPREAD, len(distinct))
    response *= random.random(len(distinct)) < ionising
    by_charge = 10 ** random.normal(0, _CHARGE_SPREAD, len(table))
    return amounts, _summed(owners, amounts) * response[peptide] * by_charge * target


def _summed(groups: pd.Series, amounts: pd.Series) -> NDArray[np.float64]:
    codes, distinct = pd.factorize(groups)
    members = pd.Series(distinct).str.split(";").explode()
    each = amounts.reindex(members.to_numpy()).fillna(0).to_numpy(np.float64)
    return np.bincount(members.index, each, len(distinct)).astype(np.float64)[codes]


def _gradient_share(rt: NDArray[np.float64], random: np.random.Generator) -> NDArray[np.float64]:
    """Spread the library's times over a gradient that is not straight; no time, any time."""
    share = random.random(len(rt))
    known = np.isfinite(rt)
    if len(np.unique(rt[known])) > 1:
        low, high = np.quantile(rt[known], [0.005, 0.995], method="nearest")
        share[known] = (rt[known] - low) / max(high - low, 1e-9)
    return 0.07 + 0.86 * (share + 0.05 * np.sin(np.pi * share))


def _with_columns(library: Library, rows: NDArray, heights: NDArray, elution: NDArray) -> Library:
    columns = ["peptide", "charge", "mz", "rt", "ion_mobility", "proteins", "genes", "decoy"]
    table = library.precursors[columns]
    return replace(library, precursors=table.assign(row=rows, abundance=heights, elution=elution))


def _unknown_precursors(library: Library, count: int, random: np.random.Generator) -> Library:
    """Random sequences with the lengths, last residues and charges of the library's."""
    models = library.take(random.integers(len(library), size=count))
    residues, offsets = models.peptides.residues.copy(), models.peptides.offsets
    inside = np.ones(len(residues), bool)
    inside[offsets[1:] - 1] = False
    residues[inside] = random.permutation(residues[inside])
    return toy_library(Peptides.unmodified(residues, offsets), models.precursors["charge"])


def _true_spectra(ions: Library, error: float, random: np.random.Generator) -> Library:
    listed, rows = ions.fragments, ragged.row_of_each(ions.offsets)
    ladder, ladder_offsets = ion_ladder(ions.peptides)
    ladder_rows = ragged.row_of_each(ladder_offsets)
    plain = (listed.ion > 0) & (listed.charge == 1) & (listed.loss == 0)
    minor = ~np.isin(_ion_keys(ladder, ladder_rows), _ion_keys(listed, rows)[plain])
    base_peak = ragged.reduce_rows(np.maximum, listed.intensity, ions.offsets).clip(1e-9)
    intensity = np.concatenate(
        [
            listed.intensity / base_peak[rows] * random.lognormal(0, error, len(rows)),
            _MINOR_IONS * random.lognormal(0, 0.8, minor.sum()),
        ]
    )
    rows = np.concatenate([rows, ladder_rows[minor]])
    fragmenting = 0.35 * random.lognormal(0, 0.3, len(ions))
    intensity *= (fragmenting / np.bincount(rows, intensity, len(ions)).clip(1e-9))[rows]
    fragments = Fragments.concat([listed, ladder.take(minor)])
    fragments = replace(fragments, intensity=intensity.astype(np.float32))
    offsets = ragged.offsets_from_lengths(np.bincount(rows, minlength=len(ions)))
    return replace(ions, fragments=fragments.take(np.argsort(rows, kind="stable")), offsets=offsets)


def _ion_keys(fragments: Fragments, rows: NDArray[np.int64]) -> NDArray[np.int64]:
    return (rows * 256 + fragments.number) * 2 + (fragments.ion == Y_ION)


def _behaviour(table: pd.DataFrame, rt_error: float, random: np.random.Generator) -> pd.DataFrame:
    """Charge states and isotope labels of one peptide elute together."""
    form, distinct = elution_groups(table["peptide"])
    elution = table["elution"].groupby(form).first().to_numpy()
    elution = elution + rt_error * random.standard_t(4, distinct)
    voltage = -55 + (table["mz"] - 650) / 25 - 5 * (table["charge"] - 2)
    return table.assign(
        elution=elution.clip(0.01, 0.99)[form],
        width=random.lognormal(0, 0.2, distinct)[form],
        voltage=voltage + random.normal(0, 7, len(table)),
    )


def elution_groups(peptides: pd.Series) -> tuple[NDArray[np.int64], int]:
    """Number the peptides, taking heavy isotopes for light; also count the numbers."""
    codes, distinct = pd.factorize(light_forms(peptides))
    return codes, len(distinct)
