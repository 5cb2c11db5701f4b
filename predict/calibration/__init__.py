"""Fit the models to a lab's measurements, in seconds and without changing a weight."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.predict import PredictSettings
from pepcast.conf.schema import Settings
from pepcast.data.libraries.library import Library
from pepcast.models.store import Models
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
    "Fragmentation",
    "MobilityCalibration",
    "calibrate",
    "calibrate_mobility",
    "fit_fragmentation",
]

KINDS = ("rt", "mobility", "fragment")


@dataclass(frozen=True)
class Calibration:
    """A part is None where the measurements had too little for it."""

    rt: RtCalibration | None = None
    mobility: MobilityCalibration | None = None
    fragmentation: Fragmentation | None = None

    def __bool__(self) -> bool:
        return any(part is not None for part in (self.rt, self.mobility, self.fragmentation))

    def applied_to(self, settings: Settings) -> Settings:
        """The settings under which the fragment model predicts the lab's spectra."""
        return settings if self.fragmentation is None else self.fragmentation.applied_to(settings)

    def row_energies(self, stated: NDArray) -> NDArray[np.float64]:
        """The model's energies for a list's `collision_energy`, if the spectra stated theirs."""
        shift = None if self.fragmentation is None else self.fragmentation.energy_shift
        return stated + (shift or 0.0)

    def headline(self) -> list[str]:
        sentences = []
        if self.rt is not None:
            sentences.append(f"Times are calibrated, to within {self.rt.curve.spread:.3g} (SD).")
        parts = (self.mobility, self.fragmentation)
        return sentences + [part.sentence() for part in parts if part is not None]

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {}
        if self.rt is not None:
            summary["rt"] = {"scale": self.rt.scale, "spread": self.rt.curve.spread}
        if self.mobility is not None:
            summary["mobility"] = asdict(self.mobility)
        if self.fragmentation is not None:
            summary["fragment"] = asdict(self.fragmentation)
        return summary


def calibrate(
    models: Models,
    measured: Library,
    settings: PredictSettings,
    kinds: Collection[str] = KINDS,
    source: str = "the calibrants",
) -> Calibration:
    """Use all that `measured` has for the models of these `kinds`: times, mobilities, spectra."""
    table = measured.precursors
    rt = mobility = fragmentation = None
    if "rt" in kinds and table["rt"].notna().any():
        rt = fit_measured_times(models.rt, measured, settings, source)
    if "mobility" in kinds and table["ion_mobility"].notna().any():
        mobility = fit_measured_mobility(models.mobility, measured, settings, source)
    if "fragment" in kinds and len(measured.fragments):
        fragmentation = fit_fragmentation(models.fragment, measured, settings)
    return Calibration(rt, mobility, fragmentation)
