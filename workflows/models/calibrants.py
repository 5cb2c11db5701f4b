"""`--calibrate`: read a lab's measurements, and fit the models to them."""

from collections.abc import Collection

from pepcast.conf.schema import Settings
from pepcast.data.file_kinds import advice_on_intensities
from pepcast.data.identifications.read import read_identifications
from pepcast.data.tables.read import TableSource, source_name
from pepcast.models.store import Models
from pepcast.predict.calibration import KINDS, Calibration, calibrate
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError


def read_calibrants(
    source: TableSource | None, models: Models, settings: Settings, kinds: Collection[str] = KINDS
) -> Calibration:
    """Calibrate each of the `kinds` that the file has data for; it must have for one."""
    if source is None:
        return Calibration()
    name, psms = source_name(source), read_identifications(source, settings)
    fit = calibrate(models, psms, settings.predict, kinds, name)
    scarce = [kind for kind in kinds if KINDS[kind].has_data(psms) and kind not in fit.fits()]
    if not fit:
        kind = (scarce or list(kinds))[0]
        advice = advice_on_intensities(source) if kind == "fragment" and not scarce else ""
        raise InputError(f"{name}: {KINDS[kind].too_few} {advice}".strip())
    for kind in scarce:
        ledger.warn(f"The {kind} model is not calibrated, as {name} has {KINDS[kind].too_few}")
    return fit
