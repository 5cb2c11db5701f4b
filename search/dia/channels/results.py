"""The result tables of a labelled experiment, with a row for each run and channel."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.data.chemistry.channels import Channels
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.runtime.store import Entry
from pepcast.search.dia.channels.elutions import MeasuredChannels
from pepcast.search.dia.channels.sites import without_label_sites
from pepcast.search.dia.experiment.quantities import (
    PeptideQuantities,
    PrecursorQuantities,
    protein_intensities,
    protein_ions,
)
from pepcast.search.dia.experiment.results import Results, RunTables
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.stats.acceptance import accepted_rows, with_accepted
from pepcast.search.stats.fdr import REPORTED_Q, final_q_values

_SCORES = ["channel_score", "decoy_score"]


class ChannelResults(Results):
    """The `whole` results take a precursor's channels for one; the `measured` runs part them.

    A row keeps the number of its whole. A decoy, and a peptide that no ion sets apart, has one
    row, whose `channel` is blank.
    """

    def __init__(
        self, whole: Results, labels: Channels, measured: Mapping[str, Entry], settings: DiaSettings
    ) -> None:
        self.runs, self.found, self.fdr = whole.runs, whole.found, whole.fdr
        self.labels, self.channels = labels, labels.names
        self._whole, self._stored, catalogue = whole, measured, whole.found.catalogue
        first = np.unique(catalogue.precursor, return_index=True)[1]
        entries, self._peptide = catalogue.entries.iloc[first], catalogue.peptide[first]
        unlabelled = labels.unlabelled(parse_peptides(entries["peptide"])).proforma()
        self._unlabelled = unlabelled.array
        # Tags that do not elute together make two precursors of one ion.
        self._ion = (
            unlabelled.groupby([unlabelled, entries["charge"].to_numpy()]).ngroup().to_numpy()
        )
        strongest = (MeasuredChannels.read(measured[run.name]).strongest for run in self.runs)
        self._levels = PrecursorQuantities(strongest, len(first), settings.fragments)
        in_channels = self._peptide[:, None] * len(labels) + np.arange(len(labels))
        self._sums = PeptideQuantities(in_channels.ravel())
        self._columns = {run.name: len(labels) * number for number, run in enumerate(self.runs)}
        self._protein_rows, self._proteins = self._quantify(settings.protein_intensity)

    def tables(self, run: StoredRun) -> RunTables:
        whole = self._whole.tables(run)
        rows = self._rows(run, whole.precursor)
        peptide_numbers = np.unique(self._peptide, return_index=True)[1]
        named = {
            "precursor": self._unlabelled[whole.precursor.index],
            "peptide": self._unlabelled[peptide_numbers[whole.peptide.index]],
        }
        tables = {
            "precursor": rows.set_axis(rows["number"]),
            "peptide": self._peptide_rows(rows, whole.peptide),
            "protein": self._protein_rows_of(run, rows, whole.protein),
        }
        for level, own in tables.items():
            rest = getattr(whole, level).drop(columns="accepted")
            rest.insert(1, "channel", "")
            rest = rest.assign(**{"unlabelled": named[level]} if level in named else {})
            rest = rest[~rest.index.isin(own.index)].assign(channel_q_value=np.nan)
            table = pd.concat([own[rest.columns], rest]).rename_axis(None)
            table = table[table["q_value"] <= REPORTED_Q]
            table = without_label_sites(table, self.labels) if level in named else table
            table = table.sort_values("score", ascending=False, kind="stable")
            tables[level] = with_accepted(table, self.fdr)
        return whole._replace(**tables)

    def _rows(self, run: StoredRun, whole: pd.DataFrame) -> pd.DataFrame:
        """One for each channel of a precursor, with the numbers of all that it is of."""
        own, strongest = MeasuredChannels.read(self._stored[run.name])
        hits = self._levels.measure(strongest).iloc[own["hit"]].set_axis(own.index)
        numbers, q = hits["number"].to_numpy(), _channel_q(own)
        rows = whole.loc[numbers].set_axis(own.index)
        if not run.infused:
            rows = rows.assign(**{n: hits[n] + own["lag"] for n in ("rt", "rt_start", "rt_end")})
        return rows.assign(
            **own,
            # The search measured this only in the channel that it found.
            ms1_area=rows["ms1_area"].where(rows["peptide"] == own["peptide"]),
            channel=pd.array(self.channels, "str").take(own["channel_number"].to_numpy()),
            unlabelled=self._unlabelled[numbers],
            faims=hits["faims"],
            intensity=hits["intensity"] * own["ratio"],
            channel_q_value=q,
            q_value=np.maximum(rows["q_value"], q),
            number=numbers,
            peptide_number=self._peptide[numbers],
            group=self.found.groups.only_group(self._peptide[numbers]),
        )

    def _peptide_rows(self, rows: pd.DataFrame, whole: pd.DataFrame) -> pd.DataFrame:
        best = self._best_of(rows, "peptide_number", whole)
        keys = self._keys(rows, "number")
        counted = (rows["q_value"] <= self.fdr) | np.isin(keys, self._keys(best, "number"))
        sums = self._sums.measure(rows["intensity"].set_axis(keys)[counted.to_numpy()])
        intensity = sums.reindex(self._keys(best, "peptide_number")).to_numpy(np.float32)
        return best.assign(intensity=intensity)

    def _protein_rows_of(
        self, run: StoredRun, rows: pd.DataFrame, whole: pd.DataFrame
    ) -> pd.DataFrame:
        best, passing = self._best_of(rows, "group", whole), rows[rows["q_value"] <= self.fdr]
        counts = passing.groupby(self._keys(passing, "group"))["peptide_number"].nunique()
        columns = self._columns[run.name] + best["channel_number"].to_numpy()
        return whole.loc[best.index].assign(
            **{name: best[name].array for name in ("channel", "q_value", "channel_q_value")},
            peptides=counts.reindex(self._keys(best, "group"), fill_value=1).to_numpy(),
            intensity=self._proteins[self._protein_rows[best.index], columns],
        )

    def _best_of(self, rows: pd.DataFrame, column: str, whole: pd.DataFrame) -> pd.DataFrame:
        """For each channel of a `whole` peptide or protein: its best row, rated as best of many."""
        rows = rows[rows[column].isin(whole.index)]
        rows = rows.sort_values(["q_value", "channel_score"], ascending=[True, False])
        keys = self._keys(rows, column)
        best = rows.assign(**rows[_SCORES].groupby(keys).transform("max"))
        best = best[~pd.Index(keys).duplicated()].set_index(column, drop=False).rename_axis(None)
        own, q = whole.loc[best.index], _channel_q(best)
        return best.assign(
            **{name: own[name].to_numpy() for name in ("score", "global_q_value")},
            channel_q_value=q,
            q_value=np.maximum(own["q_value"].to_numpy(), q),
        )

    def _keys(self, rows: pd.DataFrame, column: str) -> NDArray[np.int64]:
        """One number for a precursor, peptide or protein in a channel."""
        numbers = rows[column].to_numpy(np.int64)
        return numbers * len(self.channels) + rows["channel_number"].to_numpy(np.int64)

    def _quantify(self, method: str) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """As that of `Results`, with a column for each channel of each run."""
        passing = self.found.global_q["precursor"][: len(self._ion)] <= REPORTED_Q
        ions, samples = np.unique(self._ion[passing]), len(self.runs) * len(self.channels)
        intensities = np.full((len(ions), samples), np.nan, np.float32)
        groups = np.full(len(ions), -1)
        for run in self.runs:
            rows = self._rows(run, self._whole.tables(run).precursor)
            accepted = rows[accepted_rows(rows, self.fdr)]
            self._sums.learn(accepted["intensity"].set_axis(self._keys(accepted, "number")))
            for channel, own in rows.groupby("channel_number"):
                used = protein_ions(own, self.fdr)
                at = np.searchsorted(ions, self._ion[used["number"]])
                intensities[at, self._columns[run.name] + channel] = used["intensity"]
                groups[at] = used["group"]
        table = protein_intensities(intensities[groups >= 0], groups[groups >= 0], method)
        row_of_group = table.index.get_indexer(np.arange(len(self.found.groups)))
        return row_of_group, np.vstack([table, np.full(samples, np.nan)])


def _channel_q(rows: pd.DataFrame) -> NDArray[np.float64]:
    """Each channel against its own decoy, so that a full one cannot vouch for an empty one."""
    q, scores = np.ones(len(rows)), rows[_SCORES].to_numpy()
    for own in rows.groupby("channel_number").indices.values():
        both = final_q_values(scores[own].ravel(), np.tile([False, True], len(own)))
        q[own] = np.where(scores[own, 0] > 0, both[::2], 1)
    return q
