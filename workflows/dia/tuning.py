"""Fit the models of a search from a FASTA to its hits, as far as that pays."""

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pepcast.conf.library import LibrarySettings
from pepcast.data import ragged
from pepcast.data.libraries.library import Library
from pepcast.predict.calibration import fit_fragmentation
from pepcast.predict.calibration.fragmentation import Fragmentation
from pepcast.predict.retention import calibrate_retention
from pepcast.search.dia.experiment.cross_fitting import FEWEST_EXAMPLES, examples_for_each_half
from pepcast.workflows.dia.predicted import LibraryPredictor

if TYPE_CHECKING:
    from pepcast.train.finetune import Tuned

# Coarse, so that the runs of one method agree on an energy, and share their cached predictions.
_ENERGY_STEP = 2.0
# The most intense hits judge a model's spectra, as the others' are mostly noise.
_INTENSE_HITS = 200
# No training is tried on a model that is this good already: its SD as a share of the gradient, and
# its median Pearson correlation.
_GOOD_TIME_ERROR, _GOOD_PEARSON = 0.02, 0.93
# Training pays if it takes this share off the mean error on held-out hits.
_LEAST_GAIN = 0.05

# For each kind of model that was trained: how it did on held-out hits, before and after.
Figures = dict[str, dict[str, Any]]


def with_library_ions(examples: Library, settings: LibrarySettings) -> Library:
    """The short ions that no library holds are shared by many peptides, and would mislead."""
    peaks = examples.fragments
    wanted = (peaks.mz >= settings.min_fragment_mz) & (peaks.mz <= settings.max_fragment_mz)
    return examples.keep_fragments(wanted & (peaks.number >= settings.min_fragment_number))


def fit_energy(base: LibraryPredictor, examples: Library) -> Fragmentation | None:
    signal = ragged.reduce_rows(np.add, examples.fragments.intensity, examples.offsets)
    intense = examples.take(np.argsort(-signal, kind="stable")[:_INTENSE_HITS])
    # A weak hit lacks its minor ions. Read as small, they favour whichever condition is sparse.
    model, settings = base.models["fragment"], base.settings.predict
    return fit_fragmentation(model, intense, settings, listed_only=True, step=_ENERGY_STEP)


def with_times_calibrated(base: LibraryPredictor, examples: Library) -> LibraryPredictor:
    timed = _examples_of("rt", examples)
    if "rt" not in base.models or len(timed) < FEWEST_EXAMPLES:
        return base
    minutes = timed.precursors["rt"].to_numpy(np.float64)
    fit = calibrate_retention(base.models["rt"], timed.peptides, minutes, base.settings.predict)
    return replace(base, rt_calibration=fit)


def kinds_with_room(base: LibraryPredictor, examples: Library, pearson: float) -> list[str]:
    """The models that are far enough off the hits to be worth a trial. None has seen them."""
    kinds = ["mobility"] * ("mobility" in base.models) + ["fragment"] * (pearson < _GOOD_PEARSON)
    if base.rt_calibration is not None:
        first, last = examples.precursors["rt"].quantile([0.01, 0.99])
        kinds += ["rt"] * bool(base.rt_calibration.curve.spread > _GOOD_TIME_ERROR * (last - first))
    return kinds


def cross_tuned(
    base: LibraryPredictor, examples: Library, kinds: Collection[str]
) -> tuple[list[LibraryPredictor], Figures]:
    """A predictor for each half of the sequences, tuned on the other; none if no tuning pays."""
    halves = examples_for_each_half(examples, base.settings.seed)
    tuned: dict[str, list[Tuned]] = {}
    figures: Figures = {}
    for kind in kinds:
        if min(len(_examples_of(kind, half)) for half in halves) < FEWEST_EXAMPLES:
            continue
        first = _train(kind, base, halves[0])
        if _pays(first):
            second = _train(kind, base, halves[1])
            # Only a tuned model gives mobilities on the runs' scale, and the halves must agree.
            if second.improved or kind != "mobility":
                tuned[kind] = [first, second]
        figures[kind] = {"improved": kind in tuned, "before": first.before, "after": first.after}
    predictors = [
        _with_models(base, {kind: both[number] for kind, both in tuned.items()}, half)
        for number, half in enumerate(halves if tuned else [])
    ]
    return predictors, figures


def tuned_on_all(
    base: LibraryPredictor, examples: Library, kinds: Collection[str]
) -> LibraryPredictor:
    """For other runs: it has learned all the hits of these, and so would favour them."""
    models = {kind: _train(kind, base, examples).model for kind in kinds}
    return replace(base, models=base.models | models)


def _train(kind: str, base: LibraryPredictor, examples: Library) -> "Tuned":
    # Lightning is slow to import, and many searches never get here.
    from pepcast.train.finetune import finetune_fragments, finetune_mobility, finetune_retention

    model, own = base.models[kind], _examples_of(kind, examples)
    if kind == "fragment":
        return finetune_fragments(model, own, base.settings)
    table = own.precursors
    if kind == "rt":
        return finetune_retention(model, own.peptides, table["rt"].to_numpy(), base.settings)
    charges, mobilities = table["charge"].to_numpy(), table["ion_mobility"].to_numpy()
    return finetune_mobility(model, own.peptides, charges, mobilities, base.settings)


def _pays(trial: "Tuned") -> bool:
    before, after = (
        np.nanmean(trial.test.errors(comparison))
        for comparison in (trial.comparison_before, trial.comparison_after)
    )
    return trial.improved and not trial.only_calibrated and after <= (1 - _LEAST_GAIN) * before


def _with_models(
    base: LibraryPredictor, trials: dict[str, "Tuned"], examples: Library
) -> LibraryPredictor:
    tuned = replace(base, models=base.models | {kind: t.model for kind, t in trials.items()})
    if "fragment" in trials and trials["fragment"].improved:
        own = replace(base.settings.predict, condition=None, activation=None, collision_energy=None)
        tuned = replace(tuned, settings=replace(base.settings, predict=own))
    return with_times_calibrated(tuned, examples) if "rt" in trials else tuned


def _examples_of(kind: str, examples: Library) -> Library:
    if kind == "fragment":
        return examples.take(np.diff(examples.offsets) > 0)
    column = examples.precursors["rt" if kind == "rt" else "ion_mobility"]
    return examples.take(column.notna().to_numpy())
