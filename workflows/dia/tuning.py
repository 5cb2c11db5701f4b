"""The models of a search from a FASTA: as given, calibrated on its hits, or tuned on them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.libraries.library import Library
from pepcast.models.store import Model, Models
from pepcast.predict.library.spectra import predict_library
from pepcast.predict.retention import RtCalibration, calibrate_retention
from pepcast.search.dia.experiment.cross_fitting import FEWEST_EXAMPLES


@dataclass(frozen=True)
class LibraryPredictor:
    """Each model is the tuned one only if that did better on held-out hits."""

    models: dict[str, Model]
    settings: Settings
    rt_calibration: RtCalibration | None = None
    # How each model that was tuned did before and after.
    figures: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, models: Models, settings: Settings) -> "LibraryPredictor":
        return cls(
            {"rt": models.rt, "fragment": models.fragment, "mobility": models.mobility}, settings
        )

    def predict(self, precursors: pd.DataFrame) -> Library:
        rt, fragment, mobility = (self.models[kind] for kind in ("rt", "fragment", "mobility"))
        table = precursors.reset_index(drop=True)
        return predict_library(table, rt, fragment, self.settings, self.rt_calibration, mobility)


def tune(examples: Library, base: LibraryPredictor) -> LibraryPredictor:
    """Tune each model for which the examples have enough."""
    # Lightning is slow to import, and many searches never get here.
    from pepcast.train.finetune import finetune_fragments, finetune_mobility, finetune_retention

    settings, trials, calibration = base.settings, {}, None
    if len(timed := _having(examples, "rt")) >= FEWEST_EXAMPLES:
        minutes = timed.precursors["rt"].to_numpy(np.float64)
        trials["rt"] = finetune_retention(base.models["rt"], timed.peptides, minutes, settings)
        calibration = calibrate_retention(
            trials["rt"].model, timed.peptides, minutes, settings.predict
        )
    if len(mobile := _having(examples, "ion_mobility")) >= FEWEST_EXAMPLES:
        charges, mobilities = (
            mobile.precursors[name].to_numpy() for name in ("charge", "ion_mobility")
        )
        trials["mobility"] = finetune_mobility(
            base.models["mobility"], mobile.peptides, charges, mobilities, settings
        )
    if len(spectra := examples.take(np.diff(examples.offsets) > 0)) >= FEWEST_EXAMPLES:
        trials["fragment"] = finetune_fragments(base.models["fragment"], spectra, settings)
        if trials["fragment"].improved:
            predict = replace(
                settings.predict, condition=None, activation=None, collision_energy=None
            )
            settings = replace(settings, predict=predict)
    figures = {
        kind: {"improved": trial.improved, "before": trial.before, "after": trial.after}
        for kind, trial in trials.items()
    }
    models = base.models | {kind: trial.model for kind, trial in trials.items()}
    return LibraryPredictor(models, settings, calibration, figures)


def _having(examples: Library, column: str) -> Library:
    return examples.take(examples.precursors[column].notna().to_numpy())
