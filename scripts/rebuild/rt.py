"""The RT model: one that knows plain and phosphorylated peptides learns further modifications."""

import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.peptides import Peptides
from pepcast.models.card import Condition
from pepcast.models.encoding import ATOM_FEATURES, CHANGE_FEATURES, LETTERS
from pepcast.models.store import Model, build_network, model_files, read_model
from pepcast.predict.retention import condition_outputs
from pepcast.train.inputs import TrainingInputs
from pepcast.train.labelled import with_peptides_seen
from pepcast.train.loop.fit import fit
from pepcast.train.retention import RetentionTask, RetentionTimes
from pepcast.train.splits import short_keys, three_way
from pepcast.train.tasks import Schedule
from pepcast.train.training import figures_by_condition
from rebuild.shared import DEEP_PHOSPHO, PAN_HUMAN, TEST_SHARE, VALIDATION_SHARE, Rebuild, credited

# Each file and the scale of its times. The first is the default; the first five are the base's.
SCALES = {
    "rt/pan_human.tsv.gz": "iRT",
    "rt/rpe1_phospho.tsv.gz": "iRT",
    "rt/proteometools.tsv.gz": "iRT",
    "spectra/dilution_dia.tsv.gz": "iRT",
    "spectra/u2os_dia.tsv.gz": "iRT",
    "rt/proteometools_minutes.tsv.gz": "minutes",
    "rt/proteometools_modified.tsv.gz": "minutes",
    "rt/tmt.tsv.gz": "minutes",
}
CREDIT = (
    f"Times from {PAN_HUMAN} by way of DeepLC (Apache-2.0); {DEEP_PHOSPHO}; ProteomeTools by way "
    "of dlomix (MIT), ProteomicsML (CC BY 4.0) and DeepLC; and quantms.io (Apache-2.0)."
)
# The small sets, which alone hold most modifications, are repeated in an epoch.
REPEATS = {"proteometools_modified": 8, "tmt": 4}
# Training starts from the RT weights of this commit, which its own rebuild script made.
BASE_COMMIT = "67dcbc7"


def build(job: Rebuild) -> Model:
    settings = job.settings(epochs=2)
    times, base = read_times(job.data, settings), base_model(job.logs / "base")
    parts = three_way(times.groups, VALIDATION_SHARE, TEST_SHARE)
    if np.isin(short_keys(times.keys[parts != "train"]), base.trained_on).any():
        raise SystemExit("The base model was trained on sequences that are held out here.")
    training, test = times.take(parts == "train"), times.take(parts == "test")
    model = extended(base, training, settings)
    schedule = Schedule(
        settings.train.epochs, 384, 0.0008, 0.1, muon=True, seed=settings.seed, patience=None
    )
    examples = repeated(training).examples(model.card)
    fit(RetentionTask(model.network, schedule), examples, None, settings.trainer, job.logs)
    model.card.held_out = figures_by_condition(test, test.compare(model, settings))
    return credited(model, list(SCALES), CREDIT)


def read_times(data: Path, settings: Settings) -> RetentionTimes:
    times = RetentionTimes.read(TrainingInputs([data / file for file in SCALES], settings))
    conditions = [
        Condition(condition.name, rt_scale=scale)
        for condition, scale in zip(times.conditions, SCALES.values(), strict=True)
    ]
    # The Pan-Human times are iRT times 60.
    rt = np.where(times.condition == 0, times.rt / 60, times.rt)
    return replace(times, rt=rt, conditions=conditions)


def repeated(times: RetentionTimes) -> RetentionTimes:
    repeats = np.array([REPEATS.get(condition.name, 1) for condition in times.conditions])
    return times.take(np.repeat(np.arange(len(times)), repeats[times.condition]))


def base_model(folder: Path) -> Model:
    folder.mkdir(parents=True, exist_ok=True)
    for path in model_files(folder, "rt"):
        command = ["git", "show", f"{BASE_COMMIT}:models/weights/{path.name}"]
        path.write_bytes(subprocess.check_output(command, cwd=Path(__file__).parent))
    return read_model(folder, "rt")


def extended(base: Model, times: RetentionTimes, settings: Settings) -> Model:
    """Give `base` the chemical encoding and more conditions. Plain peptides keep their times."""
    known = len(base.card.conditions)
    further = [
        with_line(times.conditions[index], times.take(times.condition == index), base, settings)
        for index in range(known, len(times.conditions))
    ]
    card = replace(base.card, conditions=base.card.conditions + further, encoding="chemistry")
    network, weights = build_network(card), base.network.state_dict()
    entry = "embedding.chemistry.0.weight"
    weights[entry] = F.pad(weights[entry], (0, CHANGE_FEATURES))
    # The further conditions start as the default.
    rows = [*range(known), *[0] * len(further)]
    for name in ("departure.weight", "departure.bias"):
        weights[name] = weights[name][rows]
    network.load_state_dict(weights)
    bare = torch.arange(LETTERS), torch.zeros(LETTERS, ATOM_FEATURES)
    old, new = base.network.embedding, network.embedding
    with torch.no_grad():
        new.letter.weight += old.table(*bare) - new.table(*bare)
    trained_on = np.union1d(base.trained_on, short_keys(times.keys))
    return Model(network, with_peptides_seen(card, times.peptides), trained_on)


def with_line(
    condition: Condition, times: RetentionTimes, base: Model, settings: Settings
) -> Condition:
    """Match the median and spread of the base's outputs for the bare sequences to the times'."""
    times = times.take(np.arange(0, len(times), len(times) // 3000 + 1))
    bare = Peptides.unmodified(times.peptides.residues, times.peptides.offsets)
    outputs = condition_outputs(base, bare, settings.predict)[:, 0]
    slope = float(np.std(times.rt) / np.std(outputs))
    at_zero = float(np.median(times.rt - slope * outputs))
    return replace(condition, outputs=[-1.0, 1.0], values=[at_zero - slope, at_zero + slope])
