"""The networks, as the MS1 search asks for them: by rows of its peptides."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.peptides import Peptides
from pepcast.models.store import Models, load_models
from pepcast.predict.retention import condition_outputs, fit_calibration, predict_retention
from pepcast.runtime import ledger
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.store import CachedArrays

Rows = NDArray[np.int64]


@dataclass(frozen=True)
class Networks:
    """A `RetentionPredictor`, whose `ion_mobility` is a `MobilityPredictor`."""

    folder: StrPath | None
    peptides: Peptides
    settings: Settings

    def fit(self, rows: Rows, rt: NDArray, *, tune: bool) -> Callable[[Rows], NDArray]:
        if tune:
            from pepcast.train.finetune import finetune_retention

            # For so few steps, Muon costs several times as much as AdamW.
            brief = replace(
                self.settings,
                finetune=replace(self.settings.finetune, epochs=self.settings.ms1.tuning_epochs),
                train=replace(self.settings.train, optimizer="adamw"),
            )
            tuned = finetune_retention(self._models.rt, self.peptides.take(rows), rt, brief)
            if tuned.improved:
                ledger.keep("RT models tuned", 1)
                return lambda wanted: predict_retention(
                    tuned.model, self.peptides.take(wanted), brief.predict
                )
        calibration = fit_calibration(self._times(rows), rt)
        return lambda wanted: calibration(self._times(wanted))

    def ion_mobility(self, rows: Rows, charges: NDArray[np.int64]) -> NDArray[np.float64]:
        from pepcast.predict.mobility import predict_ion_mobility

        model = self._models.mobility
        return predict_ion_mobility(model, self.peptides, rows, charges, self.settings.predict)

    @cached_property
    def _models(self) -> Models:
        return load_models(self.folder)

    def _times(self, rows: Rows) -> NDArray[np.float64]:
        """The RT model's outputs. Each is predicted when it is first wanted, and then cached."""
        cached, known = self._known_times
        if len(new := np.setdiff1d(rows, known.get("rows", []))) or not known:
            times = condition_outputs(
                self._models.rt, self.peptides.take(new), self.settings.predict
            )
            times = np.concatenate([known.get("times", times[:0]), times], dtype="f4")
            order = np.argsort(new := np.concatenate([known.get("rows", new[:0]), new]))
            known.update(rows=new[order], times=times[order])
            cached.write(known)
        return known["times"][np.searchsorted(known["rows"], rows)].astype(np.float64)

    @cached_property
    def _known_times(self) -> tuple[CachedArrays, dict[str, NDArray]]:
        cached = CachedArrays("times", self._models.rt, self.peptides, self.settings.predict)
        return cached, cached.read()
