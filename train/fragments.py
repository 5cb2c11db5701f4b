"""The fragment model's record: measured spectra."""

import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from torch import nn

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.parse_peptides import skip_problems
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys
from pepcast.data.file_kinds import advice_on_intensities
from pepcast.data.identifications.dpmscore import dpmscore_filter
from pepcast.data.libraries.library import Library
from pepcast.data.simulate.toy import toy_library
from pepcast.models import ions
from pepcast.models.batches import Examples, split_evenly
from pepcast.models.card import Card, Condition
from pepcast.models.encoding import encode_peptides, unusable_reasons
from pepcast.models.store import Model
from pepcast.predict.calibration import Calibration, fit_fragmentation
from pepcast.predict.fragments import (
    base_peak_scaled,
    choose_condition,
    energy_input,
    fill_grid,
    predict_fragments,
    seen_ions,
)
from pepcast.predict.observed_spectra import Coverage, grid_similarities, observed_grid
from pepcast.runtime.errors import InputError
from pepcast.train.fragment_loss import FragmentTask
from pepcast.train.inputs import TrainingInputs
from pepcast.train.labelled import (
    Labelled,
    TuningStart,
    untrained,
    with_peptides_seen,
)
from pepcast.train.metrics import Metrics, fragment_metrics
from pepcast.train.tuning.replay import replayed_peptides
from pepcast.train.tuning.verdict import Grading

# Similarities count the ions that nearly every library holds, so that figures are comparable.
_COMPARED_FROM_ION, _COMPARED_MZ = 3, (300.0, 1800.0)
# An absent ion was under the spectrum's smallest peak; up to this share of it, no error counts.
_FREE_SHARE_OF_SMALLEST = 0.25
_PEAKS_FOR_FULL_WEIGHT = 6
_SPECTRA_AT_ONCE = 20_000
_MIRROR_QUANTILES = (0.95, 0.75, 0.5, 0.25, 0.05)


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
    # A spectrum can gain in one figure and lose in another.
    must_not_fall = ("median_pcc", "median_spectral_angle")
    # Useless is hardly better than another peptide's spectrum.
    grading = Grading(
        "median_pcc",
        0.9,
        0.65,
        "the spectra are weak or mixed, or come from another energy or activation",
        "median_pcc",
        "the spectra hardly follow the sequences; check the identifications, and "
        "fixed_modifications",
    )
    wording = (
        "median Pearson {median_pcc:.3f} (mean {mean_pcc:.3f}), "
        "spectral angle {median_spectral_angle:.3f}"
    )
    shown_before: ClassVar = {"pearson": "pearson_before"}

    @classmethod
    def read(cls, identified: TrainingInputs) -> Self:
        libraries = {}
        for name, psms in identified.sets.items():
            usable = _with_spectra(name, psms)
            instruments = usable.precursors.groupby("instrument").indices
            if identified.by_instrument and len(instruments) > 1:
                for instrument, rows in sorted(instruments.items(), key=lambda i: -len(i[1])):
                    libraries[f"{name}/{instrument}"] = usable.take(rows)
            elif len(usable):
                libraries[name] = usable
        if not libraries:
            advice = advice_on_intensities(identified.inputs[0])
            raise InputError(
                f"{identified.label}: no peptide has fragment intensities. Give the runs with "
                f"--spectra, or use a spectral library or MaxQuant's msms.txt. {advice}".rstrip()
            )
        return cls.from_libraries(libraries)

    @classmethod
    def simulated(cls, peptides: Peptides) -> Self:
        return cls.from_libraries({"simulated": toy_library(peptides, 2)})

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

    def adapt(self, base: Model, settings: Settings) -> Model:
        network: Any = copy.deepcopy(base.network)
        index = choose_condition(base.card, settings.predict)
        start = network.condition.weight[[index]]
        network.condition = nn.Embedding.from_pretrained(start.detach(), freeze=False)
        origin = _at_energy(base.card.conditions[index], settings.predict.collision_energy)
        return replace(base, network=network, card=self._described(base.card, origin))

    def tuning_start(self, base: Model, test: Self, settings: Settings) -> TuningStart:
        """Start at the condition and the energy that fit best."""
        training, before = self, test.compare_foreign(base, settings, self)
        fit = fit_fragmentation(base, self.library, settings.predict, listed_only=self.listed_only)
        if fit is not None and fit.collision_energy is not None and fit.energy_shift is None:
            training, test = self._with_energies(np.nan), test._with_energies(np.nan)
        model = training.adapt(base, settings if fit is None else fit.applied_to(settings))
        return TuningStart(model, training, test, before, untrained(base, model))

    def with_replay(self, model: Model, settings: Settings) -> Self:
        rows, modified = replayed_peptides(self.library.peptides, model.card, settings)
        if len(rows) == 0:
            return self
        table = self.library.precursors.iloc[rows].reset_index(drop=True)
        table = table.assign(
            peptide=modified.proforma(), collision_energy=np.nan, source=len(self.coverages)
        )
        usual = replace(
            settings.predict, condition=None, activation=None, collision_energy=None, losses=True
        )
        charges = table["charge"].to_numpy()
        predicted = Library(
            table, *predict_fragments(model, modified, np.arange(len(rows)), charges, usual)
        )
        return replace(
            self,
            library=Library.concat([self.library, predicted]),
            coverages=[*self.coverages, Coverage.of(predicted)],
        )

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

    def compare_calibrated(
        self, model: Model, calibration: Calibration, settings: Settings, source: str
    ) -> pd.DataFrame:
        fit = calibration.fragmentation
        spectra = self if fit is None else self._with_energies(fit.energies_of(self._energies()))
        return spectra.compare_foreign(model, calibration.applied_to(settings), spectra)

    def metrics(self, comparison: pd.DataFrame) -> Metrics:
        return fragment_metrics(comparison)

    def errors(self, comparison: pd.DataFrame) -> NDArray[np.float64]:
        return 1 - comparison["spectral_angle"].to_numpy(np.float64)

    def details(
        self, model: Model, comparison: pd.DataFrame, settings: Settings
    ) -> dict[str, pd.DataFrame]:
        ranked = comparison["pearson"].dropna().sort_values().index.to_numpy()
        if len(ranked) == 0:
            return {"test": comparison}
        ranks = np.unique((np.array(_MIRROR_QUANTILES) * len(ranked)).astype(int))
        shown = self.take(ranked[ranks[::-1]])
        return {"test": comparison, "mirrors": shown.mirrors(model, settings)}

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

    def _with_energies(self, energies: object) -> Self:
        table = self.library.precursors.assign(collision_energy=energies)
        return replace(self, library=replace(self.library, precursors=table))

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


def _with_spectra(name: str, psms: Library) -> Library:
    reasons = unusable_reasons(psms.peptides)
    reasons[psms.precursors["charge"] < 1] = "no charge"
    peaks = psms.fragments
    plain = (peaks.intensity > 0) & (peaks.loss == 0) & (peaks.charge <= 2)
    reasons[~ragged.reduce_rows(np.logical_or, plain, psms.offsets)] = "no b or y intensities"
    skip_problems(name, psms.precursors["peptide"], reasons)
    return psms.take(reasons == "")
