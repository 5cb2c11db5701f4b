"""A run's accepted precursors under DIA-NN's column names, which most downstream tools read."""

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries import spellings
from pepcast.data.libraries.formats.output import join
from pepcast.data.libraries.labels import Label, spell_label, spell_labels
from pepcast.data.libraries.library import Fragments
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.run.quantities import bounds_factor

# Our names of its columns. A table may lack the last three.
_OF_PRECURSORS = {
    "Precursor.Charge": "charge", "Precursor.Mz": "mz", "Protein.Ids": "proteins",
    "Protein.Group": "protein_group", "RT": "rt", "RT.Start": "rt_start", "RT.Stop": "rt_end",
    "IM": "ion_mobility", "FAIMS": "faims", "MS2.Scan": "scan", "CScore": "score",
    "Q.Value": "q_value", "Global.Q.Value": "global_q_value", "Lib.Q.Value": "global_q_value",
    "Precursor.Quantity": "intensity", "PTM.Site.Confidence": "site_probability",
    "Transferred": "transferred", "Contaminant": "contaminant",
    "Channel": "channel", "Channel.Q.Value": "channel_q_value", "Unlabelled": "unlabelled",
}  # fmt: skip


def precursor_names(assays: Assays) -> pd.DataFrame:
    """The columns that are the same in every run. Fragments stand strongest first."""
    table = assays.precursors
    peptides = parse_peptides(table["peptide"])
    proteins = table["proteins"]
    names = {
        "peptide": table["peptide"],
        "Modified.Sequence": spellings.diann(peptides),
        "Stripped.Sequence": peptides.stripped(),
        "Proteotypic": ((proteins != "") & ~proteins.str.contains(";", regex=False)).astype(int),
        "iRT": table["rt"],
    }
    for number, mz in enumerate(assays.mz.T):
        codes = (getattr(assays, name)[:, number] for name in ("ion", "number", "charge", "loss"))
        labels = spell_labels(Fragments(mz, mz, *codes), _with_charge)
        ids = pd.array(join(labels, "/", mz.astype(np.float64).round(4)), "str")
        names[f"Fr.{number}.Id"] = pd.Series(ids).where(mz > 0, "")
    return pa.table({name: pa.array(column) for name, column in names.items()}).to_pandas()


def precursor_report(
    run: StoredRun, accepted: pd.DataFrame, names: pd.DataFrame, groups: pd.DataFrame
) -> pd.DataFrame:
    """`names` and `groups` have a row for each of the `accepted` precursors."""
    accepted = accepted.reset_index(drop=True)
    ours = {name: accepted[own] for name, own in _OF_PRECURSORS.items() if own in accepted}
    names = names.reset_index(drop=True)
    # Only the label channel that the search found has a hit, with areas of its own.
    is_hit = names.pop("peptide") == accepted["peptide"]
    spelled = spellings.diann(parse_peptides(accepted["peptide"][~is_hit]))
    names.loc[~is_hit, "Modified.Sequence"] = spelled.to_numpy()
    ms1, fragments = _areas(run, accepted, is_hit.to_numpy())
    columns = {
        "Run": accepted["run"],
        "Precursor.Id": names["Modified.Sequence"] + accepted["charge"].astype("str"),
        **{name: names[name].array for name in names if not name.startswith("Fr.")},
        **ours,
        **{name: groups[name].array for name in groups},
        "Ms1.Area": ms1,
    }
    for number, areas in enumerate(fragments.T):
        columns[f"Fr.{number}.Id"] = names[f"Fr.{number}.Id"].where(is_hit, "")
        columns[f"Fr.{number}.Quantity"] = areas
    table = pd.DataFrame(columns)
    table["Genes"] = table["Genes"].fillna(accepted["genes"])
    # As in DIA-NN, a quantity or a mobility that was not measured is 0, and a certain site has 1.
    return table.fillna({"Precursor.Quantity": 0, "IM": 0, "PTM.Site.Confidence": 1})


def _areas(run: StoredRun, accepted: pd.DataFrame, is_hit: NDArray) -> tuple[NDArray, NDArray]:
    """Of MS1 and of each fragment: between the bounds and at the voltage that are reported."""
    hits, measured = run.hits(), run.measured()
    at = pd.Index(hits["row"]).get_indexer(accepted["row"])
    hits = hits.iloc[at]
    before, after = np.diff(accepted[["rt_start", "rt", "rt_end"]].to_numpy(np.float64)).T
    is_chosen = measured.voltages[at] == accepted[["faims"]].to_numpy(np.float32)
    factor = bounds_factor(hits, measured.cumulative[at], before, after)
    factor *= (measured.transmission[at] * is_chosen).sum(axis=1)
    factor *= is_hit & accepted["intensity"].notna().to_numpy()
    ms1 = np.nan_to_num(np.asarray(hits.get("ms1_area", 0.0)) * factor)
    return ms1.astype(np.float32), (measured.area[at] * factor[:, None]).astype(np.float32)


def _with_charge(label: Label) -> str:
    return spell_label(label) + "^1" * (label[2] == 1)
