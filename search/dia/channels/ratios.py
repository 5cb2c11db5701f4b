"""The ratios between the channels of a run."""

import numpy as np
import pandas as pd

from pepcast.conf.dia import SilacSettings
from pepcast.search.dia.channels.forms import ChannelForms
from pepcast.search.dia.channels.measure import ChannelSignals

# CsoDIAq asks for one of the three strongest ions.
_STRONGEST = 3
_PROTEIN = ["proteins", "channel", "reference"]


def silac_ratios(
    forms: ChannelForms, signals: ChannelSignals, settings: SilacSettings
) -> pd.DataFrame:
    """`light`, `heavy`, `pairs` and `ratio` (the last channel over the first), as in CsoDIAq.

    It is indexed by the precursors' positions. One with too few pairs is left out.
    """
    light, heavy = signals.height[:, 0], signals.height[:, -1]
    paired = (light > 0) & (heavy > 0)
    strong = np.cumsum(forms.is_own[:, 0], axis=1) <= _STRONGEST
    ratios = pd.DataFrame(np.where(paired, heavy / np.where(paired, light, 1), np.nan))
    table = pd.DataFrame(
        {
            "light": (light * paired).sum(axis=1),
            "heavy": (heavy * paired).sum(axis=1),
            "pairs": paired.sum(axis=1),
            "ratio": ratios.agg(settings.average, axis=1),
        }
    )
    return table[(table["pairs"] >= settings.min_pairs) & (paired & strong).any(axis=1)]


def precursor_ratios(precursors: pd.DataFrame, channels: tuple[str, ...]) -> pd.DataFrame:
    """Each `channel` over each earlier `reference`, from the accepted precursors of one run."""
    keys = ["protein_group", "unlabelled", "charge"]
    rows = precursors[precursors["channel"] != ""].dropna(subset="intensity")
    rows = rows[[*keys, "channel", "intensity"]].assign(rank=rows["channel"].map(channels.index))
    pairs = rows.merge(rows.rename(columns={"channel": "reference"}), on=keys)
    pairs = pairs[pairs["rank_x"] > pairs["rank_y"]]
    return pairs.assign(ratio=pairs["intensity_x"] / pairs["intensity_y"])


def protein_ratios(precursors: pd.DataFrame, proteins: pd.DataFrame) -> pd.DataFrame:
    """For each of the `proteins`, the median `ratio` of its precursors in one run."""
    logs = np.log2(precursors["ratio"].astype(np.float64))
    groups = precursors.assign(proteins=precursors["protein_group"], log=logs).groupby(_PROTEIN)
    table = groups["log"].agg(ratio="median", precursors="size", log2_sd="std").reset_index()
    names = proteins[["proteins", "genes"]].drop_duplicates("proteins")
    return names.merge(table.assign(ratio=2 ** table["ratio"])).sort_values(_PROTEIN)
