"""Fragment spectra."""

from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray

from pepcast.conf.predict import PredictSettings
from pepcast.data import ragged
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.libraries.library import Fragments
from pepcast.models.card import Card, Condition
from pepcast.models.encoding import encode_peptides
from pepcast.models.ions import IonGrid, ion_grid, lowest_numbers
from pepcast.models.store import Model
from pepcast.predict.engine import Engine
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

_PRECURSORS_AT_ONCE = 50_000


def predict_fragments(
    model: Model,
    peptides: Peptides,
    rows: NDArray,
    charges: NDArray,
    settings: PredictSettings,
    *,
    unseen: bool = False,
) -> tuple[Fragments, NDArray[np.int64]]:
    """Predict the spectrum of peptide `rows[i]` at `charges[i]`, with a base peak of 1.

    The peptides must be usable. Ions that the model has never seen are left out; with `unseen`
    they are listed, with NaN for an intensity.
    """
    rows, charges = np.asarray(rows, np.int64), np.asarray(charges, np.int64)
    condition = choose_condition(model.card, settings)
    energy = _energy(model.card.conditions[condition], settings.collision_energy)
    parts, counts = [Fragments.empty()], [np.empty(0, np.int64)]
    for start in range(0, len(rows), _PRECURSORS_AT_ONCE):
        block = slice(start, start + _PRECURSORS_AT_ONCE)
        grid = ion_grid(peptides.take(rows[block]), charges[block], losses=settings.losses)
        columns = {
            "charge": charges[block],
            "condition": np.full(len(rows[block]), condition),
            "energy": np.full(len(rows[block]), energy, np.float32),
        }
        intensity = fill_grid(model, peptides, rows[block], columns, grid, settings)
        seen = seen_ions(model.card, grid)
        intensity = base_peak_scaled(intensity * seen, grid.offsets)
        if unseen:
            intensity[~seen] = np.nan
        fragments, offsets = grid.fragments(intensity, grid.possible if unseen else seen)
        parts.append(fragments)
        counts.append(np.diff(offsets))
    joined = parts[1] if len(parts) == 2 else Fragments.concat(parts)
    return joined, ragged.offsets_from_lengths(np.concatenate(counts))


def fill_grid(
    model: Model,
    peptides: Peptides,
    rows: NDArray,
    columns: dict[str, NDArray],
    grid: IonGrid,
    settings: PredictSettings,
) -> NDArray[np.float32]:
    """Run the network for each precursor's charge, condition and energy in `columns`."""
    engine = Engine.prepare(model.network, settings)
    distinct, owners = np.unique(rows, return_inverse=True)
    examples = encode_peptides(peptides.take(distinct))
    precursors = replace(examples, offsets=grid.offsets, per_residue={}, per_example=columns)
    intensity: NDArray[np.float32] = np.empty(grid.mz.shape, np.float32)
    # The charges of a peptide go side by side, so that they meet in one batch.
    order = np.argsort(owners, kind="stable")

    def predict(members: NDArray) -> None:
        chosen = order[members]
        present, owner = np.unique(owners[chosen], return_inverse=True)
        # Again a round number of rows: whole quarters of the batch.
        quarter = max(-(-len(chosen) // 4), 2)
        present = np.resize(present, min(-(-len(present) // quarter) * quarter, len(chosen)))
        batch = precursors.batch(chosen) | examples.batch(present)
        batch["owner"] = torch.from_numpy(owner)
        output = engine.forward(batch)[:, :, : intensity.shape[1]]
        intensity[precursors.residue_rows(chosen)] = output.cpu().numpy()

    engine.for_each_batch(predict, precursors.lengths[order])
    return intensity


def seen_ions(card: Card, grid: IonGrid) -> NDArray[np.bool_]:
    """Mark the possible ions of a kind and number that the model was trained on."""
    return grid.possible & (grid.number >= lowest_numbers(card.lowest_ions)[: grid.mz.shape[1]])


def base_peak_scaled(intensity: NDArray, offsets: NDArray) -> NDArray[np.float32]:
    tallest = ragged.reduce_rows(np.maximum, intensity.ravel(), offsets * intensity.shape[1])
    return intensity / np.repeat(np.maximum(tallest, np.float32(1e-30)), np.diff(offsets))[:, None]


def choose_condition(card: Card, settings: PredictSettings) -> int:
    names = [condition.name for condition in card.conditions]
    if settings.condition is not None and settings.condition not in names:
        raise InputError(
            f"predict.condition={settings.condition}: the fragment model has no such condition. "
            f"Choose one of {', '.join(names)}."
        )
    return 0 if settings.condition is None else names.index(settings.condition)


def energy_input(condition: Condition, energies: NDArray) -> NDArray[np.float32]:
    """The network sees how far an energy is from the condition's usual one; 0 if unknown."""
    if not condition.collision_energies:
        return np.zeros(len(energies), np.float32)
    low, usual, high = condition.collision_energies
    return np.nan_to_num((np.clip(energies, low, high) - usual) / 5).astype(np.float32)


def _energy(condition: Condition, wanted: float | None) -> float:
    if wanted is None:
        return 0.0
    if not condition.collision_energies:
        raise InputError(
            f"predict.collision_energy cannot be used: the spectra behind {condition.name!r} gave "
            "no energies. Leave it out, or fine-tune on spectra at your energy."
        )
    low, _, high = condition.collision_energies
    if not low <= wanted <= high:
        ledger.warn(
            f"The fragment model knows collision energies from {low:g} to {high:g}; "
            f"the nearest of them stands in for {wanted:g}."
        )
    return float(energy_input(condition, np.array([wanted]))[0])
