"""From the chosen peptides to an assay: spectra, heavy standards, times and transitions."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.channels import Channels
from pepcast.data.chemistry.irt_standards import IRT_CHARGE, IRT_PROTEIN, IRT_STANDARDS
from pepcast.data.libraries.channels import in_channels
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.proteins import Proteins
from pepcast.models.store import Models
from pepcast.predict.assay.schedule import best_times, own_scale, window_width
from pepcast.predict.assay.transitions import (
    FEWEST_TRANSITIONS,
    background_precursors,
    choose_transitions,
    interference,
)
from pepcast.predict.calibration import Calibration
from pepcast.predict.library.spectra import predict_library
from pepcast.predict.retention import predict_retention
from pepcast.runtime import ledger

# The fragments of a precursor that are looked at; weaker ones neither serve nor interfere.
_FRAGMENTS_CONSIDERED = 30


@dataclass(frozen=True)
class Assay:
    """Each light precursor of `spectra` is followed by its heavy one, if it has one.

    Beside a Library's columns there are `target` (the row of the chosen peptide; iRT standards
    follow those), `heavy`, and the `rt_start` and `rt_stop` of the window.
    """

    spectra: Library
    # One for each fragment.
    is_transition: NDArray[np.bool_]
    is_shared: NDArray[np.bool_]
    window: float

    @property
    def transitions(self) -> Library:
        return self.spectra.keep_fragments(self.is_transition)

    def library(self, most_fragments: int) -> Library:
        """The strongest fragments of each spectrum, and all its transitions."""
        is_strong = ragged.position_of_each(self.spectra.offsets) < most_fragments
        return self.spectra.keep_fragments(is_strong | self.is_transition)

    def count(self, marked: NDArray[np.bool_]) -> NDArray[np.int64]:
        """How many of each precursor's fragments are `marked`."""
        return ragged.reduce_rows(np.add, marked.astype(np.int64), self.spectra.offsets)


def build_assay(
    chosen: pd.DataFrame,
    proteome: Proteins,
    measured: pd.DataFrame | None,
    models: Models,
    calibration: Calibration,
    settings: Settings,
) -> Assay | None:
    """None if no peptide has enough fragments. `measured` has `peptide` and its `rt`, if any."""
    settings, options = _for_transitions(calibration.applied_to(settings)), settings.assay
    scale = calibration.rt or own_scale(models.rt)
    predict = partial(
        predict_library,
        rt_model=models.rt,
        fragment_model=models.fragment,
        settings=settings,
        calibration=scale,
    )
    mobility_model = None if settings.library.ion_mobility is False else models.mobility
    precursors = _precursors(chosen, settings)
    light = predict(
        precursors, mobility_model=mobility_model, mobility_calibration=calibration.mobility
    )
    if not len(light):
        return None
    window, table = window_width(scale, options), light.precursors
    if measured is not None:
        table = table.assign(rt=best_times(table, measured, scale.curve.spread))
    if scale.scale == "iRT":
        table = table.assign(rt=table["peptide"].map(IRT_STANDARDS).fillna(table["rt"]))
    light = replace(light, precursors=table)
    spectra = _scheduled(_with_heavy_standards(light, settings), window)

    predict_rt = partial(predict_retention, models.rt, settings=settings.predict, calibration=scale)
    # What cannot be predicted of the rest of the proteome is of no concern to the user.
    with ledger.muted():
        others = background_precursors(proteome, spectra, predict_rt, window, models, settings)
        background = predict(others)
    interfering = interference(spectra, background, window, options)
    return Assay(spectra, *choose_transitions(spectra, interfering, options), window)


def _for_transitions(settings: Settings) -> Settings:
    library = replace(
        settings.library,
        min_fragments=FEWEST_TRANSITIONS,
        max_fragments=max(_FRAGMENTS_CONSIDERED, settings.assay.transitions),
        max_fragment_mz=max(settings.assay.max_mz, settings.library.min_fragment_mz + 1),
    )
    # A transition list has no unambiguous way to name a neutral loss.
    return replace(settings, library=library, predict=replace(settings.predict, losses=False))


def _precursors(chosen: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    table = chosen[["peptide", "charge", "proteins", "genes"]]
    if settings.library.irt_standards:
        standards = {"peptide": list(IRT_STANDARDS), "charge": IRT_CHARGE, "proteins": IRT_PROTEIN}
        added = pd.DataFrame(standards).assign(genes="")
        table = pd.concat([table, added[~added["peptide"].isin(table["peptide"])]])
    return table.reset_index(drop=True).assign(decoy=False, target=np.arange(len(table)))


def _with_heavy_standards(light: Library, settings: Settings) -> Library:
    channels = Channels.of([], settings.assay.heavy_labels, settings.fixed_modifications)
    both = in_channels(light, channels)
    table = both.precursors
    return replace(both, precursors=table.assign(heavy=table["target"].duplicated()))


def _scheduled(spectra: Library, window: float) -> Library:
    earliest = 0 if spectra.rt_scale == "minutes" else None
    rt = spectra.precursors["rt"].clip(lower=earliest)
    start = (rt - window / 2).clip(lower=earliest)
    table = spectra.precursors.assign(rt=rt, rt_start=start, rt_stop=start + window)
    return replace(spectra, precursors=table)
