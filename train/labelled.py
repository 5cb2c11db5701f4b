"""The record of a kind of model: its labelled data, and how it is trained, tuned and judged."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.chemistry.sequence_keys import Keys
from pepcast.models.batches import Examples
from pepcast.models.card import Card
from pepcast.models.store import Model, Models
from pepcast.predict.calibration import Calibration
from pepcast.train.inputs import TrainingInputs
from pepcast.train.metrics import Metrics
from pepcast.train.tasks import Task
from pepcast.train.tuning.replay import replayed_peptides
from pepcast.train.tuning.verdict import Grading, Verdict


class TuningStart(NamedTuple):
    # A copy of the base with one condition, to be trained in place.
    model: Model
    training: "Labelled"
    test: "Labelled"
    # The base on the test data, as a user has it without tuning.
    before: pd.DataFrame
    # The base with the calibration built in, where that is a gain in itself.
    calibrated: Model | None = None
    # Whether the base cannot predict the data at all, so that tuning must teach it anew.
    is_unlike: bool = False


class Labelled(ABC):
    """Examples with their labels. Each belongs to one condition of a model."""

    kind: ClassVar[str]
    task: ClassVar[type[Task]]
    # The figure by which two models are compared, and whether more of it is better.
    criterion: ClassVar[tuple[str, bool]]
    # Further figures, of which a better model has no less.
    must_not_fall: ClassVar[tuple[str, ...]] = ()
    # The figures in words, as a template for `str.format`.
    wording: ClassVar[str]
    # Columns of the base's comparison that the report of tuning shows, and their names there.
    shown_before: ClassVar[dict[str, str]] = {"predicted": "before"}
    # What `groups` stands for, in messages.
    group_name: ClassVar[str] = "sequences"

    # The data.

    @classmethod
    @abstractmethod
    def read(cls, identified: TrainingInputs) -> Self:
        """Take the labels from a lab's files. Raises InputError if they hold none."""

    @classmethod
    def is_expected_in(cls, identified: TrainingInputs) -> bool:
        """Whether `finetune all` should try this model, and warn if it cannot be tuned."""
        return True

    @classmethod
    @abstractmethod
    def simulated(cls, peptides: Peptides) -> Self:
        """Toy labels for peptides of `encoding.WINDOW` residues, to try a device with."""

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

    # Training.

    def for_training(self, settings: Settings) -> Self:
        """Drop what should not be learned. Test data never passes through here."""
        return self

    @abstractmethod
    def new_card(self, settings: Settings) -> Card:
        """Describe a model that is to be trained on this alone."""

    @abstractmethod
    def examples(self, card: Card) -> Examples:
        """The network's inputs, and the targets that the task's loss reads."""

    def calibration_split(self) -> tuple[Self, Self]:
        """What to tune on, and what to call `calibrated` on afterwards."""
        return self, self

    def calibrated(self, model: Model, settings: Settings) -> Model:
        """Fit what the card holds beyond the weights."""
        return model

    # Tuning.

    def model_in(self, models: Models) -> Model:
        """The model that predicts this data."""
        return getattr(models, self.kind)

    @abstractmethod
    def adapt(self, base: Model, settings: Settings) -> Model:
        """Copy `base`, with one condition: the start for tuning it to this data."""

    def tuning_start(self, base: Model, test: Self, settings: Settings) -> TuningStart:
        return TuningStart(self.adapt(base, settings), self, test, test.compare(base, settings))

    def with_replay(self, model: Model, settings: Settings) -> Self:
        """Add examples that `model`, the calibrated base, labels, so that tuning forgets less."""
        return self

    def tuning_remark(self, card: Card, *, improved: bool) -> str:
        """What else the user should know of the model that tuning kept."""
        return ""

    # Judging.

    @abstractmethod
    def compare(self, model: Model, settings: Settings) -> pd.DataFrame:
        """Set the model's prediction beside each label."""

    def compare_foreign(self, model: Model, settings: Settings, others: Self) -> pd.DataFrame:
        """Like `compare`, for a model of other conditions, which `others` may help to calibrate."""
        return self.compare(model, settings)

    def compare_calibrated(
        self, model: Model, calibration: Calibration, settings: Settings, source: str
    ) -> pd.DataFrame:
        """Like `compare`, for a model of other conditions, under `--calibrate`."""
        return self.compare_foreign(model, settings, self)

    def evaluation_notes(
        self, comparison: pd.DataFrame, calibration: Calibration
    ) -> tuple[dict[str, Any], list[str]]:
        """Further entries and sentences for the summary of `evaluate`."""
        return {}, []

    @abstractmethod
    def metrics(self, comparison: pd.DataFrame) -> Metrics: ...

    @abstractmethod
    def errors(self, comparison: pd.DataFrame) -> NDArray[np.float64]:
        """The error of each example; NaN where there is nothing to compare."""

    @property
    @abstractmethod
    def grading(self) -> Grading: ...

    def verdict(self, comparison: pd.DataFrame) -> Verdict:
        return self.grading.verdict(self.metrics(comparison), comparison, self.errors(comparison))

    def in_words(self, figures: Metrics) -> str:
        return self.wording.format(**figures)

    def details(
        self, model: Model, comparison: pd.DataFrame, settings: Settings
    ) -> dict[str, pd.DataFrame]:
        """The tables that the report draws, beside the history and the embedding."""
        return {"test": comparison}


def with_peptides_seen(card: Card, peptides: Peptides) -> Card:
    lengths = [*card.lengths, int(np.min(peptides.lengths)), int(np.max(peptides.lengths))]
    names = {*card.modifications, *(mod.name for mod in peptides.modifications())}
    return replace(card, lengths=[min(lengths), max(lengths)], modifications=sorted(names))


def untrained(base: Model, adapted: Model) -> Model:
    """A copy of `adapted` whose card claims nothing that only training would have taught it."""
    card = replace(base.card, conditions=adapted.card.conditions)
    return replace(base, network=copy.deepcopy(adapted.network), card=card)


def with_phosphate_shifts(data: Any, label: str, model: Model, settings: Settings) -> Any:
    """Replay for `data.peptides` with one number each, in the field `label`.

    The base gives what the phosphate changes; the rest is the lab's own measurement.
    """
    rows, modified = replayed_peptides(data.peptides, model.card, settings)
    if len(rows) == 0:
        return data
    plain = data.take(rows)
    shifts = (
        replace(plain, peptides=modified).compare(model, settings)["predicted"]
        - plain.compare(model, settings)["predicted"]
    )
    labels = np.concatenate([getattr(data, label), getattr(plain, label) + shifts])
    joined = data.take(np.concatenate([np.arange(len(data)), rows]))
    return replace(joined, peptides=Peptides.concat([data.peptides, modified]), **{label: labels})
