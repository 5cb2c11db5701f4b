"""Protein groups by parsimony, as IDPicker finds them."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import pandas as pd


def infer_groups(proteins: Iterable[str], weights: Sequence[int] | None = None) -> pd.DataFrame:
    """Find few protein groups that explain all peptides, given each one's ";"-joined proteins.

    Returns a row for each link: `peptide` (its position in the input), `proteins` (the group:
    proteins with the same peptides), `unique` (no other chosen group has the peptide) and
    `razor` (this is the first chosen group that has it). With `weights`, an entry stands for that
    many peptides.
    """
    peptides_of = _merge_alike(proteins)
    chosen = _cover(peptides_of, weights)
    groups_of = Counter(peptide for group in chosen for peptide in peptides_of[group])
    links = pd.DataFrame(
        [(p, group, groups_of[p] == 1) for group in chosen for p in peptides_of[group]],
        columns=["peptide", "proteins", "unique"],
    ).astype({"peptide": "int64", "proteins": "str", "unique": "bool"})
    return links.assign(razor=~links["peptide"].duplicated())


def _merge_alike(proteins: Iterable[str]) -> dict[str, tuple[int, ...]]:
    peptides_of: dict[str, list[int]] = defaultdict(list)
    for peptide, joined in enumerate(proteins):
        for protein in set(joined.split(";")) - {""}:
            peptides_of[protein].append(peptide)
    members = defaultdict(list)
    for protein, peptides in peptides_of.items():
        members[tuple(peptides)].append(protein)
    return {";".join(sorted(names)): peptides for peptides, names in members.items()}


def _cover(peptides_of: dict[str, tuple[int, ...]], weights: Sequence[int] | None) -> list[str]:
    """Greedy set cover: most unexplained peptides first, then most peptides, then by name."""

    def count(peptides: Sequence[int]) -> int:
        return len(peptides) if weights is None else sum(weights[each] for each in peptides)

    queue = [(-count(peptides), -count(peptides), group) for group, peptides in peptides_of.items()]
    heapq.heapify(queue)
    explained: set[int] = set()
    chosen = []
    while queue:
        promised, size, group = heapq.heappop(queue)
        gain = count([peptide for peptide in peptides_of[group] if peptide not in explained])
        if gain == -promised:
            chosen.append(group)
            explained.update(peptides_of[group])
        elif gain:
            heapq.heappush(queue, (-gain, size, group))
    return chosen
