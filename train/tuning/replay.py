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
from pepcast.data.libraries.library import Library
from pepcast.models.store import Model
from pepcast.predict.fragments import predict_fragments
from pepcast.predict.measured import Coverage
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.labelled import Labelled
from pepcast.train.mobility import Mobilities
from pepcast.train.retention import Times

_PHOSPHO = 21
# How often each residue is the site, as in enriched samples.
_SITE_WEIGHTS = {"S": 6.0, "T": 2.0, "Y": 1.0}


def with_replay(data: Labelled, model: Model, settings: Settings) -> Labelled:
    """Bring the phosphopeptides up to `finetune.replay_share`. `model` is the calibrated base."""
    if not isinstance(data, Times | Mobilities | MeasuredSpectra):
        return data
    phospho = unimod(_PHOSPHO)
    peptides = data.library.peptides if isinstance(data, MeasuredSpectra) else data.peptides
    has_phosphate = peptides.has_slot(lambda slot: phospho in slot)
    wanted = round(settings.finetune.replay_share * len(data)) - int(has_phosphate.sum())
    if wanted <= 0 or phospho.name not in model.card.modifications:
        return data
    rows, modified = _phosphorylated(peptides, ~has_phosphate, wanted, settings.seed)
    if len(rows) == 0:
        return data
    if isinstance(data, MeasuredSpectra):
        return _with_spectra(data, rows, modified, model, settings)
    # The base gives what the phosphate changes; the rest is the lab's own measurement.
    plain = data.take(rows)
    change = (
        replace(plain, peptides=modified).compare(model, settings)["predicted"]
        - plain.compare(model, settings)["predicted"]
    ).to_numpy()
    joined = replace(
        data.take(np.concatenate([np.arange(len(data)), rows])),
        peptides=Peptides.concat([peptides, modified]),
    )
    changes = np.concatenate([np.zeros(len(data)), change])
    if isinstance(joined, Times):
        return replace(joined, rt=joined.rt + changes)
    return replace(joined, ccs=joined.ccs + changes)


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


def _with_spectra(
    data: MeasuredSpectra, rows: NDArray, modified: Peptides, model: Model, settings: Settings
) -> MeasuredSpectra:
    table = data.library.precursors.iloc[rows].reset_index(drop=True)
    table = table.assign(
        peptide=modified.proforma(), collision_energy=np.nan, source=len(data.coverages)
    )
    usual = replace(
        settings.predict, condition=None, activation=None, collision_energy=None, losses=True
    )
    charges = table["charge"].to_numpy()
    predicted = Library(
        table, *predict_fragments(model, modified, np.arange(len(rows)), charges, usual)
    )
    return replace(
        data,
        library=Library.concat([data.library, predicted]),
        coverages=[*data.coverages, Coverage.of(predicted)],
    )
