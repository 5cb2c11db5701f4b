"""Fragment spectra."""

import numpy as np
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

# The step in normalised collision energy that the network sees as 1.
ENERGY_UNIT = 5.0
_PRECURSORS_AT_ONCE = 50_000


def predict_fragments(
    model: Model,
    peptides: Peptides,
    rows: NDArray,
    charges: NDArray,
    settings: PredictSettings,
    *,
    unseen: bool = False,
    energies: NDArray | None = None,
) -> tuple[Fragments, NDArray[np.int64]]:
    """Predict the spectrum of peptide `rows[i]` at `charges[i]`, with a base peak of 1.

    The peptides must be usable. Ions that the model has never seen are left out; with `unseen`
    they are listed, with NaN for an intensity. `energies[i]`, unless NaN, overrides the setting.
    """
    rows, charges = np.asarray(rows, np.int64), np.asarray(charges, np.int64)
    inputs = network_inputs(model.card, settings, charges, energies)
    parts, counts = [Fragments.empty()], [np.empty(0, np.int64)]
    for start in range(0, len(rows), _PRECURSORS_AT_ONCE):
        block = slice(start, start + _PRECURSORS_AT_ONCE)
        grid = ion_grid(peptides.take(rows[block]), charges[block], losses=settings.losses)
        columns = {name: values[block] for name, values in inputs.items()}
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


def network_inputs(
    card: Card, settings: PredictSettings, charges: NDArray, energies: NDArray | None = None
) -> dict[str, NDArray]:
    """What the network needs of each precursor, beside its peptide."""
    index = choose_condition(card, settings)
    wanted = _wanted_energies(card.conditions[index], settings, len(charges), energies)
    return {
        "charge": np.asarray(charges, np.int64),
        "condition": np.full(len(charges), index),
        "energy": energy_input(card.conditions[index], wanted),
    }


def fill_grid(
    model: Model,
    peptides: Peptides,
    rows: NDArray,
    columns: dict[str, NDArray],
    grid: IonGrid,
    settings: PredictSettings,
) -> NDArray[np.float32]:
    """Run the network for each precursor's charge, condition and energy in `columns`."""
    distinct, owners = np.unique(rows, return_inverse=True)
    intensity: NDArray[np.float32] = np.empty(grid.mz.shape, np.float32)

    def store(chosen: NDArray, output: NDArray) -> None:
        intensity[grid.offsets[chosen, None] + np.arange(output.shape[1])] = output

    examples = encode_peptides(peptides.take(distinct))
    engine = Engine.prepare(model.network, settings)
    engine.run_precursors(examples, owners, columns, store, intensity.shape[1])
    return intensity


def seen_ions(card: Card, grid: IonGrid) -> NDArray[np.bool_]:
    """Mark the possible ions of a kind and number that the model was trained on."""
    return grid.possible & (grid.number >= lowest_numbers(card.lowest_ions)[: grid.mz.shape[1]])


def base_peak_scaled(intensity: NDArray, offsets: NDArray) -> NDArray[np.float32]:
    tallest = ragged.reduce_rows(np.maximum, intensity.ravel(), offsets * intensity.shape[1])
    return intensity / np.repeat(np.maximum(tallest, np.float32(1e-30)), np.diff(offsets))[:, None]


def choose_condition(card: Card, settings: PredictSettings) -> int:
    """The named condition, or else the preferred or first one with the wanted activation."""
    names = [condition.name for condition in card.conditions]
    if settings.condition is not None and settings.condition not in names:
        raise InputError(
            f"predict.condition={settings.condition}: the fragment model has no such condition. "
            f"Choose one of {', '.join(names)}."
        )
    by_preference = sorted(
        range(len(names)), key=lambda i: names[i] != settings.preferred_condition
    )
    for index in by_preference:
        condition = card.conditions[index]
        is_named = settings.condition in (None, condition.name)
        if is_named and settings.activation in (None, condition.activation or "hcd"):
            return index
    if settings.condition is not None:
        raise InputError(
            f"predict.condition={settings.condition} is not for {settings.activation}. Leave out "
            "either it or predict.activation."
        )
    raise InputError(
        f"predict.activation={settings.activation}: this fragment model was not trained on such "
        "spectra. Leave the setting out, or use the shipped model."
    )


def energy_input(condition: Condition, energies: NDArray) -> NDArray[np.float32]:
    """What the network sees of each energy. NaN stands for the condition's usual one."""
    steps = np.zeros(len(energies))
    if condition.collision_energies:
        low, usual, high = condition.collision_energies
        steps = np.nan_to_num((np.clip(energies, low, high) - usual) / ENERGY_UNIT)
    return (condition.energy_offset + steps).astype(np.float32)


def _wanted_energies(
    condition: Condition, settings: PredictSettings, count: int, of_rows: NDArray | None
) -> NDArray[np.float64]:
    if settings.collision_energy is not None and not condition.collision_energies:
        raise InputError(
            "predict.collision_energy cannot be used: the model's spectra of this kind gave "
            "no energies. Leave it out, or fine-tune on spectra at your energy."
        )
    wanted = np.full(count, settings.collision_energy, np.float64)
    if of_rows is not None:
        wanted = np.where(np.isnan(of_rows), wanted, of_rows)
    stated = wanted[~np.isnan(wanted)]
    if len(stated) and not condition.collision_energies:
        ledger.warn(
            "The column collision_energy is not used: the model's spectra of this kind gave "
            "no energies."
        )
    elif len(stated):
        low, _, high = condition.collision_energies
        beyond = stated[(stated < low) | (stated > high)]
        if len(beyond):
            ledger.warn(
                f"The fragment model knows collision energies from {low:g} to {high:g}; "
                f"the nearest of them stands in for {beyond[0]:g}."
            )
    return wanted
