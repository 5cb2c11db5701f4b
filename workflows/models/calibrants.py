"""`--calibrate`: read a lab's measurements, and fit the models to them."""

from collections.abc import Collection

from pepcast.conf.schema import Settings
from pepcast.data.file_kinds import advice_on_intensities
from pepcast.data.identifications.read import read_identifications
from pepcast.data.tables.read import TableSource, source_name
from pepcast.models.store import Models
from pepcast.predict import retention
from pepcast.predict.calibration import KINDS, Calibration, calibrate, fragmentation, mobility
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

_NEEDS = {
    "rt": (
        f"too few usable retention times. Give at least {retention.MIN_CALIBRANTS} peptides from "
        "across the gradient, under `peptide` and `rt`."
    ),
    "mobility": (
        f"too few usable mobilities. Give at least {mobility.MIN_CALIBRANTS} precursors, under "
        "`peptide`, `charge`, and `ccs` or `ion_mobility`."
    ),
    "fragment": (
        f"too few spectra with fragment intensities. Give at least {fragmentation.MIN_SPECTRA}: a "
        "spectral library, or the table that `pepcast filter --spectra` writes."
    ),
}


def read_calibrants(
    source: TableSource | None, models: Models, settings: Settings, kinds: Collection[str] = KINDS
) -> Calibration:
    """Calibrate each of the `kinds` that the file has data for; it must have for one."""
    if source is None:
        return Calibration()
    name, psms = source_name(source), read_identifications(source, settings)
    fit = calibrate(models, psms, settings.predict, kinds, name)
    table = psms.precursors
    has_data = {
        "rt": table["rt"].notna().any(),
        "mobility": table["ion_mobility"].notna().any(),
        "fragment": len(psms.fragments) > 0,
    }
    scarce = [kind for kind in kinds if has_data[kind] and kind not in fit.summary()]
    if not fit:
        kind = (scarce or list(kinds))[0]
        advice = advice_on_intensities(source) if kind == "fragment" and not scarce else ""
        raise InputError(f"{name}: {_NEEDS[kind]} {advice}".strip())
    for kind in scarce:
        ledger.warn(f"The {kind} model is not calibrated, as {name} has {_NEEDS[kind]}")
    return fit
