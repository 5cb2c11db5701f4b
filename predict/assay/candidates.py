"""Judge the peptides of some proteins as targets, and choose the best of each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.assay import AssaySettings
from pepcast.conf.schema import Settings
from pepcast.data.chemistry.channels import labelled
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.modifications import parse_site_rule
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.digest import Digest, join_names
from pepcast.data.proteome.locate import SEED_LENGTH, locate
from pepcast.data.proteome.proteins import Proteins
from pepcast.models.encoding import MAX_CHARGE, unusable_reasons
from pepcast.models.store import Models
from pepcast.predict.digest import predict_digest
from pepcast.predict.library.peptides import BasePeptides
from pepcast.predict.precursors import predict_priors


class Liability(NamedTuple):
    pattern: str
    # Multiplies a peptide's score. These rank the faults; they are not measured.
    factor: float


# What makes a peptide's amount a poor measure of its protein's (Hoofnagle et al., Clin Chem 2016).
_UNSTABLE = {
    "Met oxidises": Liability("M", 0.02),
    "N-terminal Gln cyclises": Liability("^Q", 0.1),
    "Asn-Gly deamidates": Liability("NG", 0.1),
    "Cys must be alkylated": Liability("C", 0.25),
    "Trp oxidises": Liability("W", 0.25),
    "Asp-Pro breaks in acid": Liability("DP", 0.5),
    "N-terminal Glu cyclises": Liability("^E", 0.7),
    "Asp-Gly isomerises": Liability("DG", 0.7),
}
_MISSED_CLEAVAGE, _PROTEIN_N_TERMINUS, _NO_HEAVY_FORM = 0.05, 0.1, 0.02
# Less likely than this, a peptide is a side product, and is taken only if it has been seen.
_LEAST_CLEAVAGE_PROBABILITY = 0.2

SHARED = "shared with another protein"
UNUSUAL = "too short, or has an unusual residue"
OUT_OF_RANGE = "m/z out of range"
POORLY_CLEAVED = "seldom cleaved out"


def judge_peptides(
    proteome: Proteins, targets: Proteins, seen: Library | None, models: Models, settings: Settings
) -> pd.DataFrame:
    """A row for each peptide of each target protein, best first within its protein.

    `excluded` says why one cannot be used, or is "". `seen` holds the user's identifications.
    """
    digest = _digest(targets, models, settings)
    entries = BasePeptides.digested(digest, settings.fixed_modifications)
    peptides = entries.peptides
    shares, detectability = predict_priors(models.precursor, peptides, settings.predict)
    table = pd.DataFrame(
        {
            "peptide": peptides.proforma(),
            "sequence": peptides.stripped(),
            "cleavage_probability": digest.probability().astype(np.float64),
            "detectability": detectability.astype(np.float64),
        }
    )
    table["identifications"], seen_charge = _evidence(peptides, seen)
    table["charge"] = _charges(peptides, seen_charge, shares, settings.assay)
    table["liabilities"], factor = _liabilities(entries, digest, settings.assay)
    # Cleavage counts twice: it sets the yield, and how much the yield varies between digests.
    table["score"] = table["cleavage_probability"] ** 2 * table["detectability"] * factor
    holders = _holders(peptides, proteome)
    is_side_product = table["cleavage_probability"] < _LEAST_CLEAVAGE_PROBABILITY
    table["excluded"] = np.select(
        [
            (unusable_reasons(peptides) != "") | (peptides.lengths < SEED_LENGTH),
            is_side_product & (table["identifications"] == 0),
            holders.str.contains(";", regex=False),
            table["charge"] == 0,
        ],
        [UNUSUAL, POORLY_CLEAVED, SHARED, OUT_OF_RANGE],
        "",
    )
    peptide, protein = digest.protein_pairs()
    table = table.iloc[peptide].assign(
        proteins=pd.array(targets.accessions[protein], "str"),
        genes=pd.array(targets.genes[protein], "str"),
        holders=holders.array[peptide],
        start=digest.first_spans().start[peptide],
    )
    unseen = (table["identifications"] == 0).to_numpy()
    order = np.lexsort((-table["score"], unseen, table["excluded"] != "", protein))
    return table.iloc[order].reset_index(drop=True)


def choose_peptides(judged: pd.DataFrame, count: int) -> pd.DataFrame:
    """The best `count` of each protein that do not overlap, with their `rank` from 1."""
    usable, chosen = judged[judged["excluded"] == ""], []
    for _, candidates in usable.groupby("proteins", sort=False):
        covered: set[int] = set()
        rows: list[int] = []
        for row, start, sequence in candidates[["start", "sequence"]].itertuples():
            residues = range(start, start + len(sequence))
            if len(rows) < count and covered.isdisjoint(residues):
                covered.update(residues)
                rows.append(row)
        chosen += rows
    table = judged.loc[chosen].reset_index(drop=True)
    return table.assign(rank=table.groupby("proteins").cumcount() + 1)


def reasons(chosen: pd.DataFrame) -> list[str]:
    """Why each peptide was chosen, in words."""

    def reason(seen: int, cleaved: float, detectable: float, liabilities: str) -> str:
        evidence = "in your identifications" if seen else f"detectability {detectable:.2f}"
        faults = f"but {liabilities}" if liabilities else "stable"
        return f"unique; {evidence}; {cleaved:.0%} likely to be cleaved out; {faults}"

    columns = ["identifications", "cleavage_probability", "detectability", "liabilities"]
    return [reason(*row) for row in chosen[columns].itertuples(index=False)]


def protein_coverage(
    targets: Proteins, unknown: list[str], judged: pd.DataFrame, chosen: pd.DataFrame, count: int
) -> pd.DataFrame:
    """Each protein's `peptides` and `candidates`, and the `shortfall` of one with under `count`."""
    table = pd.DataFrame({"proteins": targets.accessions, "genes": targets.genes}, dtype="str")
    tally = pd.crosstab(judged["proteins"], judged["excluded"]).reindex(
        index=table["proteins"], columns=["", SHARED, POORLY_CLEAVED, OUT_OF_RANGE, UNUSUAL]
    )
    tally = tally.fillna(0).astype(np.int64)
    picked = chosen["proteins"].value_counts().reindex(table["proteins"], fill_value=0)
    table = table.assign(peptides=picked.to_numpy(), candidates=tally[""].to_numpy())
    rivals = _rivals(judged)
    shortfalls = [
        "" if number >= count else _shortfall(counts, number, rivals.get(protein, ""))
        for number, (protein, counts) in zip(picked, tally.iterrows(), strict=True)
    ]
    absent = {"genes": "", "peptides": 0, "candidates": 0, "shortfall": "not in the FASTA"}
    parts = [table.assign(shortfall=shortfalls), pd.DataFrame({"proteins": unknown, **absent})]
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


