"""Predict further entries for a given library, as its own were made."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.metrics.pairwise import paired_cosine_distances

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.sequence_keys import Keys, sequence_keys
from pepcast.data.curves import MIN_POINTS
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.decoys import as_decoys, decoy_peptides
from pepcast.data.ragged import row_of_each
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import load_models
from pepcast.predict.calibration import MobilityCalibration, calibrate_mobility
from pepcast.predict.library.spectra import predict_library
from pepcast.predict.retention import RtCalibration, calibrate_retention
from pepcast.runtime import ledger
from pepcast.runtime.outputs.atomic import StrPath

# Precursors that stand for the library.
_SAMPLE = 1_000
# Only the model that made a spectrum comes to this cosine with it, for this share of them.
_SAME_SPECTRUM, _SAME_SHARE = 0.995, 0.8


class LibraryExtender:
    """Follows the library's number and range of fragments, and its scales of time and mobility."""

    def __init__(self, targets: Library, models: StrPath | None, settings: Settings) -> None:
        self.models = load_models(models)
        # By hash, so that the order of the library's rows does not matter.
        keys = pd.util.hash_pandas_object(targets.precursors[["peptide", "charge"]], index=False)
        self._sample = targets.take(np.argsort(keys.to_numpy(), kind="stable")[:_SAMPLE])
        peaks, mz = targets.fragments, targets.precursors["mz"]
        alike = replace(
            settings.library,
            min_mz=float(mz.min()) - 0.01,
            max_mz=float(mz.max()) + 0.01,
            min_fragments=1,
            max_fragments=int(np.diff(targets.offsets).max()),
            min_fragment_mz=float(peaks.mz.min()) - 0.01,
            max_fragment_mz=float(peaks.mz.max()) + 0.01,
            min_fragment_number=int(peaks.number.min(where=peaks.number > 0, initial=3)),
            entrapment=None,
            ion_mobility=True,
        )
        predict = replace(settings.predict, losses=bool(peaks.loss.any()))
        self.settings = replace(settings, library=alike, predict=predict)

    def reproduces_library(self) -> bool:
        """Whether these models predict the spectra that the library holds."""
        usable = self._sample.take(self._predictable(self._sample))
        if len(usable) < _SAME_SHARE * len(self._sample):
            return False
        with ledger.muted():
            again = self._predict(usable.precursors.assign(original=np.arange(len(usable))))
        given = usable.take(again.precursors["original"])
        if not len(again):
            return False
        cosines = 1 - paired_cosine_distances(_spectra(given), _spectra(again))
        return bool((cosines > _SAME_SPECTRUM).sum() >= _SAME_SHARE * len(self._sample))

    def decoys(self, targets: Library, seed: int, avoid: Keys) -> Library:
        peptides, rows = decoy_peptides(targets.peptides, seed, avoid)
        return self._predict(as_decoys(targets.precursors.iloc[rows], peptides.proforma()))

    def foreign(self, table: pd.DataFrame, avoid: Keys) -> Library:
        """The targets of a table of precursors, less the sequences to `avoid`."""
        known = np.isin(sequence_keys(parse_peptides(table["peptide"])), avoid)
        return self._predict(table[~table["decoy"] & ~known])

    def _predict(self, precursors: pd.DataFrame) -> Library:
        models, calibration = self.models, self._calibration
        table = precursors.reset_index(drop=True)
        mobility = self._mobility_calibration
        library = predict_library(
            table,
            models.rt,
            models.fragment,
            self.settings,
            calibration,
            None if mobility is None else models.mobility,
            mobility,
        )
        # What the library's own entries lack, the new ones must lack too.
        unknown = {"rt": calibration is None, "ion_mobility": mobility is None}
        blanks = {column: np.nan for column, is_unknown in unknown.items() if is_unknown}
        return replace(library, precursors=library.precursors.assign(**blanks))

    @cached_property
    def _mobility_calibration(self) -> MobilityCalibration | None:
        table = self._sample.precursors
        if table["ion_mobility"].isna().all():
            return None
        known = self._sample.peptides, table["charge"], table["ion_mobility"]
        return calibrate_mobility(self.models.mobility, *known, self.settings.predict)

    @cached_property
    def _calibration(self) -> RtCalibration | None:
        rt = self._sample.precursors["rt"].to_numpy(np.float64)
        if (np.isfinite(rt) & self._predictable(self._sample)).sum() < MIN_POINTS:
            return None
        return calibrate_retention(self.models.rt, self._sample.peptides, rt, self.settings.predict)

    @staticmethod
    def _predictable(library: Library) -> np.ndarray:
        return (unusable_reasons(library.peptides) == "") & (
            library.precursors["charge"] > 0
        ).to_numpy()


def _spectra(library: Library) -> np.ndarray:
    """A row for each precursor, with a column for each ion up to the 63rd."""
    peaks = library.fragments
    series = 2 * (peaks.ion % 2) + (peaks.charge > 1)
    spectra = np.zeros((len(library), 4, 64), np.float32)
    np.add.at(spectra, (row_of_each(library.offsets), series, peaks.number % 64), peaks.intensity)
    return spectra.reshape(len(library), 4 * 64)
