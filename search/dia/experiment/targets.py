"""Inclusion lists for the targeted re-analysis of identified peptides."""

import numpy as np
import pandas as pd

from pepcast.conf.dia import TargetListSettings
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.search.dia.heavy import heavy_partners


def choose_targets(peptides: pd.DataFrame, settings: TargetListSettings) -> pd.DataFrame:
    """Pick from confident peptides, best first, each with its best charge and FAIMS voltage."""
    columns = ["peptide", "charge", "protein_group", "faims", "rt", "intensity", "mz"]
    targets = peptides.drop_duplicates("peptide")[columns]
    if settings.heavy:
        light = parse_peptides(targets["peptide"])
        shift = heavy_partners(light).masses() - light.masses()
        targets = targets.assign(heavy_mz=targets["mz"] + shift / targets["charge"])
        # Only then does every y ion carry a label.
        labelled = light.stripped().str.endswith(("K", "R")).to_numpy()
        targets = targets[labelled & (shift > 0) & (targets["charge"] > 0)]
    if settings.per_protein is not None:
        unique = targets[targets["protein_group"] != ""]
        by_intensity = unique.sort_values("intensity", ascending=False, kind="stable")
        targets = by_intensity.groupby("protein_group").head(settings.per_protein)
    for column in ("mz", "heavy_mz")[: 1 + settings.heavy]:
        centres = (np.floor(targets[column] / settings.bin_width) + 0.5) * settings.bin_width
        targets = targets.assign(**{f"{column}_bin": centres.round(4)})
    return targets.sort_values(["faims", "mz"])


def inclusion_list(targets: pd.DataFrame) -> pd.DataFrame:
    """The mass list of a Thermo method. Entries with one MSXID are isolated together."""
    bins = [column for column in targets if column.endswith("_bin")]
    entries = targets.groupby(bins)["peptide"].agg(";".join).reset_index()
    entries["MSXID"] = np.arange(1, len(entries) + 1)
    rows = entries.melt(["peptide", "MSXID"], bins).sort_values(["MSXID", "value"])
    fixed = {"Formula": "", "Adduct": "(no adduct)"}
    # A bin may hold several charges; the instrument uses this one only to scale the energy.
    columns = {"m.z": rows["value"], "z": 2, "MSXID": rows["MSXID"]}
    return pd.DataFrame({"Compound": rows["peptide"], **fixed, **columns})