def _rivals(judged: pd.DataFrame) -> dict[str, str]:
    """For each protein, the one that it shares most peptides with."""
    shared = judged[judged["excluded"] == SHARED]
    pairs = shared[["proteins"]].assign(rival=shared["holders"].str.split(";")).explode("rival")
    counts = pairs[pairs["proteins"] != pairs["rival"]].value_counts().reset_index()
    return dict(counts.drop_duplicates("proteins")[["proteins", "rival"]].to_numpy())


def _shortfall(counts: pd.Series, chosen: int, rival: str) -> str:
    causes = counts.drop("").rename({SHARED: f"{SHARED}, such as {rival}"}).to_dict()
    causes["overlapping a chosen one, or with too few fragments"] = counts[""] - chosen
    found = [f"{number} {cause}" for cause, number in causes.items() if number]
    return f"passed over: {'; '.join(found)}" if found else "no further peptide of a usable length"


def _digest(targets: Proteins, models: Models, settings: Settings) -> Digest:
    """With every peptide that the user may have seen, however unlikely."""
    longest = max(settings.assay.max_length, settings.digest.min_length)
    options = replace(settings.digest, min_probability=0, max_peptides=None, max_length=longest)
    return predict_digest(targets, models, replace(settings, digest=options))


def _holders(peptides: Peptides, proteome: Proteins) -> pd.Series:
    """The proteins that hold each sequence, with I = L, wherever the enzyme cuts."""
    found = locate(peptides, proteome)
    accessions = proteome.accessions[proteome.protein_of(found.start)]
    return join_names(found.peptide, accessions, len(peptides))


def _evidence(peptides: Peptides, seen: Library | None) -> tuple[NDArray, NDArray]:
    """How often each sequence was identified, and at which charge most often; 0 for never."""
    if seen is None:
        return np.zeros(len(peptides), np.int64), np.zeros(len(peptides), np.int64)
    found = seen.precursors.assign(sequence=seen.peptides.stripped(merge_isoleucine=True))
    found = found[~found["decoy"]]
    charges = found[found["charge"] > 0].value_counts(["sequence", "charge"]).reset_index()
    charges = charges.sort_values(["count", "charge"], ascending=[False, True])
    commonest = charges.drop_duplicates("sequence").set_index("sequence")["charge"]
    sequences = peptides.stripped(merge_isoleucine=True)
    counts = found["sequence"].value_counts().reindex(sequences, fill_value=0)
    return counts.to_numpy(np.int64), commonest.reindex(sequences, fill_value=0).to_numpy(np.int64)


def _charges(
    peptides: Peptides, seen: NDArray, shares: NDArray, options: AssaySettings
) -> NDArray[np.int64]:
    """The charge seen, else the allowed one with the largest share; 0 if no m/z is in range."""
    allowed = np.unique(options.charges)
    largest_first = np.argsort(-shares[:, np.minimum(allowed, MAX_CHARGE) - 1], kind="stable")
    choices = np.column_stack([seen, allowed[largest_first]])
    mz = mass_to_mz(peptides.masses()[:, None], np.maximum(choices, 1))
    fits = (choices > 0) & (mz >= options.min_mz) & (mz <= options.max_mz)
    return np.where(fits.any(axis=1), choices[np.arange(len(peptides)), fits.argmax(axis=1)], 0)


def _liabilities(
    entries: BasePeptides, digest: Digest, options: AssaySettings
) -> tuple[pd.Series, NDArray[np.float64]]:
    """Each peptide's faults in words, and the product of their factors."""
    peptides, sequences = entries.peptides, entries.peptides.stripped()
    faults = {
        name: (sequences.str.contains(pattern).to_numpy(bool), factor)
        for name, (pattern, factor) in _UNSTABLE.items()
    }
    faults["it holds a missed cleavage"] = (digest.first_spans().missed > 0, _MISSED_CLEAVAGE)
    faults["a protein's N-terminus is often modified"] = (entries.ends.starts, _PROTEIN_N_TERMINUS)
    if options.heavy_labels:
        heavy = labelled(peptides, list(map(parse_site_rule, options.heavy_labels)))
        faults["it has no site for a label"] = (heavy.masses() == peptides.masses(), _NO_HEAVY_FORM)
    words, product = pd.Series("", sequences.index, dtype="str"), np.ones(len(peptides))
    for name, (has_it, factor) in faults.items():
        words = words.mask(has_it, words + f", {name}")
        product[has_it] *= factor
    return words.str.removeprefix(", "), product
