"""Keep a model from forgetting phosphopeptides when it is tuned on data that has none.

Some of the lab's own peptides get a phosphate, and the base model labels them. Their sequences are
training sequences, so nothing of the test set leaks.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.modifications import unimod
from pepcast.data.chemistry.peptides import Peptides
from pepcast.models.card import Card

_PHOSPHO = 21
# How often each residue is the site, as in enriched samples.
_SITE_WEIGHTS = {"S": 6.0, "T": 2.0, "Y": 1.0}


def replayed_peptides(
    peptides: Peptides, card: Card, settings: Settings
) -> tuple[NDArray[np.int64], Peptides]:
    """The rows, and their forms with a phosphate, that make up `finetune.replay_share`."""
    phospho = unimod(_PHOSPHO)
    has_phosphate = peptides.has_slot(lambda slot: phospho in slot)
    wanted = round(settings.finetune.replay_share * len(peptides)) - int(has_phosphate.sum())
    count = max(wanted, 0) if phospho.name in card.modifications else 0
    return _phosphorylated(peptides, ~has_phosphate, count, settings.seed)


def _phosphorylated(
    peptides: Peptides, allowed: NDArray[np.bool_], count: int, seed: int
) -> tuple[NDArray[np.int64], Peptides]:
    """Draw up to `count` peptides, and put a phosphate on a bare S, T or Y of each."""
    random, owner = np.random.default_rng(seed), ragged.row_of_each(peptides.offsets)
    weights = np.zeros(256)
    weights[list(map(ord, _SITE_WEIGHTS))] = list(_SITE_WEIGHTS.values())
    weight = weights[peptides.residues]
    sites = np.flatnonzero((weight > 0) & (peptides.mods == 0) & allowed[owner])
    # Of a peptide's sites, that with the shortest exponential waiting time is a weighted draw.
    sites = sites[np.argsort(random.exponential(1 / weight[sites]))]
    sites = sites[np.unique(owner[sites], return_index=True)[1]]
    sites = random.permutation(sites)[:count]
    mods = peptides.mods.copy()
    mods[sites] = len(peptides.slots)
    modified = replace(peptides, mods=mods, slots=(*peptides.slots, (unimod(_PHOSPHO),)))
    return owner[sites], modified.take(owner[sites])
