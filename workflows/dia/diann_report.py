"""Write report.parquet, a run at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.experiments.design import Design
from pepcast.data.tables.write import write_table
from pepcast.quant.stats.normalise import normalise
from pepcast.search.dia.experiment.precursor_report import precursor_names, precursor_report
from pepcast.search.dia.experiment.results import Results, RunTables
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.library.searchable import SearchableLibrary

# This many precursors fix a run's level to about 0.01 in log2.
_LEVELLING_PRECURSORS = 4_000


class DiannReport:
    """Some columns depend on all runs, so each run's rows wait in `scratch` until `write`."""

    def __init__(
        self, results: Results, library: SearchableLibrary, groups: pd.DataFrame, scratch: Path
    ) -> None:
        catalogue, self._global_q = results.found.catalogue, results.found.global_q
        q = self._global_q["precursor"][catalogue.precursor]
        passing = (q <= results.fdr) & ~catalogue.decoy
        self._rows = pd.Index(catalogue.entries["row"][passing])
        self._names = precursor_names(library.assays.take(self._rows.to_numpy()))
        numbers = np.unique(catalogue.precursor[passing])
        self._levelling = pd.Index(numbers[:: len(numbers) // _LEVELLING_PRECURSORS + 1])
        self._groups, self._scratch = groups, scratch
        self._group_names = pd.Index(groups["proteins"][~groups["decoy"]])
        self._targets = np.append(np.flatnonzero(~groups["decoy"]), -1)
        # The last stands for no group.
        self._least_q = np.ones(len(groups) + 1)
        self._intensities: dict[str, NDArray] = {}

    def add(self, run: StoredRun, file_name: str, tables: RunTables) -> None:
        accepted, proteins = tables.precursor.query("accepted"), tables.protein.query("~decoy")
        np.minimum.at(self._least_q, proteins.index, proteins["q_value"])
        numbers = self._targets[self._group_names.get_indexer(accepted["protein_group"])]
        keys = ["protein_group", *accepted.columns.intersection(["channel"])]
        own = accepted[keys].merge(proteins.rename(columns={"proteins": keys[0]}), "left", keys)
        groups = pd.DataFrame(
            {
                "Genes": self._groups["genes"].array.take(numbers, allow_fill=True),
                "First.Protein.Description": self._groups["description"].array.take(
                    numbers, allow_fill=True, fill_value=""
                ),
                "PG.Q.Value": own["q_value"].fillna(1),
                "PG.MaxLFQ": own["intensity"].fillna(0),
                "group": numbers,
            }
        )
        names = self._names.iloc[self._rows.get_indexer(accepted["row"])]
        table = precursor_report(run, accepted, names, groups)
        table.insert(1, "File.Name", pd.Series(file_name, table.index, "str"))
        table.to_feather(self._spool(len(self._intensities)))
        # Channels are summed, so that their ratios within a run stay as they are.
        sums = accepted.loc[~accepted["contaminant"], "intensity"].groupby(level=0).sum(min_count=1)
        self._intensities[run.name] = sums.reindex(self._levelling).to_numpy(np.float64)

    def write(self, path: Path) -> None:
        write_table(self._finished(), path)

    def _finished(self) -> Iterator[pd.DataFrame]:
        # A group that no run accepts is not accepted for the experiment.
        group_q = np.maximum(np.append(self._global_q["protein"], 1), self._least_q)
        for number, factor in enumerate(self._normalisation_factors()):
            table = pd.read_feather(self._spool(number))
            self._spool(number).unlink()
            q = group_q[table.pop("group")]
            yield table.assign(
                **{
                    "Global.PG.Q.Value": q,
                    "Lib.PG.Q.Value": q,
                    "Normalisation.Factor": factor,
                    "Precursor.Normalised": table["Precursor.Quantity"] * factor,
                    "PG.MaxLFQ": table["PG.MaxLFQ"] * factor,
                }
            )

    def _normalisation_factors(self) -> list[float]:
        """They bring the median ratio between runs to 1."""
        raw = np.column_stack(list(self._intensities.values()))
        if not np.isfinite(raw).any():
            return [1.0] * raw.shape[1]
        design = Design.ungrouped(list(self._intensities))
        levelled = normalise(raw, "replicates", design, np.arange(len(raw)))
        return list(pd.DataFrame(levelled / raw).median().fillna(1.0))

    def _spool(self, number: int) -> Path:
        return self._scratch / f"report_{number}.arrow"
