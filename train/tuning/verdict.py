"""A model's figures in plain words: good, usable or useless, and the likely cause."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pepcast.predict.calibration.mobility import POOR_ERROR
from pepcast.train.metrics import Metrics
from pepcast.train.tuning.gain import errors

GOOD, USABLE, USELESS = "good", "usable", "useless"


class _Bars(NamedTuple):
    figure: str
    good: float
    usable: float


# Good is near what the shipped models reach on other labs' data. Useless is where a prediction no
# longer narrows a search: a window of half the gradient, a spectrum hardly better than another
# peptide's, a mobility no better than that from mass and charge.
_BARS = {
    "rt": _Bars("delta_t95", 0.15, 0.5),
    "fragment": _Bars("median_pcc", 0.9, 0.65),
    "mobility": _Bars("median_relative_error", 0.02, POOR_ERROR),
    "cleavage": _Bars("auc", 0.9, 0.7),
}
# With fewer test examples, a figure is little more than chance.
_FEWEST_TO_BE_SURE = 30
# Below this correlation, the labels have next to nothing to do with their peptides.
_UNRELATED_PEARSON = 0.4
# Modified peptides are blamed if their median error is this many times that of the others.
_WORSE_IF_MODIFIED, _FEWEST_OF_EACH = 2.0, 10
# A time is far off at this share of the span. A model of which most times are within a tenth of
# that is sound, as long as only a few are far off.
_FAR_OFF, _FEW_FAR_OFF, _MOST_FAR_OFF = 0.15, 0.03, 0.15
_SOUND_MEDIAN_ERROR = 0.03
_USUAL_CAUSES = {
    "rt": "the chromatography is unlike the model's, and takes some thousand peptides to learn; "
    "or the peptides cover little of the gradient",
    "fragment": "the spectra are weak or mixed, or come from another energy or activation",
    "mobility": "the runs' mobilities are calibrated differently, or the instrument is no timsTOF",
    "cleavage": "digest.enzyme is not the enzyme of this digest, or few sites were seen",
}
_UNRELATED_CAUSES = {
    "rt": "the times hardly follow the sequences; check that each time belongs to its peptide, "
    "and that all come from one gradient",
    "fragment": "the spectra hardly follow the sequences; check the identifications, and "
    "fixed_modifications",
    "mobility": "the mobilities hardly follow the peptides; check that each belongs to its "
    "peptide and charge",
}


class Verdict(NamedTuple):
    grade: str
    # Why it is not good; "" if it is.
    cause: str
    is_sure: bool


def judge(kind: str, figures: Metrics, comparison: pd.DataFrame) -> Verdict:
    """Grade a model by its `figures` on test data, whose `comparison` suggests the cause."""
    bars, is_sure = _BARS[kind], figures["n"] >= _FEWEST_TO_BE_SURE
    sign = 1 if bars.good > bars.usable else -1
    value = sign * figures[bars.figure]
    if value >= sign * bars.good:
        return Verdict(GOOD, "", is_sure)
    if np.isnan(value):
        return Verdict(USABLE, "the test examples are too few, or too alike, to tell", False)
    grade = USABLE if value >= sign * bars.usable else USELESS
    if kind == "rt" and (far_off := _share_far_off(comparison)) >= _FEW_FAR_OFF:
        cause = (
            f"most times fit well, but {far_off:.0%} are far off; those are false "
            "identifications, or come from another gradient"
        )
        return Verdict(USABLE if far_off <= _MOST_FAR_OFF else grade, cause, is_sure)
    return Verdict(grade, _cause(kind, figures, comparison), is_sure)


def _share_far_off(comparison: pd.DataFrame) -> float:
    """0 unless the other times fit well."""
    span = np.ptp(comparison["observed"].quantile([0.01, 0.99]).to_numpy())
    error = errors("rt", comparison)
    is_sound = np.median(error) <= _SOUND_MEDIAN_ERROR * span
    return float((error > _FAR_OFF * span).mean()) if is_sound else 0.0


def _cause(kind: str, figures: Metrics, comparison: pd.DataFrame) -> str:
    if kind == "cleavage":
        return _USUAL_CAUSES[kind]
    if not figures["median_pcc" if kind == "fragment" else "pearson"] >= _UNRELATED_PEARSON:
        return _UNRELATED_CAUSES[kind]
    modified = comparison["peptide"].str.contains("[", regex=False).to_numpy()
    by_group = pd.Series(errors(kind, comparison)).groupby(modified).agg(["median", "count"])
    if len(by_group) == 2 and by_group["count"].min() >= _FEWEST_OF_EACH:
        plain_error, modified_error = by_group["median"]
        if modified_error > _WORSE_IF_MODIFIED * plain_error:
            return "modified peptides fit far worse than plain ones; check fixed_modifications"
    return _USUAL_CAUSES[kind]
