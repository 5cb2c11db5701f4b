"""What the recipes of all shipped models share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.proteome.locate import locate
from pepcast.models.store import Model, model_files, read_model, save_model
from pepcast.runtime.settings import load_settings
from pepcast.train.training import Trained

# One split by the hash of the sequence serves every set and every peptide model.
TEST_SHARE, VALIDATION_SHARE = 0.04, 0.02

DEEP_PHOSPHO = "DeepPhospho (Lou et al., Nat. Commun. 2021; MIT)"
PAN_HUMAN = "the Pan-Human library (Rosenberger et al., 2014)"
STREPTOCOCCUS = "an OpenSWATH library of S. pyogenes, by way of pyopenms_viz (BSD-3-Clause)"


@dataclass(frozen=True)
class Rebuild:
    data: Path
    output: Path
    # Holds logs, and the checkpoints from which a stopped rebuild resumes.
    logs: Path
    # The share of each model's epochs to run; under 1 for a trial.
    effort: float = 1.0

    def settings(self, *, epochs: int, **changes: Any) -> Settings:
        """Keys of `changes` are dotted settings, or those of `train` alone."""
        train = {
            "epochs": max(round(epochs * self.effort), 1),
            "patience": 1000,
            "test_share": TEST_SHARE,
            "validation_share": VALIDATION_SHARE,
        }
        return load_settings(
            {key if "." in key else f"train.{key}": v for key, v in (train | changes).items()}
        )

    def stage(self, kind: str, train: Callable[[], Trained]) -> Model:
        """A model that a recipe goes on with. It stays in the logs: delete them to train anew."""
        if not all(path.exists() for path in model_files(self.logs, kind)):
            save_model(train().model, self.logs)
        return read_model(self.logs, kind)


def is_from_ecoli(peptides: Peptides, data: Path) -> NDArray[np.bool_]:
    """E. coli tests the cleavage model and the MS1 search, so no model may know its peptides."""
    found = locate(peptides, read_fasta([data / "fasta" / "ecoli.fasta.gz"]))
    return np.isin(np.arange(len(peptides)), found.peptide)


def credited(model: Model, files: Sequence[str], credit: str) -> Model:
    names = [Path(name).name for name in files]
    return replace(model, card=replace(model.card, training_data=names, credit=credit))
