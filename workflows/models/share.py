"""Pack a folder's models for someone else."""

import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from pepcast.models.archive import pack
from pepcast.models.card import Card, Condition
from pepcast.models.store import Model, load_models, save_model
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath, atomic_path
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.jobs import file_job

# The folders of a path on any system, but not those of a web address.
_FOLDERS = re.compile(r"^(?:[A-Za-z]:|~)?[/\\].*[/\\]|(?<!\S)(?:[A-Za-z]:|~)?[/\\]\S*[/\\]")


def share_models(
    models: StrPath, output: StrPath, *, settings: SettingsLike = None
) -> dict[str, Any]:
    """Write the weights and cards of a folder as a zip, which any `models` argument takes.

    Spectra, logs, paths and the record of the peptides that they were trained on stay behind.
    """
    if Path(output).suffix.lower() != ".zip":
        raise InputError(f"{output}: models are shared as a zip file. End the name in .zip.")
    with file_job(output, [models], command="share", settings=load_settings(settings)):
        own, shipped = load_models(models), load_models()
        with TemporaryDirectory() as scratch, atomic_path(output) as path:
            for kind in own.own_kinds:
                save_model(_for_others(getattr(own, kind), getattr(shipped, kind)), scratch)
            pack(sorted(Path(scratch).iterdir()), path)
    return {
        "headline": [f"Packed these models in {output}: {', '.join(own.own_kinds)}."],
        "output": str(output),
        "models": own.own_kinds,
    }


def _for_others(model: Model, shipped: Model) -> Model:
    """The hashes of a lab's peptides would give those away, to anyone who hashes a proteome."""
    is_tuned = np.isin(shipped.trained_on, model.trained_on).all()
    seen = shipped.trained_on if is_tuned else shipped.trained_on[:0]
    return replace(model, card=_without_folders(model.card), trained_on=seen)


def _without_folders(value: Any) -> Any:
    if isinstance(value, Card | Condition):
        return replace(value, **_without_folders(vars(value)))
    if isinstance(value, dict):
        return {_without_folders(key): _without_folders(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_without_folders, value))
    return _FOLDERS.sub("", value) if isinstance(value, str) else value
