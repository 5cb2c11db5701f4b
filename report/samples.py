"""The samples of a quantification, as every one of its plots names and orders them."""

import numpy as np
import pandas as pd

from pepcast.report.details import Details
from pepcast.report.run_names import LONGEST_LABEL, short_names

FLAG = "⚠"


def samples_of(details: Details) -> pd.DataFrame:
    """Each `run` by `condition`, with the `flags` that its search gave it and a short `label`.

    Format 1 knows only the samples that have a value.
    """
    table = details.table("samples" if details.size("samples") else "intensities")
    if table.empty:
        return table
    table = table.drop_duplicates("run").astype({"run": "str", "condition": "str"})
    table = table.iloc[np.argsort(pd.factorize(table["condition"])[0], kind="stable")]
    flagged = details.record["summary"].get("flags", {})
    flags = [
        "; ".join(flag for run in runs.split(";") for flag in flagged.get(run, []))
        for runs in table.get("runs", table["run"])
    ]
    names = short_names(table["run"].tolist(), LONGEST_LABEL - 2 * any(flags))
    labels = [f"{FLAG} {name}" if flag else name for name, flag in zip(names, flags, strict=True)]
    return table[["run", "condition"]].assign(flags=flags, label=labels).reset_index(drop=True)
