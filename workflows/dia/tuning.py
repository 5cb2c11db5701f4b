"""Tune the models on a search's own hits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.libraries.library import Library
from pepcast.models.store import Model, Models
from pepcast.predict.library.spectra import predict_library
from pepcast.predict.retention import RtCalibration, calibrate_retention, own_calibration
from pepcast.search.dia.experiment.cross_fitting import FEWEST_EXAMPLES
from pepcast.train.finetune import Tuned, finetune_fragments, finetune_retention


@dataclass(frozen=True)
class Predictor:
    """Each model is the tuned one only if that did better on held-out hits."""

    rt: Model
    fragment: Model
    calibration: RtCalibration
    settings: Settings
    trials: dict[str, Tuned]

    def predict(self, precursors: pd.DataFrame) -> Library:
        table = precursors.reset_index(drop=True)
        return predict_library(table, self.rt, self.fragment, self.settings, self.calibration)

    def figures(self) -> dict[str, Any]:
        return {
            kind: {"improved": trial.improved, "before": trial.before, "after": trial.after}
            for kind, trial in self.trials.items()
        }


def tune(examples: Library, models: Models, settings: Settings, *, times: bool = True) -> Predictor:
    trials = {}
    rt_model, fragment_model, calibration = models.rt, models.fragment, own_calibration(models.rt)
    timed = examples.take(examples.precursors["rt"].notna().to_numpy())
    if times and len(timed) >= FEWEST_EXAMPLES:
        minutes = timed.precursors["rt"].to_numpy(np.float64)
        trials["rt"] = finetune_retention(rt_model, timed.peptides, minutes, settings)
        rt_model = trials["rt"].model
        calibration = calibrate_retention(rt_model, timed.peptides, minutes, settings.predict)
    spectra = examples.take(np.diff(examples.offsets) > 0)
    if len(spectra) >= FEWEST_EXAMPLES:
        trials["fragment"] = finetune_fragments(fragment_model, spectra, settings)
        fragment_model = trials["fragment"].model
        if trials["fragment"].improved:
            predict = replace(settings.predict, condition=None, collision_energy=None)
            settings = replace(settings, predict=predict)
    return Predictor(rt_model, fragment_model, calibration, settings, trials)
