"""The precursor model: its two branches are trained apart, each on its own labels, and joined."""

from dataclasses import replace

import numpy as np
import torch

from pepcast.conf.schema import Settings
from pepcast.models.card import Condition
from pepcast.models.store import Model, build_network
from pepcast.train.inputs import TrainingInputs
from pepcast.train.precursors import PrecursorLabels
from pepcast.train.training import train_from_scratch
from rebuild.shared import DEEP_PHOSPHO, Rebuild, credited, is_from_ecoli

# The first is the only one with intensities. The others list each charge once.
CHARGE_FILES = [
    "identifications/hela_timstof_evidence.txt.gz",
    *(f"mobility/{name}.tsv.gz" for name in ("tryptic", "im2deep_reference", "phospho", "hla")),
    *(f"spectra/{name}.tsv.gz" for name in ("rpe1_dda", "rpe1_dia", "dilution_dia")),
]
REPEATS_OF_FIRST = 3
# ProteomeTools' set is no part: a third of its unseen peptides, and none of the seen, end in
# neither K nor R, which would teach that a protein's last peptide is never seen.
DETECTION_FILE = "detectability/sinitcyn.tsv.gz"
CREDIT = (
    "Charges from a HeLa run of pydiaid (Apache-2.0); ionmob (Teschner et al., 2023; GPL-3.0), in "
    f"part by way of MS2Rescore (Apache-2.0); IM2Deep (Apache-2.0); and {DEEP_PHOSPHO}. "
    "Detectability from Sinitcyn et al. (2023) by way of dlomix (MIT)."
)


def build(job: Rebuild) -> Model:
    return joined(charge_branch(job), detectability_branch(job))


def charge_branch(job: Rebuild) -> Model:
    settings = branch_settings(job, 6, "filters")
    data = read_labels(job, CHARGE_FILES, settings)
    repeats = np.where(data.condition == 0, REPEATS_OF_FIRST, 1)
    trained = train_from_scratch(
        data.take(np.repeat(np.arange(len(data)), repeats)), settings, job.logs
    )
    first = trained.model.card.held_out[data.names[0]]
    for count in ("n", "n_main_charge"):
        first[count] //= REPEATS_OF_FIRST
    return trained.model


def detectability_branch(job: Rebuild) -> Model:
    # The labels are noisy: validation picks the sixth epoch. Dropout and decay did not help.
    settings = branch_settings(job, 12, "charge_filters")
    data = read_labels(job, [DETECTION_FILE], settings)
    return train_from_scratch(data, settings, job.logs).model


def branch_settings(job: Rebuild, epochs: int, idle_width: str) -> Settings:
    """The branch that has no labels is made too narrow to cost time."""
    narrowed = {f"model.precursor.{idle_width}": 2}
    return job.settings(epochs=epochs, batch_size=1024, learning_rate=0.01, **narrowed)


def read_labels(job: Rebuild, files: list[str], settings: Settings) -> PrecursorLabels:
    data = PrecursorLabels.read(TrainingInputs([job.data / file for file in files], settings))
    return data.take(~is_from_ecoli(data.peptides, job.data))


def joined(charges: Model, detection: Model) -> Model:
    """The default is the mean of the sets: the first alone is too sure of other instruments."""
    card = replace(
        charges.card,
        conditions=[Condition("general"), *charges.card.conditions],
        architecture=charges.card.architecture
        | {"filters": detection.card.architecture["filters"]},
        enzyme=detection.card.enzyme,
        held_out=charges.card.held_out | detection.card.held_out,
    )
    network = build_network(card)
    network.charge.load_state_dict(charges.network.charge.state_dict())
    network.detectability.load_state_dict(detection.network.detectability.state_dict())
    with torch.no_grad():
        network.setups[0], network.setups[1:] = (
            charges.network.setups.mean(0),
            charges.network.setups,
        )
        network.setups[:, 2] = detection.network.setups[0, 2]
    model = Model(network.eval(), card, np.union1d(charges.trained_on, detection.trained_on))
    return credited(model, [*CHARGE_FILES, DETECTION_FILE], CREDIT)
