"""The result tables of a labelled experiment, with a row for each run and channel."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.data.chemistry.channels import Channels
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.runtime.store import Entry
from pepcast.search.dia.assays import AssaySource
from pepcast.search.dia.channels.forms import ChannelForms
from pepcast.search.dia.channels.measure import ChannelRun
from pepcast.search.dia.channels.sites import without_label_sites
from pepcast.search.dia.experiment.identifications import Identifications
from pepcast.search.dia.experiment.quantities import (
    PeptideQuantities,
    PrecursorQuantities,
    RunHitsMeasured,
    protein_intensities,
)
from pepcast.search.dia.experiment.results import Results, RunTables
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.run.quantities import Measured
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.stats.acceptance import accepted_rows, with_accepted
from pepcast.search.stats.fdr import REPORTED_Q, final_q_values

_ELUTION = ["row", "mz", "faims", "ion_mobility", "rt", "rt_start", "rt_end", "q_value"]


def elutions(results: Results, run: StoredRun, precursors: pd.DataFrame) -> pd.DataFrame:
    """What `ChannelRun` needs of these precursors, with their `number`s.

    A precursor has the same `row` in all runs, so that its fragments are the same.
    """
    catalogue, table = results.found.catalogue, precursors[_ELUTION]
    first = np.unique(catalogue.precursor, return_index=True)[1]
    table = table.assign(row=catalogue.entries["row"].to_numpy()[first[table.index]])
    if run.infused:
        table[["rt", "rt_start", "rt_end"]] = np.nan
    return table.reset_index(names="number")


def measure_channels(
    run: DiaRun,
    library: AssaySource,
    wanted: pd.DataFrame,
    channels: Channels,
    settings: DiaSettings,
) -> tuple[pd.DataFrame, pd.DataFrame, Measured]:
    """The channels of the `wanted` elutions, and their strongest channels as measured hits."""
    assays = library.take(wanted["row"].to_numpy())
    forms = ChannelForms.of(assays, channels)
    labelled = np.flatnonzero(forms.is_own.any(axis=(1, 2)))
    assays, forms, wanted = assays.take(labelled), forms.take(labelled), wanted.iloc[labelled]
    scans = ChannelRun(run, forms, wanted, settings)
    signals = scans.signals()
    measured, shapes = scans.strongest_peaks(assays, signals)
    hit, channel = where = np.nonzero(forms.is_own.any(axis=2))
    spelled = np.column_stack([form.proforma() for form in channels.each_form(assays.peptides)])
    apex = signals.rt[np.arange(len(wanted)), signals.strongest]
    table = pd.DataFrame(
        {
            "hit": hit,
            "channel_number": channel,
            "peptide": pd.array(spelled[where], "str"),
            "mz": forms.precursor_mz[where],
            "lag": np.nan_to_num(signals.rt[where] - apex[hit]),
            "ratio": signals.ratio[where],
            "channel_score": signals.score[where],
            "decoy_score": signals.decoy_score[where],
        }
    )
    hits = wanted[["number", "faims", "q_value"]]
    return table, hits.assign(rt=apex, rt_start=shapes.start, rt_end=shapes.end), measured


class ChannelResults(Results):
    """`found` takes a precursor's channels for one, and the `measured` runs tell them apart.

    A row keeps the number of its elution. A decoy, and a peptide that no ion sets apart, has one
    row, whose `channel` is blank.
    """

    def __init__(
        self,
        runs: Sequence[StoredRun],
        found: Identifications,
        settings: DiaSettings,
        channels: Channels,
    ) -> None:
        super().__init__(runs, found, settings)
        self.labels, self.channels, self._settings = channels, channels.names, settings
        self.measured: Mapping[str, Entry] = {}

    def elution_tables(self, run: StoredRun) -> RunTables:
        """As if there were no labels."""
        return super().tables(run)

    def tables(self, run: StoredRun) -> RunTables:
        whole = self.elution_tables(run)
        precursors, measured = self._precursor_rows(run, whole.precursor)
        sums, (proteins, row_of_group) = self._peptide_sums, self._protein_levels
        peptides = self._best_rows(measured, "peptide_number", "peptide")
        counted = measured[
            (measured["q_value"] <= self.fdr) | measured["key"].isin(peptides["key"])
        ]
        intensity = sums.measure(counted["intensity"].set_axis(counted["key"]))
        peptides["intensity"] = intensity.reindex(self._keys(peptides, "peptide_number")).to_numpy(
            np.float32
        )
        peptides = peptides.set_axis(peptides["peptide_number"])
        peptides = _within(peptides, whole.peptide)[precursors.columns]
        peptides = _joined(peptides, self._unplaced(whole.peptide, measured["peptide_number"]))

        best = self._best_rows(measured[measured["group"] >= 0], "group", "protein")
        best = best[best["group"].isin(whole.protein.index)]
        groups, number = best["group"].to_numpy(), best["channel_number"].to_numpy()
        passing = measured[measured["q_value"] <= self.fdr]
        counts = passing.groupby(self._keys(passing, "group"))["peptide_number"].nunique()
        own = whole.protein.loc[groups].assign(
            channel=best["channel"].array,
            peptides=counts.reindex(self._keys(best, "group"), fill_value=1).to_numpy(),
            channel_q_value=best["channel_q_value"].to_numpy(),
            intensity=proteins[
                row_of_group[groups], self._columns[run.name] * len(self.labels) + number
            ],
        )
        own["q_value"] = np.maximum(own["q_value"], own["channel_q_value"])
        rest = whole.protein.drop(groups).assign(channel="", channel_q_value=np.nan)
        tables = (precursors, peptides, _joined(own, rest))
        precursor, peptide, protein = (
            with_accepted(_channel_after_run(table[table["q_value"] <= REPORTED_Q]), self.fdr)
            for table in tables
        )
        return whole._replace(precursor=precursor, peptide=peptide, protein=protein)

    def _strongest(self, run: StoredRun) -> RunHitsMeasured:
        entry = self.measured[run.name]
        hits = entry.table("hits")
        return RunHitsMeasured(
            hits["number"].to_numpy(), hits, Measured(**entry.arrays("measured"))
        )

    @cached_property
    def _levels(self) -> PrecursorQuantities:
        runs = (self._strongest(run) for run in self.runs if run.name in self.measured)
        return PrecursorQuantities(runs, len(self.found.catalogue), self._settings.fragments)

    def _precursor_rows(
        self, run: StoredRun, whole: pd.DataFrame
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The run's table, and its rows of channels with the numbers of all that they are of."""
        if run.name in self.measured:
            own, hits = (
                self.measured[run.name].table("channels"),
                self._levels.measure(self._strongest(run)),
            )
        else:
            own, hits = _NO_CHANNELS, whole.iloc[:0].assign(number=0)
        hits = hits.iloc[own["hit"]].set_axis(own.index)
        numbers, catalogue = hits["number"].to_numpy(), self.found.catalogue
        peptide = np.zeros(len(catalogue), np.int64)
        peptide[catalogue.precursor] = catalogue.peptide
        rows = self._with_channel_columns(whole.loc[numbers]).set_axis(own.index)
        rows = rows.assign(**own, faims=hits["faims"], intensity=hits["intensity"] * own["ratio"])
        if not run.infused:
            rows = rows.assign(**{n: hits[n] + own["lag"] for n in ("rt", "rt_start", "rt_end")})
        rows = rows.assign(
            channel=pd.array(self.channels, "str").take(own["channel_number"].to_numpy()),
            channel_q_value=self._channel_q(own),
            number=numbers,
            peptide_number=peptide[numbers],
            group=self.found.groups.only_group(peptide[numbers]),
        )
        rows["q_value"] = np.maximum(rows["q_value"], rows["channel_q_value"])
        rows["key"] = self._keys(rows, "number")
        rest = self._unplaced(whole, rows["number"])
        return _joined(rows.set_axis(numbers)[rest.columns], rest), rows

    def _unplaced(self, table: pd.DataFrame, placed: pd.Series) -> pd.DataFrame:
        return self._with_channel_columns(table[~table.index.isin(placed)])

    def _with_channel_columns(self, table: pd.DataFrame) -> pd.DataFrame:
        bare = self.labels.unlabelled(parse_peptides(table["peptide"])).proforma().array
        table = without_label_sites(table, self.labels)
        return table.assign(channel="", unlabelled=bare, channel_q_value=np.nan)

    def _keys(self, rows: pd.DataFrame, column: str) -> NDArray[np.int64]:
        """One number for a precursor, peptide or protein in a channel."""
        return (
            rows[column].astype(np.int64) * len(self.labels) + rows["channel_number"]
        ).to_numpy()

    def _channel_q(self, rows: pd.DataFrame) -> NDArray[np.float64]:
        """Each channel against its own decoy, so that a full one cannot vouch for an empty one."""
        q, scores = np.ones(len(rows)), rows[["channel_score", "decoy_score"]].to_numpy()
        for own in rows.groupby("channel_number").indices.values():
            both = final_q_values(scores[own].ravel(), np.tile([False, True], len(own)))
            q[own] = np.where(scores[own, 0] > 0, both[::2], 1)
        return q

    def _best_rows(self, rows: pd.DataFrame, column: str, level: str) -> pd.DataFrame:
        """The best precursor of each peptide or protein in a channel, rated as the best of many."""
        rows = rows.assign(
            **rows[["channel_score", "decoy_score"]]
            .groupby(self._keys(rows, column))
            .transform("max")
            .add_prefix("best_")
        )
        rows = rows.sort_values(
            ["q_value", "channel_score"], ascending=[True, False], kind="stable"
        )
        best = rows[~pd.Index(self._keys(rows, column)).duplicated()]
        best = best.assign(
            channel_score=best["best_channel_score"], decoy_score=best["best_decoy_score"]
        )
        return best.assign(channel_q_value=self._channel_q(best))

    def _measured_rows(self, run: StoredRun) -> pd.DataFrame:
        return self._precursor_rows(run, self.elution_tables(run).precursor)[1]

    @cached_property
    def _peptide_sums(self) -> PeptideQuantities:
        catalogue, count = self.found.catalogue, len(self.labels)
        peptide = catalogue.peptide[np.unique(catalogue.precursor, return_index=True)[1]]
        sums = PeptideQuantities((peptide[:, None] * count + np.arange(count)).ravel())
        for rows in map(self._measured_rows, self.runs):
            rows = rows[accepted_rows(rows, self.fdr)]
            sums.learn(rows["intensity"].set_axis(rows["key"]))
        return sums

    @cached_property
    def _protein_levels(self) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """A table with a column for each run and channel, and each group's row in it."""
        parts, count = [], len(self.labels)
        for column, rows in enumerate(map(self._measured_rows, self.runs)):
            rows = rows[rows["group"] >= 0]
            q = np.maximum(rows["q_value"], rows["global_q_value"])
            least = q.groupby(self._keys(rows, "group")).transform("min").clip(self.fdr, REPORTED_Q)
            rows = rows.assign(sample=column * count + rows["channel_number"])[q <= least]
            parts.append(rows[["group", "unlabelled", "charge", "sample", "intensity"]])
        ions = pd.concat(parts).groupby(["group", "unlabelled", "charge", "sample"])["intensity"]
        ions = ions.max().unstack().reindex(columns=range(len(self.runs) * count))
        groups = ions.index.get_level_values("group").to_numpy(np.int64)
        table = protein_intensities(
            ions.to_numpy(np.float32), groups, self._settings.protein_intensity
        )
        blank = np.full(table.shape[1], np.nan)
        return np.vstack([table, blank]), table.index.get_indexer(np.arange(len(self.found.groups)))


_NO_CHANNELS = pd.DataFrame(
    columns=["hit", "channel_number", "mz", "lag", "ratio", "channel_score", "decoy_score"],
    dtype=int,
)


def _within(rows: pd.DataFrame, whole: pd.DataFrame) -> pd.DataFrame:
    """Give the channels of peptides the scores and q-values of these as a whole."""
    rows = rows[rows.index.isin(whole.index)]
    own = whole.loc[rows.index]
    q = np.maximum(own["q_value"].to_numpy(), rows["channel_q_value"].to_numpy())
    return rows.assign(q_value=q, **{n: own[n].to_numpy() for n in ("score", "global_q_value")})


def _joined(placed: pd.DataFrame, rest: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat([placed, rest[placed.columns]]).rename_axis(None)
    return table.sort_values("score", ascending=False, kind="stable")


def _channel_after_run(table: pd.DataFrame) -> pd.DataFrame:
    last = ["channel_q_value", "accepted"]
    return table[["run", "channel", *table.columns.drop(["run", "channel", *last]), *last]]
