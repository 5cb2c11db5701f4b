"""How other programs name proteins that are not the sample's own. Each pattern fits one name."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_DATABASE = r"(?:(?:sp|tr)\|)?"
# "Decoy receptor 3" is a real protein, and so is REV_HV1H2, which has at most five characters
# after its underscore.
DECOY = (
    rf"{_DATABASE}(?:(?i:(?:reversed?|xxx|random|shuffled?)[_:-]|rrrrr|##|#rev)|[Rr]ev[_:-]"
    r"|REV(?:[:-]|__|_[^;]{6}))[^;]*|(?i:[^;]*decoy(?:[^ ;][^;]*)?|[^;]*[_-]reversed)"
)
CONTAMINANT = rf"(?i:{_DATABASE}(?:con|cont|contam|contaminant|crap)[_:|-][^;]*)"
ENTRAPMENT = r"(?i:entrap[^;]*)"


def all_named(proteins: pd.Series, pattern: str) -> NDArray[np.bool_]:
    """Mark the lists, joined by ";", in which every protein fits `pattern`."""
    codes, distinct = pd.factorize(proteins)
    return np.asarray(distinct.str.fullmatch(f"(?:{pattern})(?:;(?:{pattern}))*"), bool)[codes]
