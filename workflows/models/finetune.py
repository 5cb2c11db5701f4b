"""`pepcast finetune`: tune models to a lab's instrument."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pepcast.conf.model import KINDS
from pepcast.conf.schema import Settings
from pepcast.models.store import Model, Models, load_models, model_files, save_model
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath, refuse_overwriting
from pepcast.runtime.outputs.folder import Job
from pepcast.runtime.progress import track
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.train.finetune import Tuned, finetune
from pepcast.train.inputs import TrainingInputs
from pepcast.train.kinds import LABELS, check_kind
from pepcast.train.labelled import Labelled
from pepcast.train.training import require_enough
from pepcast.workflows.jobs import as_list
from pepcast.workflows.models.output import (
    credited,
    log_folder,
    models_job,
    write_details,
)
from pepcast.workflows.models.resume import forget_tuned, tune_once


def finetune_model(
    kind: str,
    inputs: Any,
    output: StrPath,
    *,
    models: StrPath | None = None,
    fasta: Any = None,
    spectra: Any = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Tune one kind of model, such as `rt`, or `all` that there is data for.

    Returns each model's `verdict`, and its figures `before` and `after` on held-out sequences.
    Unless a paired test shows a gain, `output` gets the base model. The same call resumes a job
    that was stopped.
    """
    check_kind(kind, "all")
    resolved, base = load_settings(settings), load_models(models)
    sources, proteins, runs = as_list(inputs), as_list(fasta), as_list(spectra)
    kinds, files = KINDS if kind == "all" else (kind,), [*sources, *proteins, *runs]
    if models is not None:
        for name in kinds:
            refuse_overwriting(model_files(Path(output), name)[0], model_files(Path(models), name))
    with models_job(f"finetune {kind}", output, files, resolved, models) as job:
        with job.stage("Reading identifications"):
            identified = TrainingInputs(sources, resolved, fasta=proteins, spectra=runs, pool=True)
            sets = _usable_sets(identified, kinds)
        results = {}
        for name, data in track(sets.items(), "Tuning", len(sets), unit="model"):
            model = data.model_in(base)
            with job.stage(f"Tuning the {name} model"):
                tune = partial(_tune, model, data, sources, resolved, log_folder(output, name))
                results[name] = tune_once(job, model, files, resolved, tune)
        verdicts = [result.pop("verdict_line") for result in results.values()]
        figures = [line for result in results.values() for line in result.pop("headline")]
        job.summary |= {"headline": verdicts + figures, **results}
        carry_over(base, [name for name in KINDS if name not in sets], Path(output), job.folder)
    forget_tuned(job)
    return job.summary


def _usable_sets(identified: TrainingInputs, kinds: tuple[str, ...]) -> dict[str, Labelled]:
    sets, failures = {}, []
    for kind in kinds:
        if len(kinds) > 1 and not LABELS[kind].is_expected_in(identified):
            continue
        try:
            with ledger.recording() as record:
                data = LABELS[kind].read(identified)
                require_enough(data, identified.label)
            sets[kind] = data
        except InputError as error:
            failures.append(f"The {kind} model was not tuned. {error}")
        # Rows that only a model which is not tuned would need are no loss.
        if kind in sets or len(kinds) == 1:
            ledger.replay(record)
    if not sets:
        raise InputError(" ".join(failures))
    for failure in failures:
        ledger.warn(failure)
    return sets


def _tune(
    base: Model, data: Labelled, sources: list[Any], settings: Settings, logs: Path, job: Job
) -> None:
    tuned = finetune(base, data, settings, logs)
    model = credited(tuned.model, sources, settings) if tuned.improved else tuned.model
    save_model(model, job.folder)
    if tuned.improved:
        # These name a condition of the base.
        own = replace(settings.predict, condition=None, activation=None)
        settings = replace(settings, predict=own)
    write_details(job, model, tuned.history, tuned.test, _side_by_side(tuned), settings)
    job.summary |= {
        "verdict": tuned.verdict.grade,
        "cause": tuned.verdict.cause,
        "kept": "tuned" if tuned.improved else "base",
        "p_value": tuned.p_value,
        "only_calibrated": tuned.only_calibrated,
        "before": tuned.before,
        "after": tuned.after,
        "verdict_line": f"{tuned.verdict.in_words(data.kind)} {_decision(tuned)}",
        "headline": [
            f"{data.kind}, before: {data.in_words(tuned.before)}.",
            f"{data.kind}, after: {data.in_words(tuned.after)}, on {tuned.after['n']:,} "
            f"held-out examples (paired test of a gain: p = {tuned.p_value:.2g}).",
        ],
    }


def _side_by_side(tuned: Tuned) -> pd.DataFrame:
    names = tuned.test.shown_before
    before = tuned.comparison_before.filter(list(names)).rename(columns=names)
    return pd.concat([tuned.comparison_after, before], axis=1)


def _decision(tuned: Tuned) -> str:
    if not tuned.improved:
        decision = "Tuning showed no gain of use, so the base model is kept."
    elif tuned.only_calibrated:
        decision = "The tuned model is kept: the base, calibrated, as training added nothing."
    else:
        decision = "The tuned model is kept."
    remark = tuned.test.tuning_remark(tuned.model.card, improved=tuned.improved)
    return f"{decision} {remark}".strip()


def carry_over(base: Models, kinds: list[str], output: Path, staging: Path) -> None:
    """Copy the base folder's other models, or the output would fall back to the shipped ones."""
    if base.folder is None:
        return
    for kind in kinds:
        if model_files(base.folder, kind)[0].exists() and not model_files(output, kind)[0].exists():
            save_model(getattr(base, kind), staging)
