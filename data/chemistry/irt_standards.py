"""The peptides that define the iRT scale (Escher et al., Proteomics 2012)."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

IRT_PROTEIN = "iRT_standards"
IRT_CHARGE = 2
IRT_STANDARDS = {
    "LGGNEQVTR": -24.92,
    "GAGSSEPVTGLDAK": 0.0,
    "VEATFGVDESNAK": 12.39,
    "YILAGVENSK": 19.79,
    "TPVISGGPYEYR": 28.71,
    "TPVITGAPYEYR": 33.38,
    "DGLDAASYYAPVR": 42.26,
    "ADVTPADFSEWSK": 54.62,
    "GTFIIDPGGVIR": 70.52,
    "GTFIIDPAAVIR": 87.23,
    "LFLQFGAQGSPFLK": 100.0,
}


def is_irt_standard(proteins: pd.Series) -> NDArray[np.bool_]:
    """Mark the standards that pepcast added to a library, and their decoys."""
    return np.asarray(proteins.str.contains(IRT_PROTEIN, regex=False), bool)
