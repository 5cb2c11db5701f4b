"""Measured fragment spectra, as training data."""

import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from torch import nn

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys
from pepcast.data.identifications.dpmscore import dpmscore_filter
from pepcast.data.libraries.library import Library
from pepcast.models import ions
from pepcast.models.batches import Examples, split_evenly
from pepcast.models.card import Card, Condition
from pepcast.models.encoding import encode_peptides
from pepcast.models.store import Model
from pepcast.predict.fragments import (
    base_peak_scaled,
    choose_condition,
    energy_input,
    fill_grid,
    seen_ions,
)
from pepcast.predict.measured import Coverage, grid_similarities, observed_grid
from pepcast.train.labelled import Adapted, Labelled, with_peptides_seen
from pepcast.train.metrics import Metrics, fragment_metrics
from pepcast.train.tasks import FragmentTask

# Similarities count the ions that nearly every library holds, so that figures are comparable.
_COMPARED_FROM_ION, _COMPARED_MZ = 3, (300.0, 1800.0)
# An absent ion was under the spectrum's smallest peak; up to this share of it, no error counts.
_FREE_SHARE_OF_SMALLEST = 0.25
_PEAKS_FOR_FULL_WEIGHT = 6
_SPECTRA_AT_ONCE = 20_000


@dataclass(frozen=True)
class MeasuredSpectra(Labelled):
    """The precursors' `condition` column indexes `names`, and their `source` column `coverages`."""

    library: Library
    names: list[str]
    coverages: list[Coverage]
    # True where only the listed ions were looked for, as in the extracts of a DIA search.
    listed_only: bool = False

    kind = "fragment"
    task = FragmentTask
    criterion = ("mean_pcc", True)

    @classmethod
    def from_libraries(cls, libraries: dict[str, Library], *, listed_only: bool = False) -> Self:
        """Make each named library a condition."""
        parts = [
            replace(library, precursors=library.precursors.assign(condition=index, source=index))
            for index, library in enumerate(libraries.values())
        ]
        coverages = [Coverage.of(library) for library in parts]
        return cls(Library.concat(parts), list(libraries), coverages, listed_only)

    @cached_property
    def keys(self) -> Keys:
        return sequence_keys(self.library.peptides)

    def take(self, rows: NDArray) -> Self:
        return replace(self, library=self.library.take(rows))

    def for_training(self, settings: Settings) -> Self:
        if not settings.train.dpmscore or self.listed_only:
            return self
        # Spectra of two conditions are no replicates of each other.
        table = self.library.precursors
        table = table.assign(
            instrument=table["condition"].astype("str") + table.get("instrument", "")
        )
        return replace(self, library=dpmscore_filter(replace(self.library, precursors=table)))

    def new_card(self, settings: Settings) -> Card:
        card = Card(self.kind, asdict(settings.model.fragment), [], encoding="analogues")
        return self._described(card, Condition("", activation=settings.predict.activation))

    def adapt(self, base: Model, settings: Settings) -> Adapted:
        network: Any = copy.deepcopy(base.network)
        index = choose_condition(base.card, settings.predict)
        start = network.condition.weight[[index]]
        network.condition = nn.Embedding.from_pretrained(start.detach(), freeze=False)
        origin = _at_energy(base.card.conditions[index], settings.predict.collision_energy)
        return Adapted(replace(base, network=network, card=self._described(base.card, origin)))

    def examples(self, card: Card) -> Examples:
        blocks = [self.take(rows) for rows in split_evenly(np.arange(len(self)), _SPECTRA_AT_ONCE)]
        observed = np.concatenate([b.observed(losses=True)[1].astype(np.float16) for b in blocks])
        inputs = encode_peptides(self.library.peptides)
        smallest = np.where(observed > 0, observed, 1).min(axis=1).astype(np.float32)
        floor = ragged.reduce_rows(np.minimum, smallest, inputs.offsets) * _FREE_SHARE_OF_SMALLEST
        plain = (observed[:, : ions.PLAIN_COLUMNS] > 0).sum(axis=1)
        weight = ragged.reduce_rows(np.add, plain, inputs.offsets) / _PEAKS_FOR_FULL_WEIGHT
        return replace(
            inputs, per_residue=inputs.per_residue | {"observed": observed}
        ).with_columns(
            floor=floor * np.float32(not self.listed_only),
            weight=np.minimum(weight, 1).astype(np.float32),
            **self._setting(card, self._column("condition")),
        )

    def compare(self, model: Model, settings: Settings) -> pd.DataFrame:
        return self._compare(model, settings, self._column("condition"))

    def compare_foreign(self, model: Model, settings: Settings, others: Self) -> pd.DataFrame:
        condition = choose_condition(model.card, settings.predict)
        return self._compare(model, settings, np.full(len(self), condition))

    def metrics(self, comparison: pd.DataFrame) -> Metrics:
        return fragment_metrics(comparison)

    def mirrors(self, model: Model, settings: Settings) -> pd.DataFrame:
        """List the observed and predicted intensity of each ion, for plots."""
        conditions = np.minimum(self._column("condition"), len(model.card.conditions) - 1)
        grid, observed, predicted = self._side_by_side(model, settings, conditions)
        shown = (observed >= 0) & seen_ions(model.card, grid)
        peaks, offsets = grid.fragments(observed, shown)
        table = self.library.precursors.loc[ragged.row_of_each(offsets), ["peptide", "charge"]]
        labels = [
            f"{chr(ion)}{number}{'+' * charge * (charge > 1)}"
            for ion, number, charge in zip(
                peaks.ion, peaks.number, peaks.charge.tolist(), strict=True
            )
        ]
        predicted = base_peak_scaled(predicted * shown, grid.offsets)[shown]
        return table.assign(
            label=labels, mz=peaks.mz, observed=peaks.intensity, predicted=predicted
        )

    def observed(self, *, losses: bool) -> tuple[ions.IonGrid, NDArray[np.float32]]:
        coverages = None if self.listed_only else self.coverages
        return observed_grid(self.library, coverages, self._column("source"), losses=losses)

    def _column(self, name: str) -> NDArray[np.int64]:
        return np.array(self.library.precursors[name], np.int64)

    def _energies(self) -> NDArray[np.float64]:
        column = self.library.precursors.get("collision_energy")
        return np.full(len(self), np.nan) if column is None else np.array(column, np.float64)

    def _described(self, card: Card, origin: Condition) -> Card:
        """Give the card this data's conditions, each of which starts out as `origin`."""
        conditions = []
        for index, name in enumerate(self.names):
            energies = self._energies()[(self._column("condition") == index)]
            spread = _energy_spread(energies[np.isfinite(energies)], origin)
            conditions.append(replace(origin, name=name, collision_energies=spread))
        lowest = np.min(
            [c.lowest for c in self.coverages] + [ions.lowest_numbers(card.lowest_ions)], 0
        )
        named = zip(ions.COLUMN_NAMES, lowest.tolist(), strict=True)
        return replace(
            with_peptides_seen(card, self.library.peptides),
            conditions=conditions,
            charges=sorted({*card.charges, *np.unique(self._column("charge")).tolist()}),
            lowest_ions={name: number for name, number in named if number != ions.NEVER},
        )

    def _setting(
        self, card: Card, conditions: NDArray, unstated: float | None = None
    ) -> dict[str, NDArray]:
        """A spectrum with no energy takes `unstated`, or else its condition's usual one."""
        energy, stated = np.zeros(len(self), np.float32), self._energies()
        if unstated is not None:
            stated[np.isnan(stated)] = unstated
        for index, condition in enumerate(card.conditions):
            own = conditions == index
            energy[own] = energy_input(condition, stated[own])
        return {"charge": self._column("charge"), "condition": conditions, "energy": energy}

    def _side_by_side(
        self, model: Model, settings: Settings, conditions: NDArray
    ) -> tuple[ions.IonGrid, NDArray, NDArray]:
        grid, observed = self.observed(losses=False)
        setting = self._setting(model.card, conditions, settings.predict.collision_energy)
        rows = np.arange(len(self))
        predicted = fill_grid(model, self.library.peptides, rows, setting, grid, settings.predict)
        return grid, observed, predicted * seen_ions(model.card, grid)

    def _compare(self, model: Model, settings: Settings, conditions: NDArray) -> pd.DataFrame:
        tables = []
        for rows in split_evenly(np.arange(len(self)), _SPECTRA_AT_ONCE):
            block = self.take(rows)
            grid, observed, predicted = block._side_by_side(model, settings, conditions[rows])
            counted = (grid.mz >= _COMPARED_MZ[0]) & (grid.mz <= _COMPARED_MZ[1])
            counted &= grid.number >= _COMPARED_FROM_ION
            table = grid_similarities(grid, observed, predicted, counted)
            table["pearson_all_ions"] = grid_similarities(grid, observed, predicted)["pearson"]
            tables.append(table)
        return pd.concat(tables, ignore_index=True).assign(
            peptide=self.library.precursors["peptide"],
            charge=self._column("charge"),
            condition=np.array(self.names, object)[self._column("condition")],
        )


def _at_energy(condition: Condition, energy: float | None) -> Condition:
    """The same condition, with `energy` as its usual one."""
    if energy is None or not condition.collision_energies:
        return condition
    low, _, high = condition.collision_energies
    return replace(
        condition,
        collision_energies=[low, float(np.clip(energy, low, high)), high],
        energy_offset=float(energy_input(condition, np.array([energy]))[0]),
    )


def _energy_spread(stated: NDArray, origin: Condition) -> list[float]:
    """The lowest, usual and highest energy, on the scale of the `stated` ones if there are any.

    What a base model knows of energies around its usual one holds around the new usual one.
    """
    if not len(stated):
        return list(origin.collision_energies)
    low, usual, high = np.quantile(stated, [0, 0.5, 1]).tolist()
    if origin.collision_energies:
        below, middle, above = origin.collision_energies
        low, high = min(low, usual + below - middle), max(high, usual + above - middle)
    return [low, usual, high]
