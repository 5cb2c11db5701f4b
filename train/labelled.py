"""What training needs from a kind of labelled data."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys
from pepcast.models.batches import Examples
from pepcast.models.card import Card
from pepcast.models.store import Model
from pepcast.predict.retention import RtCalibration
from pepcast.train.metrics import Metrics
from pepcast.train.tasks import Task


class Adapted(NamedTuple):
    model: Model
    # Whether the base cannot predict the data at all, so that tuning must teach it anew.
    is_unlike: bool = False
    # Retention: the base model, calibrated to the data.
    calibration: RtCalibration | None = None


class Labelled(ABC):
    """Sites, times, spectra or mobilities. Each example belongs to one condition of a model."""

    kind: ClassVar[str]
    task: ClassVar[type[Task]]
    # What `groups` stands for, in messages.
    group_name: ClassVar[str] = "sequences"
    # The figure by which two models are compared, and whether more of it is better.
    criterion: ClassVar[tuple[str, bool]]

    def __len__(self) -> int:
        return len(self.keys)

    @property
    @abstractmethod
    def keys(self) -> Keys:
        """The key of each example's sequence."""

    @property
    def groups(self) -> Keys:
        """Examples with one value here stay on one side of a split."""
        return self.keys

    @abstractmethod
    def take(self, rows: NDArray) -> Self: ...

    def for_training(self, settings: Settings) -> Self:
        """Drop what should not be learned. Test data never passes through here."""
        return self

    @abstractmethod
    def new_card(self, settings: Settings) -> Card:
        """Describe a model that is to be trained on this alone."""

    @abstractmethod
    def adapt(self, base: Model, settings: Settings) -> Adapted:
        """Copy `base`, with one condition: the start for tuning it to this data."""

    @abstractmethod
    def examples(self, card: Card) -> Examples:
        """The network's inputs, and the targets that the task's loss reads."""

    def calibration_split(self) -> tuple[Self, Self]:
        """What to tune on, and what to call `calibrated` on afterwards."""
        return self, self

    def calibrated(self, model: Model, settings: Settings) -> Model:
        """Fit what the card holds beyond the weights."""
        return model

    @abstractmethod
    def compare(self, model: Model, settings: Settings) -> pd.DataFrame:
        """Set the model's prediction beside each label."""

    def compare_foreign(self, model: Model, settings: Settings, others: Self) -> pd.DataFrame:
        """Like `compare`, for a model of other conditions, which `others` may help to calibrate."""
        return self.compare(model, settings)

    @abstractmethod
    def metrics(self, comparison: pd.DataFrame) -> Metrics: ...


def with_peptides_seen(card: Card, peptides: Peptides) -> Card:
    lengths = [*card.lengths, int(np.min(peptides.lengths)), int(np.max(peptides.lengths))]
    names = {*card.modifications, *(mod.name for mod in peptides.modifications())}
    return replace(card, lengths=[min(lengths), max(lengths)], modifications=sorted(names))
