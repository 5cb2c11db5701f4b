"""How likely each precursor of a library is to be found, before any run is seen."""

import numpy as np
import pandas as pd

from pepcast.conf.predict import PredictSettings
from pepcast.models.encoding import MAX_CHARGE
from pepcast.models.store import Model
from pepcast.predict.library.peptides import BasePeptides
from pepcast.predict.library.precursors import Precursors
from pepcast.predict.precursors import predict_priors


def precursor_priors(
    model: Model, entries: BasePeptides, precursors: Precursors, settings: PredictSettings
) -> pd.DataFrame:
    """The `cleavage_probability`, `charge_share` and `detectability` of each, in any channel.

    What a list has decided is NaN: it names its peptides, and perhaps their charges. So shuffled
    entrapment of a list is not told from its targets by these either.
    """
    forms, form = np.unique(precursors.source[precursors.form], return_inverse=True)
    shares, detectability = predict_priors(model, precursors.unlabelled.take(forms), settings)
    entry = precursors.entry[precursors.form]
    cleavage = entries.table["cleavage_probability"].to_numpy(np.float32)[entry]
    share = shares[form, np.minimum(precursors.charge, MAX_CHARGE) - 1]
    columns = {
        "cleavage_probability": cleavage,
        "charge_share": np.where(entries.table["charge"].to_numpy()[entry] > 0, np.nan, share),
        "detectability": np.where(np.isnan(cleavage), np.nan, detectability[form]),
    }
    return pd.DataFrame(columns, dtype=np.float32)
