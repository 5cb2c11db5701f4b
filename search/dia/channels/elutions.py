"""The channels of a run's elutions, as they are measured and stored."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pepcast.conf.dia import DiaSettings
from pepcast.data.chemistry.channels import Channels
from pepcast.runtime.store import Entry
from pepcast.search.dia.assays import AssaySource
from pepcast.search.dia.channels.forms import ChannelForms
from pepcast.search.dia.channels.measure import ChannelRun
from pepcast.search.dia.experiment.catalogue import Catalogue
from pepcast.search.dia.experiment.quantities import RunHitsMeasured
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.run.quantities import Measured
from pepcast.search.dia.run.scans import DiaRun

_TIMES = ["rt", "rt_start", "rt_end"]


def elutions(catalogue: Catalogue, run: StoredRun, precursors: pd.DataFrame) -> pd.DataFrame:
    """What `ChannelRun` needs of these precursors, with their `number`s.

    A precursor has the same `row` of the library in all runs, so that its fragments are the same.
    """
    table = precursors[["mz", "faims", "ion_mobility", "q_value", *_TIMES]]
    first = np.unique(catalogue.precursor, return_index=True)[1]
    table = table.assign(row=catalogue.entries["row"].to_numpy()[first[table.index]])
    if run.infused:
        table[_TIMES] = np.nan
    return table.reset_index(names="number")


class MeasuredChannels(NamedTuple):
    # A row for each channel that has ions of its own: its `hit` in `strongest`, `channel_number`,
    # `peptide`, `mz`, `channel_score`, `decoy_score`, and its `ratio` to and `lag` behind that hit.
    channels: pd.DataFrame
    # Each elution's strongest channel, by the elution's number.
    strongest: RunHitsMeasured

    @classmethod
    def of(
        cls,
        run: DiaRun,
        library: AssaySource,
        wanted: pd.DataFrame,
        channels: Channels,
        settings: DiaSettings,
    ) -> "MeasuredChannels":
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
        table = {
            "hit": hit,
            "channel_number": channel,
            "peptide": pd.array(spelled[where], "str"),
            "mz": forms.precursor_mz[where],
            "lag": np.nan_to_num(signals.rt[where] - apex[hit]),
            "ratio": signals.ratio[where],
            "channel_score": (signals.score * (signals.ratio > 0))[where],
            "decoy_score": signals.decoy_score[where],
        }
        hits = wanted[["number", "faims", "q_value"]].reset_index(drop=True)
        hits = hits.assign(rt=apex, rt_start=shapes.start, rt_end=shapes.end)
        return cls(pd.DataFrame(table), RunHitsMeasured(hits["number"].to_numpy(), hits, measured))

    @classmethod
    def read(cls, entry: Entry) -> "MeasuredChannels":
        hits, measured = entry.table("hits"), Measured(**entry.arrays("measured"))
        strongest = RunHitsMeasured(hits["number"].to_numpy(), hits, measured)
        return cls(entry.table("channels"), strongest)

    def store(self, entry: Entry) -> None:
        entry.add_table("channels", self.channels)
        entry.add_table("hits", self.strongest.hits)
        entry.add_arrays("measured", self.strongest.measured._asdict())
