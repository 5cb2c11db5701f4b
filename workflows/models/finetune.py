"""`pepcast finetune`: tune models to a lab's instrument."""

from pathlib import Path
from typing import Any

import pandas as pd

from pepcast.models.card import KINDS
from pepcast.models.store import Models, load_models, model_files, save_model
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath, refuse_overwriting
from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.train.finetune import Tuned, finetune
from pepcast.train.labelled import Labelled
from pepcast.train.training import require_enough
from pepcast.workflows.jobs import as_list
from pepcast.workflows.models.output import (
    credited,
    in_words,
    log_folder,
    models_job,
    write_details,
)
from pepcast.workflows.models.training_data import Identified, check_kind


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
    """Tune the `cleavage`, `rt` or `fragment` model, or `all` that the inputs have data for.

    Returns each model's figures before and after, on held-out sequences. Where tuning did not
    help, `output` gets the base model.
    """
    check_kind(kind, "all")
    resolved, base = load_settings(settings), load_models(models)
    sources, proteins, runs = as_list(inputs), as_list(fasta), as_list(spectra)
    kinds = KINDS if kind == "all" else (kind,)
    for name in kinds if models is not None else ():
        refuse_overwriting(model_files(Path(output), name)[0], model_files(Path(str(models)), name))
    with models_job(f"finetune {kind}", output, [*sources, *proteins, *runs], resolved) as job:
        with job.stage("Reading identifications"):
            identified = Identified(sources, runs, resolved, pool=True)
            sets = _usable_sets(identified, kinds, proteins)
        job.summary["headline"] = []
        for name, data in sets.items():
            with job.stage(f"Tuning the {name} model"):
                tuned = finetune(getattr(base, name), data, resolved, log_folder(output, name))
            model = credited(tuned.model, sources, resolved) if tuned.improved else tuned.model
            save_model(model, job.folder)
            write_details(job, model, tuned.history, tuned.test, _side_by_side(tuned), resolved)
            job.summary["headline"] += _sentences(name, tuned)
            job.summary[name] = {
                "before": tuned.before,
                "after": tuned.after,
                "kept": "tuned" if tuned.improved else "base",
            }
        _carry_over(base, [name for name in KINDS if name not in sets], Path(output), job.folder)
    return job.summary


def _usable_sets(
    identified: Identified, kinds: tuple[str, ...], fasta: list[Any]
) -> dict[str, Labelled]:
    sets, failures = {}, []
    for kind in kinds:
        try:
            with ledger.recording() as record:
                data = identified.labelled(kind, fasta)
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


def _side_by_side(tuned: Tuned) -> pd.DataFrame:
    names = {"predicted": "before", "pearson": "pearson_before", "p_missed": "p_missed_before"}
    before = tuned.comparison_before.filter(list(names)).rename(columns=names)
    return pd.concat([tuned.comparison_after, before], axis=1)


def _sentences(kind: str, tuned: Tuned) -> list[str]:
    verdict = (
        "The tuned model is kept." if tuned.improved else "No gain, so the base model is kept."
    )
    if kind == "rt":
        own = tuned.model.card.conditions[0]
        scale = f"the unit of {own.name}" if own.rt_scale == "unknown" else own.rt_scale
        verdict += f" It predicts in {scale}."
    return [
        f"{kind}, before: {in_words(kind, tuned.before)}.",
        f"{kind}, after: {in_words(kind, tuned.after)}, on {tuned.after['n']:,} held-out "
        f"examples. {verdict}",
    ]


def _carry_over(base: Models, kinds: list[str], output: Path, staging: Path) -> None:
    """Copy the base folder's other models, or the output would fall back to the shipped ones."""
    for kind in kinds if base.folder is not None else ():
        in_base = model_files(Path(str(base.folder)), kind)[0].exists()
        if in_base and not model_files(output, kind)[0].exists():
            save_model(getattr(base, kind), staging)
