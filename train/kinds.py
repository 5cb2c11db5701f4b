"""The labelled data of each kind of model: all that training, tuning and evaluating know of it."""

from pepcast.runtime.errors import InputError
from pepcast.train.cleavage import CleavageSites
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.labelled import Labelled
from pepcast.train.mobility import Mobilities
from pepcast.train.precursors import PrecursorLabels
from pepcast.train.retention import RetentionTimes

LABELS: dict[str, type[Labelled]] = {
    "cleavage": CleavageSites,
    "rt": RetentionTimes,
    "fragment": MeasuredSpectra,
    "mobility": Mobilities,
    "precursor": PrecursorLabels,
}


def check_kind(kind: str, *more: str) -> None:
    if kind not in (choices := (*LABELS, *more)):
        raise InputError(f"There is no model {kind!r}. Choose one of {', '.join(choices)}.")
