"""A model and its data, for the user's own Lightning Trainer."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from torch import nn

from pepcast.conf.model import KINDS
from pepcast.conf.schema import Settings
from pepcast.models.store import Model, load_models, save_model
from pepcast.predict.cpu_tuning import keep_freed_memory
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.train.finetune import begin_tuning, tuning_schedule
from pepcast.train.inputs import TrainingInputs
from pepcast.train.kinds import LABELS, check_kind
from pepcast.train.labelled import Labelled
from pepcast.train.loop.data_module import ExampleModule
from pepcast.train.loop.standalone_module import StandaloneModule
from pepcast.train.splits import short_keys
from pepcast.train.training import require_enough
from pepcast.workflows.jobs import as_list, file_job
from pepcast.workflows.models.finetune import carry_over
from pepcast.workflows.models.output import (
    credited,
    models_job,
    write_details,
)


def lightning_parts(
    kind: str,
    inputs: Any,
    models: StrPath | None = None,
    settings: SettingsLike = None,
    *,
    fasta: Any = None,
    spectra: Any = None,
) -> tuple[StandaloneModule, ExampleModule]:
    """A LightningModule and a LightningDataModule, for `Trainer().fit(module, data)`.

    The module starts where `finetune_model` does: from the model in `models`, or the shipped one,
    calibrated to the inputs. `finetune.test_share` of the sequences are the validation set.
    `module.save(folder)` writes a folder of models.
    """
    check_kind(kind)
    resolved = load_settings(settings)
    sources, proteins, runs = as_list(inputs), as_list(fasta), as_list(spectra)
    with file_job(None, [*sources, *proteins, *runs], command="lightning_parts", settings=resolved):
        identified = TrainingInputs(sources, resolved, fasta=proteins, spectra=runs, pool=True)
        data = LABELS[kind].read(identified)
        require_enough(data, identified.label)
        base = data.model_in(load_models(models))
        start, calibrants = begin_tuning(base, data, resolved)
    keep_freed_memory()
    seen = np.union1d(base.trained_on, short_keys(start.training.keys))
    model = credited(replace(start.model, trained_on=seen), sources, resolved)
    schedule = tuning_schedule(len(start.training), resolved, anew=start.is_unlike)
    saver = _Saver(model, calibrants, start.test, models, resolved)
    module = StandaloneModule(start.training.task(model.network, schedule), saver).train()
    learned, watched = (part.examples(model.card) for part in (start.training, start.test))
    return module, ExampleModule(learned, watched, schedule.batch_size, resolved.seed)


@dataclass(frozen=True)
class _Saver:
    start: Model
    calibrants: Labelled
    validation: Labelled
    base_folder: StrPath | None
    settings: Settings

    def __call__(self, network: nn.Module, history: pd.DataFrame, folder: StrPath) -> None:
        kind = self.validation.kind
        # These name a condition of the base.
        own = replace(self.settings.predict, condition=None, activation=None)
        settings = replace(self.settings, predict=own)
        with models_job(f"finetune {kind}", folder, [], settings, self.base_folder) as job:
            model = self.calibrants.calibrated(replace(self.start, network=network), settings)
            comparison = self.validation.compare(model, settings)
            figures = self.validation.metrics(comparison)
            held_out = {model.card.conditions[0].name: figures}
            model = replace(model, card=replace(model.card, held_out=held_out, cross_validation=[]))
            save_model(model, job.folder)
            others = [name for name in KINDS if name != kind]
            carry_over(load_models(self.base_folder), others, Path(folder), job.folder)
            write_details(job, model, history, self.validation, comparison, settings)
            job.summary["headline"] = [
                f"{kind}, trained from Python: {self.validation.in_words(figures)}, on "
                f"{figures['n']:,} validation examples."
            ]
