"""Fit the models to a lab's measurements, in seconds and without changing a weight."""

from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.predict import PredictSettings
from pepcast.conf.schema import Settings
from pepcast.data import mobility_calibration
from pepcast.data.libraries.library import Library
from pepcast.models.store import Model, Models
from pepcast.predict import retention
from pepcast.predict.calibration import fragmentation
from pepcast.predict.calibration.fragmentation import Fragmentation, fit_fragmentation
from pepcast.predict.calibration.mobility import (
    MobilityCalibration,
    calibrate_mobility,
    fit_measured_mobility,
)
from pepcast.predict.calibration.retention import fit_measured_times
from pepcast.predict.retention import RtCalibration

__all__ = [
    "KINDS",
    "Calibration",
    "MobilityCalibration",
    "calibrate",
    "calibrate_mobility",
    "fit_fragmentation",
]


class Calibrator(NamedTuple):
    """How one kind of model is calibrated."""

    # Where a Calibration holds the fit.
    field: str
    has_data: Callable[[Library], bool]
    # Takes the measurements' name last, and gives None if they are too few.
    fit: Callable[[Model, Library, PredictSettings, str], Any]
    too_few: str


KINDS = {
    "rt": Calibrator(
        "rt",
        lambda psms: bool(psms.precursors["rt"].notna().any()),
        fit_measured_times,
        f"too few usable retention times. Give at least {retention.MIN_CALIBRANTS} peptides from "
        "across the gradient, under `peptide` and `rt`.",
    ),
    "mobility": Calibrator(
        "mobility",
        lambda psms: bool(psms.precursors["ion_mobility"].notna().any()),
        fit_measured_mobility,
        f"too few usable mobilities. Give at least {mobility_calibration.MIN_CALIBRANTS} "
        "precursors, under `peptide`, `charge`, and `ccs` or `ion_mobility`.",
    ),
    "fragment": Calibrator(
        "fragmentation",
        lambda psms: len(psms.fragments) > 0,
        lambda model, psms, settings, _: fit_fragmentation(model, psms, settings),
        f"too few spectra with fragment intensities. Give at least {fragmentation.MIN_SPECTRA}: a "
        "spectral library, or the table that `pepcast filter --spectra` writes.",
    ),
}


@dataclass(frozen=True)
class Calibration:
    """A part is None where the measurements had too little for it."""

    rt: RtCalibration | None = None
    mobility: MobilityCalibration | None = None
    fragmentation: Fragmentation | None = None

    def __bool__(self) -> bool:
        return bool(self.fits())

    def applied_to(self, settings: Settings) -> Settings:
        """The settings under which the fragment model predicts the lab's spectra."""
        return settings if self.fragmentation is None else self.fragmentation.applied_to(settings)

    def row_energies(self, stated: NDArray) -> NDArray[np.float64]:
        """The model's energies for a list's `collision_energy`, if the spectra stated theirs."""
        shift = None if self.fragmentation is None else self.fragmentation.energy_shift
        return stated + (shift or 0.0)

    def fits(self) -> dict[str, Any]:
        parts = {kind: getattr(self, calibrator.field) for kind, calibrator in KINDS.items()}
        return {kind: part for kind, part in parts.items() if part is not None}

    def headline(self) -> list[str]:
        return [fit.sentence() for fit in self.fits().values()]

    def summary(self) -> dict[str, Any]:
        return {k: getattr(fit, "summary", None) or asdict(fit) for k, fit in self.fits().items()}


def calibrate(
    models: Models,
    measured: Library,
    settings: PredictSettings,
    kinds: Collection[str] = KINDS,
    source: str = "the calibrants",
) -> Calibration:
    """Use all that `measured` has for the models of these `kinds`: times, mobilities, spectra."""
    fits = {
        calibrator.field: calibrator.fit(getattr(models, kind), measured, settings, source)
        for kind, calibrator in KINDS.items()
        if kind in kinds and calibrator.has_data(measured)
    }
    return Calibration(**fits)
