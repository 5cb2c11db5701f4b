"""What a library needs for the program and the instrument that it is for."""

from dataclasses import replace
from functools import partial

from pepcast.conf.schema import Settings
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.write import NATIVE, LibraryFormat
from pepcast.models.store import Models, model_files
from pepcast.predict.calibration import Calibration
from pepcast.predict.library.irt import IrtScale, predicted_anchors, sampled_anchors


def is_for_timstof(
    settings: Settings, models: Models, calibration: Calibration, measured: Library | None
) -> bool:
    """As `library.ion_mobility` says; if that is null, whether an input is from a timsTOF."""
    if settings.library.ion_mobility is not None:
        return settings.library.ion_mobility
    return (
        settings.predict.condition == "timstof"
        or calibration.mobility is not None
        or (measured is not None and bool(measured.precursors["ion_mobility"].notna().any()))
        or (models.folder is not None and model_files(models.folder, "mobility")[0].exists())
    )


def with_mobility_decided(settings: Settings, format: LibraryFormat, timstof: bool) -> Settings:
    """A native library has mobilities anyway: pepcast uses them only in runs that have them."""
    wanted = timstof or (format is NATIVE and settings.library.ion_mobility is None)
    return replace(settings, library=replace(settings.library, ion_mobility=wanted))


def irt_scale(
    models: Models, calibration: Calibration, measured: Library | None, settings: Settings
) -> IrtScale:
    """Measured times that the models were not calibrated to are their own anchors."""
    if measured is not None and calibration.rt is None:
        return IrtScale(partial(sampled_anchors, [measured]), settings.predict)
    anchors = partial(predicted_anchors, models.rt, calibration.rt, settings.predict)
    return IrtScale(anchors, settings.predict)
