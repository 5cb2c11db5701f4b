"""What `train` and `finetune` leave in a folder of models, and how they put figures in words."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.tables.read import source_name
from pepcast.data.tables.write import write_table
from pepcast.models.encoding import ATOM_FEATURES, encode_windows
from pepcast.models.store import Model
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.folder import Job
from pepcast.train.cleavage import Sites
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.labelled import Labelled
from pepcast.train.loop.fit import is_main_process
from pepcast.train.metrics import Metrics
from pepcast.workflows.jobs import folder_job

_MOST_POINTS = 20_000
_MIRROR_QUANTILES = (0.95, 0.75, 0.5, 0.25, 0.05)


@contextmanager
def models_job(
    command: str, output: StrPath, inputs: Sequence[Any], settings: Settings
) -> Iterator[Job]:
    """A job that adds to a folder of models. Under DDP, only the first process writes to it."""
    with tempfile.TemporaryDirectory() as nowhere:
        target = output if is_main_process() else nowhere
        with folder_job(command, target, inputs, settings, update=True) as job:
            yield job


def log_folder(output: StrPath, kind: str) -> Path:
    return Path(output) / "logs" / kind


def credited(model: Model, inputs: Sequence[Any], settings: Settings) -> Model:
    """Add the names of the inputs, and the credit for them, to the card."""
    names = [Path(source_name(source)).name for source in inputs]
    credit = f"{model.card.credit} {settings.train.credit}".strip()
    card = replace(model.card, training_data=[*model.card.training_data, *names], credit=credit)
    return replace(model, card=card)


def in_words(kind: str, figures: Metrics) -> str:
    if kind == "rt":
        return (
            f"Δt95 {figures['delta_t95']:.1%} of the time span, mean error {figures['mae']:.3g}, "
            f"Pearson {figures['pearson']:.4f}"
        )
    if kind == "fragment":
        return (
            f"median Pearson {figures['median_pcc']:.3f} (mean {figures['mean_pcc']:.3f}), "
            f"spectral angle {figures['median_spectral_angle']:.3f}"
        )
    return f"AUC {figures['auc']:.3f}, MCC {figures['mcc']:.3f}, Brier score {figures['brier']:.4f}"


def write_details(
    job: Job,
    model: Model,
    history: pd.DataFrame,
    test: Labelled,
    comparison: pd.DataFrame,
    settings: Settings,
) -> None:
    """Write the tables that the report of one model is drawn from."""
    tables = {"history": history, "embedding": _embedding(model)}
    if isinstance(test, Sites):
        tables["feature_maps"] = _feature_maps(model, test)
    elif isinstance(test, MeasuredSpectra):
        ranked = comparison["pearson"].dropna().sort_values().index.to_numpy()
        places = np.unique((np.array(_MIRROR_QUANTILES) * len(ranked)).astype(int))
        if len(ranked):
            tables["mirrors"] = test.take(ranked[places[::-1]]).mirrors(model, settings)
    else:
        # Times of several conditions share no axis.
        own = comparison["condition"] == model.card.conditions[0].name
        comparison = comparison[own] if own.any() else comparison
    tables["test"] = comparison.iloc[:: len(comparison) // _MOST_POINTS + 1]
    for name, table in tables.items():
        write_table(table, job.details / f"{test.kind}_{name}.parquet")


@torch.no_grad()
def _embedding(model: Model) -> pd.DataFrame:
    """The first two principal components of the amino acids' embeddings."""
    network: Any = model.network
    letters = torch.arange(len(AMINO_ACIDS))
    if model.card.kind == "cleavage":
        vectors = network.letter(letters).numpy()
    else:
        vectors = network.embedding.table(letters, torch.zeros(len(letters), ATOM_FEATURES)).numpy()
    left, sizes, _ = np.linalg.svd(vectors - vectors.mean(axis=0), full_matrices=False)
    x, y = np.pad(left * sizes, ((0, 0), (0, 1)))[:, :2].T
    return pd.DataFrame({"residue": list(AMINO_ACIDS), "x": x, "y": y})


@torch.no_grad()
def _feature_maps(model: Model, sites: Sites) -> pd.DataFrame:
    """The BiLSTM's mean activation at each position, for missed and for cut sites."""
    network: Any = model.network
    examples, tables = encode_windows(sites.windows), []
    for missed in np.unique(sites.missed > 0.5):
        rows = np.flatnonzero((sites.missed > 0.5) == missed)[:1000]
        means = network.feature_maps(examples.batch(rows)).mean(dim=0).numpy()
        position, unit = np.indices(means.shape).reshape(2, -1)
        columns = {"position": position, "unit": unit, "activation": means.ravel()}
        tables.append(pd.DataFrame({"missed": missed, **columns}))
    return pd.concat(tables)
