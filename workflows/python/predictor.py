"""Predictions from lists of peptides, with the models loaded once."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike, NDArray

from pepcast.data.chemistry.parse_peptides import skip_problems, try_parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import Model, load_models
from pepcast.predict.cpu_tuning import torch_threads
from pepcast.predict.engine import declare_constant
from pepcast.predict.fragment_table import fragment_table
from pepcast.predict.fragments import predict_fragments
from pepcast.predict.mobility import predict_ccs, predict_ion_mobility
from pepcast.predict.novelty import warn_of_novelty
from pepcast.predict.precursors import predict_priors
from pepcast.predict.retention import predict_retention
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.settings import SettingsLike, load_settings

_HIGHEST_CHARGE = 100


class Predictor:
    """The models of a folder, or the shipped ones. Each is loaded when it is first used.

    Peptides are text, in any spelling that a table may have. One that the models cannot take gets
    NaN, or no fragments, and a warning on the `pepcast` logger.
    """

    def __init__(self, models: StrPath | None = None, settings: SettingsLike = None) -> None:
        self._models, self._settings = load_models(models), load_settings(settings)
        self._warned: set[str] = set()

    def rt(self, peptides: str | Iterable[str]) -> NDArray[np.float64]:
        """A retention time for each peptide: iRT, or the scale that the model was tuned to."""
        with self._call("rt", peptides) as (model, parsed, _):
            return predict_retention(model, parsed, self._settings.predict)

    def mobility(self, peptides: str | Iterable[str], charges: ArrayLike) -> NDArray[np.float64]:
        """1/K0 in V s / cm², for each peptide at its charge, or all at one."""
        with self._call("mobility", peptides) as (model, parsed, _):
            precursors = np.arange(len(parsed)), _charges(charges, len(parsed))
            return predict_ion_mobility(model, parsed, *precursors, self._settings.predict)

    def ccs(self, peptides: str | Iterable[str], charges: ArrayLike) -> NDArray[np.float64]:
        """Like `mobility`, as collision cross sections in Å²."""
        with self._call("mobility", peptides) as (model, parsed, _):
            precursors = np.arange(len(parsed)), _charges(charges, len(parsed))
            return predict_ccs(model, parsed, *precursors, self._settings.predict)

    def fragments(self, peptides: str | Iterable[str], charges: ArrayLike) -> pd.DataFrame:
        """A row for each ion of each precursor, in the columns of `predict_fragments`."""
        settings = self._settings.predict
        with self._call("fragment", peptides) as (model, parsed, usable):
            charges = _charges(charges, len(parsed))[usable]
            parsed = parsed if usable.all() else parsed.take(usable)
            rows = np.arange(len(parsed))
            spectra = predict_fragments(model, parsed, rows, charges, settings, unseen=True)
        return fragment_table(parsed.proforma().array, charges, *spectra, losses=settings.losses)

    def precursors(self, peptides: str | Iterable[str]) -> pd.DataFrame:
        """Six rows for each peptide, in order, in the columns of `predict_precursors`."""
        with self._call("precursor", peptides) as (model, parsed, _):
            return predict_priors(model, parsed, self._settings.predict).table(parsed.proforma())

    def _parsed(
        self, peptides: str | Iterable[str], model: Model
    ) -> tuple[Peptides, NDArray[np.bool_]]:
        if isinstance(peptides, pd.DataFrame):
            raise InputError("Give the peptides as a list of text, or as one column of the table.")
        texts = [peptides] if isinstance(peptides, str) else list(peptides)
        parsed, problems = try_parse_peptides(texts, self._settings.fixed_modifications)
        problems = np.where(problems == "", unusable_reasons(parsed), problems)
        skip_problems("the peptides", texts, problems)
        usable = problems == ""
        warn_of_novelty(model.card, parsed if usable.all() else parsed.take(usable))
        return parsed, usable

    @contextmanager
    def _call(
        self, kind: str, peptides: str | Iterable[str]
    ) -> Iterator[tuple[Model, Peptides, NDArray[np.bool_]]]:
        """Keep to the `threads` setting, and give each warning once, however many calls follow."""
        model: Model = getattr(self._models, kind)
        declare_constant(model.network)
        threads = min(self._settings.threads or sys.maxsize, torch.get_num_threads())
        with torch_threads(threads), ledger.recording() as record:
            yield model, *self._parsed(peptides, model)
        new = [message for message in record.warnings if message not in self._warned]
        self._warned.update(new)
        ledger.replay(ledger.Ledger(record.skipped, new))


def _charges(charges: ArrayLike, count: int) -> NDArray[np.int64]:
    try:
        values = np.broadcast_to(np.asarray(charges, np.float64), count)
    except (TypeError, ValueError):
        raise InputError(f"Give one charge, or one for each of the {count:,} peptides.") from None
    valid = (values >= 1) & (values <= _HIGHEST_CHARGE) & (values == values.round())
    if not valid.all():
        raise InputError(
            f"Charge {values[~valid][0]:g}: give whole numbers from 1 to {_HIGHEST_CHARGE}."
        )
    return values.astype(np.int64)
