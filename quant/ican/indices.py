"""Abundance indices: iBAQ, and from PSMs the spectral count, NSAF, emPAI and MS2 TIC."""

import numpy as np
import pandas as pd

from pepcast.conf.quant import FROM_PSMS, QuantSettings
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions, name_forms, sequences
from pepcast.data.proteome.digest import digest, group_spans
from pepcast.data.proteome.enzymes import cleavage_sites, enzyme, rule_missed
from pepcast.data.proteome.proteins import Proteins
from pepcast.quant.stats.groups import Matrix, first_rows, number_groups
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

# iBAQ's definition of a peptide that can be observed: fully cleaved, and of these lengths.
_OBSERVABLE = {"min_length": 6, "max_length": 30, "missed_cleavages": 0}


def protein_sizes(proteins: Proteins, enzyme_name: str) -> pd.DataFrame:
    """Each protein's `length` and number of `observable` peptides, by accession."""
    cutter = enzyme(enzyme_name)
    sites = cleavage_sites(proteins, cutter)
    sites = sites[~rule_missed(proteins, sites, cutter)]
    spans = digest(proteins, sites, clip_methionine=False, **_OBSERVABLE)  # type: ignore[arg-type]
    owners = group_spans(proteins, spans).protein_pairs()[1]
    observable = np.maximum(np.bincount(owners, minlength=len(proteins)), 1)
    return pd.DataFrame({"length": proteins.lengths, "observable": observable}, proteins.accessions)


def count_psms(psms: pd.DataFrame, design: Design, method: str) -> Ions:
    """Tally the PSMs of each precursor. `psms` has `column` (its run's number) and `tic`."""
    precursors = number_groups(psms["peptide"], psms["charge"])
    tally = np.zeros((precursors.max() + 1, len(design.runs)))
    amounts = np.nan_to_num(psms["tic"]) if method == "ms2_tic" else 1
    np.add.at(tally, (precursors, psms["column"].to_numpy()), amounts)
    if method == "empai":
        # emPAI counts the distinct precursors that were seen.
        tally = np.minimum(tally, 1)
    table = psms.iloc[first_rows(precursors)].reset_index(drop=True)
    table = table[["proteins", "genes"]].assign(sequence=sequences(table["peptide"]))
    return Ions(table, np.where(tally > 0, tally, np.nan))


def protein_index(
    sums: Matrix, names: pd.Series, sizes: pd.DataFrame | None, settings: QuantSettings
) -> Matrix:
    """Turn the proteins' summed intensities or counts into the index that `combine` names."""
    method = settings.combine
    if sizes is not None:
        size = _size_of(names, sizes["length" if method == "nsaf" else "observable"])
        sums = sums / size[:, None]
    if method == "empai":
        # Past this, 10 to the power would be all of the run's total.
        sums = 10 ** np.minimum(sums, 6) - 1
    if method not in FROM_PSMS:
        return sums
    totals = np.nansum(sums, axis=0)
    if method == "nsaf":
        return sums / totals
    return sums if settings.normalisation == "none" else sums / totals * totals.mean()


def _size_of(groups: pd.Series, sizes: pd.Series) -> np.ndarray:
    known = {str(name).casefold(): size for name, size in sizes.items()}
    found = np.array(
        [next((known[f] for f in name_forms(group) if f in known), np.nan) for group in groups]
    )
    if np.isnan(found).all():
        raise InputError(
            f"No protein is in the FASTA: the first is {groups.iloc[0]!r}, and the FASTA's is "
            f"{sizes.index[0]!r}. Give the FASTA that was searched."
        )
    if np.isnan(found).any():
        ledger.warn(
            f"{np.isnan(found).sum():,} proteins, such as {groups[np.isnan(found)].iloc[0]}, are "
            "not in the FASTA, and have no value."
        )
    return found
