"""Modified sites where there are labels, which are no sites."""

import re
from collections.abc import Mapping

import pandas as pd

from pepcast.data.chemistry.channels import Channels
from pepcast.search.dia.sites.table import site_table


def without_label_sites(precursors: pd.DataFrame, channels: Channels) -> pd.DataFrame:
    labels = "|".join(map(re.escape, channels.label_names))
    sites = ";" + precursors["site_probabilities"].fillna("").str.replace(";", ";;") + ";"
    sites = sites.str.replace(rf";\S+ \S+ ({labels});", "", regex=True)
    sites = sites.str.replace(";;", ";").str.strip(";")
    least = precursors["site_probability"].where(sites != "")
    return precursors.assign(site_probabilities=sites, site_probability=least)


def channel_sites(precursors: pd.DataFrame, sequences: Mapping[str, str] | None) -> pd.DataFrame:
    """`site_table` of one run, for each of its channels if it has any."""
    if "channel" not in precursors or precursors.empty:
        return site_table(precursors, sequences)
    parts = {name: site_table(rows, sequences) for name, rows in precursors.groupby("channel")}
    filled = {name: part for name, part in parts.items() if len(part)}
    table = pd.concat(filled or parts, names=["channel"]).reset_index("channel")
    return table[["run", *table.columns.drop("run")]].reset_index(drop=True)
