"""One grouping of proteins for all runs, in which every peptide counts, however doubtful.

A run's protein q-values need its false targets and its decoys to have had the same chances. Had
only the peptides that pass over all runs a group, a blank would keep the false targets that are
true elsewhere, and lose the decoys.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.proteome.decoys import DECOY_PREFIX
from pepcast.search.stats.fdr import ACCEPTED_Q, REPORTED_Q
from pepcast.search.stats.inference import infer_groups


class ProteinGroups:
    """`table` has each group's `proteins`, `genes` and `decoy`; a group's number is its row."""

    def __init__(
        self, peptides: pd.DataFrame, global_q: NDArray[np.float64], decoys_name_proteins: bool
    ) -> None:
        """`peptides` has the `peptide`, `proteins`, `genes` and `decoy` of each, by number."""
        decoy, names = peptides["decoy"].to_numpy(bool), peptides["proteins"]
        if not decoys_name_proteins:
            # Each decoy peptide stands for a protein, which can only overstate the FDR.
            names = names.mask(decoy, DECOY_PREFIX + peptides["peptide"])
        # Peptides of the same proteins are one case for parsimony.
        self._case_of = pd.factorize(2 * pd.factorize(names)[0] + decoy)[0]
        first = np.unique(self._case_of, return_index=True)[1]
        cases = peptides[["genes", "decoy"]].assign(proteins=names).iloc[first]
        tiers = pd.Series(np.searchsorted([ACCEPTED_Q, REPORTED_Q], global_q))
        tier = tiers.groupby(self._case_of).min().to_numpy()
        weight = np.bincount(self._case_of, tiers == tier[self._case_of], len(first))
        cases = cases.reset_index(drop=True).assign(tier=tier, weight=weight.astype(np.int64))
        links = pd.concat(_links(cases[cases["decoy"] == side]) for side in (False, True))
        links = links.join(cases[["genes", "decoy", "tier"]], on="case")
        links["group"] = links.groupby(["decoy", "proteins"]).ngroup()
        # The peptide with the fewest proteins names no gene from outside the group.
        links["breadth"] = cases["proteins"].str.count(";").to_numpy()[links["case"]]
        named = links.sort_values(["group", "tier", "breadth"]).drop_duplicates("group")
        self.table = named[["proteins", "genes", "decoy"]].reset_index(drop=True)
        self._groups = links.sort_values(["case", "group"])["group"].to_numpy()
        self._offsets = ragged.offsets_from_lengths(
            np.bincount(links["case"], minlength=len(first))
        )

    def __len__(self) -> int:
        return len(self.table)

    def only_group(self, peptides: NDArray) -> NDArray[np.int64]:
        """The one group that has each peptide; -1 if it has several, or none."""
        cases = self._case_of[peptides]
        unique = self._offsets[cases + 1] - self._offsets[cases] == 1
        groups = np.full(len(peptides), -1)
        groups[unique] = self._groups[self._offsets[cases[unique]]]
        return groups

    def links(self, peptides: NDArray, *, shared: bool) -> tuple[NDArray, NDArray]:
        """Pair positions in `peptides`, ascending, with their groups."""
        if not shared:
            groups = self.only_group(peptides)
            return np.flatnonzero(groups >= 0), groups[groups >= 0]
        at, offsets = ragged.gather_rows(self._offsets, self._case_of[peptides])
        return ragged.row_of_each(offsets), self._groups[at]

    def names(self, groups: NDArray[np.int64]) -> pd.api.extensions.ExtensionArray:
        """Blank for -1."""
        return self.table["proteins"].array.take(groups, allow_fill=True, fill_value="")


def _links(cases: pd.DataFrame) -> pd.DataFrame:
    """Each `case` with the `proteins` of each of its groups, by parsimony a tier at a time.

    A more doubtful peptide may join a group or add one, but may not split one.
    """
    links = pd.DataFrame({"case": np.empty(0, np.int64), "proteins": pd.array([], "str")})
    known: set[str] = set()
    for _, tier in cases[cases["proteins"] != ""].groupby("tier"):
        members = _members(tier["proteins"])
        is_new = ~members.isin(known).groupby(level=0).any()
        groups = links["proteins"].drop_duplicates().reset_index(drop=True)
        holders = _members(groups).to_frame("member").assign(proteins=groups)
        joining = members.rename("member").reset_index(name="member").merge(holders)
        new = tier[is_new]
        found = infer_groups(new["proteins"].tolist(), new["weight"].tolist())
        added = found[["proteins"]].assign(case=new.index[found["peptide"]])
        joining = joining.rename(columns={"index": "case"})[["case", "proteins"]].drop_duplicates()
        links = pd.concat([links, joining, added], ignore_index=True)
        known.update(members[is_new[members.index].to_numpy()])
    return links


def _members(groups: pd.Series) -> pd.Series:
    return groups.str.split(";").explode().astype("str")
