"""Put a library's times on the iRT scale, for the programs that read no other."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.predict import PredictSettings
from pepcast.data.alignment import mapping_curve
from pepcast.data.chemistry.irt_standards import COMMON_PEPTIDES, IRT_STANDARDS
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.curves import Curve
from pepcast.data.libraries.library import Library
from pepcast.models.store import Model, load_models
from pepcast.predict.retention import RtCalibration, predict_retention

_ANCHORS = 2000
# Times of an unknown scale are iRT already if the fit would move them less; labs' iRT differ so.
_SAME_SCALE_WITHIN = 10.0
# The share of a straight line in the fit, which keeps the order of times where the curve is flat.
_STRAIGHT_SHARE = 0.02


class IrtScale:
    """A rising curve from the `rt` of some anchors to the shipped model's iRT of their `peptide`.

    The anchors are asked for when a time is first needed, which for most libraries is never.
    """

    def __init__(self, anchors: Callable[[], pd.DataFrame], settings: PredictSettings) -> None:
        self._anchors, self._settings = anchors, settings

    def __call__(self, library: Library) -> NDArray[np.float64]:
        table, (curve, shift) = library.precursors, self._fit
        rt = table["rt"].to_numpy(np.float64)
        if library.rt_scale == "unknown" and shift < _SAME_SCALE_WITHIN:
            return rt
        defined = table["peptide"].map(IRT_STANDARDS).to_numpy(np.float64)
        return np.where(np.isnan(defined), curve(rt), defined)

    def with_all_times(self, library: Library, rt_scale: str) -> Library:
        """Predict the times that are missing, on the anchors' scale, which is `rt_scale`."""
        rt, (curve, _) = library.precursors["rt"].to_numpy(np.float64, copy=True), self._fit
        blank = np.isnan(rt)
        irt = predict_retention(self._model, library.peptides.take(blank), self._settings)
        rt[blank] = Curve(curve.y, curve.x)(irt).clip(0 if rt_scale == "minutes" else -np.inf)
        return replace(library, precursors=library.precursors.assign(rt=rt), rt_scale=rt_scale)

    @cached_property
    def _model(self) -> Model:
        return load_models().rt

    @cached_property
    def _fit(self) -> tuple[Curve, float]:
        """The curve, and how far it moves nine tenths of the anchors at most."""
        anchors = self._anchors()
        irt = predict_retention(self._model, parse_peptides(anchors["peptide"]), self._settings)
        known = np.isfinite(irt) & anchors["rt"].notna().to_numpy()
        if not known.any():
            return Curve(np.array([0.0, 1.0]), np.array([0.0, 1.0])), 0.0
        rt, irt = anchors["rt"].to_numpy(np.float64)[known], irt[known]
        # Few times, or those of another chemistry, get only the centre and spread of iRT.
        curve = line = Curve(*(v.mean() + np.array([-1, 1]) * (v.std() or 1.0) for v in (rt, irt)))
        if fitted := mapping_curve(rt, irt):
            curve = Curve(fitted.x, fitted.y + _STRAIGHT_SHARE * (line(fitted.x) - fitted.y))
        return curve, float(np.quantile(np.abs(curve(rt) - rt), 0.9))


def predicted_anchors(
    model: Model, calibration: RtCalibration | None, settings: PredictSettings
) -> pd.DataFrame:
    """Random tryptic peptides, always the same, so that an iRT does not depend on the FASTA."""
    rng = np.random.default_rng(0)
    residues = [letter for letter in "".join(sorted(COMMON_PEPTIDES)) if letter not in "CKR"]
    lengths = rng.integers(6, 25, _ANCHORS)
    sequences = ["".join(rng.choice(residues, n)) + "KR"[n % 2] for n in lengths]
    rt = predict_retention(model, parse_peptides(sequences), settings, calibration)
    return pd.DataFrame({"peptide": sequences, "rt": rt})


def sampled_anchors(blocks: Iterable[Library]) -> pd.DataFrame:
    """Targets that have a time, chosen by hash, so that the order of the rows does not matter."""
    kept: list[pd.DataFrame] = []
    for block in blocks:
        table = block.precursors
        timed = table.loc[table["rt"].notna() & ~table["decoy"], ["peptide", "rt"]]
        keyed = timed.assign(
            key=pd.util.hash_pandas_object(timed, index=False), scale=block.rt_scale
        )
        kept = [pd.concat([*kept, keyed]).nsmallest(_ANCHORS, "key")]
    return kept[0]
