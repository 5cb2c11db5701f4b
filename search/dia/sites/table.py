"""From the localised sites of precursors to the modified sites of proteins."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import Peptides, Slot
from pepcast.search.dia.sites.forms import VariableSites, movable

# The usual bar for a localised site: "class I" of Olsen et al., Cell 2006.
LOCALISED = 0.75
_KEYS = ["run", "site"]
COLUMNS = [
    "run",
    "protein",
    "position",
    "residue",
    "modification",
    "probability",
    "intensity",
    "site",
]


def spell_sites(peptides: Peptides, sites: VariableSites, probability: NDArray) -> NDArray:
    """Each peptide's variable sites, as `3 0.982 Phospho;7 1 Oxidation`, counting from 1.

    `probability` has an entry for each residue. A terminal modification has no other place.
    """
    is_variable = np.array([slot in sites for slot in peptides.slots])
    inner = np.flatnonzero(movable(peptides, sites))
    first, last = (np.flatnonzero(is_variable[end]) for end in (peptides.nterm, peptides.cterm))
    residue = np.concatenate([peptides.offsets[first], inner, peptides.offsets[last + 1] - 1])
    slot = np.concatenate([peptides.nterm[first], peptides.mods[inner], peptides.cterm[last]])
    sure = np.concatenate([np.ones(len(first)), probability[inner], np.ones(len(last))])
    owner = np.searchsorted(peptides.offsets, residue, side="right") - 1
    fields = (
        pa.array(residue - peptides.offsets[owner] + 1).cast(pa.string()),
        pa.array(sure.round(3)).cast(pa.string()),
        pa.array([_name(each) for each in peptides.slots]).take(slot),
    )
    spelled = pc.binary_join_element_wise(*fields, " ").take(np.argsort(residue, kind="stable"))
    offsets = ragged.offsets_from_lengths(np.bincount(owner, minlength=len(peptides)))
    lists = pa.LargeListArray.from_arrays(offsets, spelled)
    return pc.binary_join(lists, ";").to_numpy(zero_copy_only=False)


def site_table(precursors: pd.DataFrame, sequences: Mapping[str, str] | None) -> pd.DataFrame:
    """A row for each site in each run, from accepted precursors and their proteins' `sequences`.

    They have `run`, `peptide`, `proteins`, `intensity` and `site_probabilities`. A site stands
    under the first protein of its `protein_group`, or else of its `proteins`. Its probability is
    the best of its precursors'. Its intensity sums those that localise it, or all if none does.
    Where the protein's sequence is not known, `position` is blank and `site` names the peptide.
    """
    table = precursors[precursors["site_probabilities"].fillna("") != ""].reset_index(drop=True)
    if table.empty:
        return pd.DataFrame(columns=COLUMNS)
    names = table["proteins"]
    if "protein_group" in table:
        names = table["protein_group"].where(table["protein_group"].fillna("") != "", names)
    peptides = parse_peptides(table["peptide"])
    table = table.assign(
        protein=names.str.replace(";.*", "", regex=True), sequence=peptides.stripped()
    )
    table["start"] = _starts(table, sequences or {})

    spelled = table["site_probabilities"].str.split(";").explode()
    fields = spelled.str.split(" ", n=2, expand=True)
    in_peptide = fields[0].astype(int).to_numpy()
    letters = peptides.residues[peptides.offsets[spelled.index] + in_peptide - 1]
    sites = table.loc[spelled.index, ["run", "protein", "sequence", "start", "intensity"]].assign(
        residue=letters.view("S1").astype(str),
        probability=fields[1].astype(float).to_numpy(),
        modification=fields[2].to_numpy(),
        in_peptide=in_peptide,
    )
    sites = sites.reset_index(drop=True).astype({"residue": "str", "modification": "str"})
    sites["position"] = sites["start"] + sites["in_peptide"]
    within = sites["protein"].mask(
        sites["start"].isna(), sites["protein"] + "_" + sites["sequence"]
    )
    number = sites["position"].fillna(sites["in_peptide"]).astype("str")
    sites["site"] = within + "_" + sites["residue"] + number + "_" + sites["modification"]

    best = sites.groupby(_KEYS)["probability"].transform("max")
    sites = sites[(sites["probability"] >= LOCALISED) | (best < LOCALISED)]
    total = sites.groupby(_KEYS)["intensity"].transform("sum")
    sites = sites.assign(probability=best, intensity=total.where(total > 0))
    sites = sites.drop_duplicates(_KEYS).sort_values(["run", "protein", "position", "site"])
    return sites[COLUMNS].reset_index(drop=True)


def _name(slot: Slot) -> str:
    """An isotope label under a modification is no part of the site's name."""
    names = [mod.name for mod in slot if not mod.name.startswith("Label:")]
    return "+".join(names or [mod.name for mod in slot]).replace(";", ",")


def _starts(table: pd.DataFrame, sequences: Mapping[str, str]) -> pd.api.extensions.ExtensionArray:
    """The residues before each peptide in its protein."""
    pairs = table[["protein", "sequence"]]
    distinct = pairs.drop_duplicates()
    starts = [
        _find(sequence, sequences.get(protein, "")) for protein, sequence in distinct.to_numpy()
    ]
    return pairs.merge(distinct.assign(start=pd.array(starts, "Int64")), how="left")["start"].array


def _find(peptide: str, protein: str) -> int | None:
    start = protein.find(peptide)
    if start < 0:
        # A digest lists a protein that has the peptide with I for L.
        start = protein.replace("I", "L").find(peptide.replace("I", "L"))
    return start if start >= 0 else None
