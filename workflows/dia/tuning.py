"""Tune the models on a search's own hits, and predict the library again, cross-fitted.

A model that had learned a hit would make it look better than any decoy, even if it were false.
So each half of the sequences, with its decoys, is predicted by models tuned on the other half.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.calibration import fit_curve
from pepcast.data.libraries.library import Library
from pepcast.models.store import Model, Models
from pepcast.predict.library.spectra import predict_library
from pepcast.predict.retention import RtCalibration, calibrate_retention, own_calibration
from pepcast.search.dia.run.search import DiaResult
from pepcast.search.stats.rescore import sequence_folds
from pepcast.train.finetune import Tuned, finetune_fragments, finetune_retention

_HALVES = 2
_SHARED_TO_ALIGN = 20
_FEWEST_EXAMPLES = 50
# Below this, the run is too short a cut of the gradient to say what elutes when.
_LEAST_RT_CORRELATION = 0.7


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


def training_examples(results: dict[str, DiaResult], first: Library) -> Library:
    """Each confident precursor once, with its time in the minutes of the run with most hits.

    The times are NaN if they do not follow those of the `first` library.
    """
    parts = [
        result.evidence.examples
        for result in results.values()
        if result.evidence.examples is not None
    ]
    parts.sort(key=len, reverse=True)
    parts = [parts[0], *(_aligned(part, parts[0]) for part in parts[1:])]
    joined = Library.concat(parts)
    examples = joined.take(~joined.precursors.duplicated(["peptide", "charge"]).to_numpy())
    pairs = _paired_times(examples, first)
    eluted = not any(result.evidence.infused for result in results.values())
    if eluted and len(pairs) > 2 and pairs.corr("spearman").iloc[0, 1] >= _LEAST_RT_CORRELATION:
        return examples
    return replace(examples, precursors=examples.precursors.assign(rt=np.nan))


def cross_fitted_library(
    first: Library, examples: Library, models: Models, settings: Settings
) -> Library:
    halves, example_halves = (
        sequence_folds(library.peptides, _HALVES, settings.seed) for library in (first, examples)
    )
    # Both halves must end on one scale of time.
    timed = examples.precursors["rt"].notna().to_numpy()
    times = np.bincount(example_halves[timed], minlength=_HALVES).min() >= _FEWEST_EXAMPLES
    return Library.concat(
        [
            tune(examples.take(example_halves != half), models, settings, times=times).predict(
                first.precursors[halves == half]
            )
            for half in range(_HALVES)
        ]
    )


def tune(examples: Library, models: Models, settings: Settings, *, times: bool = True) -> Predictor:
    trials = {}
    rt_model, fragment_model, calibration = models.rt, models.fragment, own_calibration(models.rt)
    timed = examples.take(examples.precursors["rt"].notna().to_numpy())
    if times and len(timed) >= _FEWEST_EXAMPLES:
        minutes = timed.precursors["rt"].to_numpy(np.float64)
        trials["rt"] = finetune_retention(rt_model, timed.peptides, minutes, settings)
        rt_model = trials["rt"].model
        calibration = calibrate_retention(rt_model, timed.peptides, minutes, settings.predict)
    spectra = examples.take(np.diff(examples.offsets) > 0)
    if len(spectra) >= _FEWEST_EXAMPLES:
        trials["fragment"] = finetune_fragments(fragment_model, spectra, settings)
        fragment_model = trials["fragment"].model
        if trials["fragment"].improved:
            predict = replace(settings.predict, condition=None, collision_energy=None)
            settings = replace(settings, predict=predict)
    return Predictor(rt_model, fragment_model, calibration, settings, trials)


def _paired_times(library: Library, other: Library) -> pd.DataFrame:
    keys = ["peptide", "charge"]
    tables = (side.precursors[[*keys, "rt"]] for side in (library, other))
    return pd.merge(*tables, on=keys)[["rt_x", "rt_y"]].dropna()


def _aligned(examples: Library, reference: Library) -> Library:
    pairs = _paired_times(examples, reference)
    rt = np.full(len(examples), np.nan)
    if len(pairs) >= _SHARED_TO_ALIGN:
        rt = fit_curve(pairs["rt_x"], pairs["rt_y"])(examples.precursors["rt"])
    return replace(examples, precursors=examples.precursors.assign(rt=rt))
