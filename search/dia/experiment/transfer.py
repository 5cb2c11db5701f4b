"""Match between runs: search a run again for the experiment's own library, with a q-value.

Each entry gets a decoy with its measured intensities and a measured time, and only the better of
the two stays. Where a run lacks the peptide, each is as likely to win.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.decoys import DECOY_PREFIX
from pepcast.search.dia.assays import Assays, MeasuredAssays
from pepcast.search.dia.experiment.identifications import Identifications
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.library.searchable import SearchableLibrary
from pepcast.search.dia.run.quantities import Measured
from pepcast.search.dia.run.search import DiaResult
from pepcast.search.run_result import RunResult
from pepcast.search.stats.fdr import ACCEPTED_Q, best_of_each, final_q_values

# The library's decoys are shuffled with the seed, and its entrapment with the next.
_SEED_OFFSET = 2
# A decoy takes the time of one of this many neighbours in m/z. At its target's own time it would
# share that one's MS1 signal, and the classifier could learn nothing from MS1.
_NEIGHBOURS = 32
# These tables of a run show its hits. The others show how well the given library fitted it.
_TABLES_OF_HITS = ("evidence", "timeline")


@dataclass(frozen=True)
class Transfers:
    """`assays` holds the measured entries, and then their decoys."""

    assays: Assays
    # For each assay: its row in the first library or past its end, and the entry that it is of.
    rows: NDArray[np.int64]
    pairs: NDArray[np.int64]
    # For each assay: where each fragment of the first library stands in it.
    columns: NDArray[np.int64]
    # The names of the added decoys, and each one's `parent` row.
    decoys: pd.DataFrame

    @classmethod
    def of(
        cls, measured: Library, library: SearchableLibrary, fragments: int, seed: int
    ) -> "Transfers":
        table = measured.precursors.assign(pair=np.arange(len(measured)))
        entries = replace(measured, precursors=table)
        made = decoy_library(entries, seed + _SEED_OFFSET)
        decoys = made.precursors.assign(rt=_times_of_neighbours(made.precursors, seed))
        for name in ("proteins", "genes"):
            decoys[name] = decoys[name].str.replace(2 * DECOY_PREFIX, DECOY_PREFIX, regex=False)
        both = Library.concat([entries, replace(made, precursors=decoys)])
        assays, pairs = Assays.from_library(both, fragments), both.precursors["pair"].to_numpy()
        first = library.assays.take(table["row"].to_numpy())
        assays, before = MeasuredAssays.of(assays, first, pairs), first.mz
        columns = np.argmax(before[:, :, None] == assays.mz[: len(table), None, :], axis=2)
        rows = np.append(table["row"], len(library) + np.arange(len(decoys)))
        return cls(assays, rows, pairs, columns[pairs], decoys.rename(columns={"row": "parent"}))

    @property
    def select(self) -> Callable[[pd.DataFrame], pd.DataFrame]:
        return partial(_winners, self.pairs)

    def suits(self, run: StoredRun) -> bool:
        """Whether a run has enough entries in its windows for a 1% FDR."""
        in_range = self.assays.precursors["mz"].between(*run.mz_range) & ~self.assays.decoy
        return bool(in_range.sum() >= 1 / ACCEPTED_Q)

    def better(self, first: StoredRun, matched: StoredRun) -> StoredRun:
        """The search that accepts more. In a short list one more decoy can cost all hits."""
        targets = self.rows[~self.assays.decoy]

        def accepted(run: StoredRun) -> int:
            hits = run.hits(["row", "q_value"])
            return int(hits.loc[hits["q_value"] <= ACCEPTED_Q, "row"].isin(targets).sum())

        return max(matched, first, key=accepted)

    def merged(
        self, first: StoredRun, again: DiaResult, found: Identifications, settings: DiaSettings
    ) -> DiaResult:
        """The second search's hits, and the first one's for the rest of the library.

        Those fail over all runs. They are kept for whoever chooses a looser threshold, and ranked
        from where the accepted hits end.
        """
        earlier, second = found.hits(first), again.evidence.hits
        positions = second["row"].to_numpy()
        second = second.assign(row=self.rows[positions])
        passed = earlier.loc[earlier["q_value"] <= ACCEPTED_Q, "row"]
        second["transferred"] = ~second["row"].isin(passed)
        rest = earlier[~earlier["row"].isin(self.rows)].assign(transferred=False)
        if len(second):
            last = min(int((second["q_value"] <= ACCEPTED_Q).sum()), len(second) - 1)
            rest["score"] += second["score"].iloc[last] - rest["score"].max()
        hits = pd.concat([second, rest], ignore_index=True)
        order = np.argsort(-hits["score"].to_numpy(), kind="stable")
        rest_decoy = found.catalogue.decoy[found.catalogue.entries_of(rest["row"])]
        decoy = np.append(self.assays.decoy[positions], rest_decoy)
        # The rest can raise a q-value of the second search, but may not lower it.
        floor = np.append(second["q_value"], np.zeros(len(rest)))[order]
        q = final_q_values(hits["score"], decoy, plus_one=settings.plus_one)[order]
        hits = hits.iloc[order].assign(q_value=np.maximum(q, np.maximum.accumulate(floor)))
        parts = zip(
            self._as_at_first(again.evidence.measured, positions), first.measured(), strict=True
        )
        joined = (np.concatenate([new, np.asarray(old)[rest.index]]) for new, old in parts)
        measured = Measured._make(values[order] for values in joined)
        tables = {
            kind: again.tables[kind] if kind in _TABLES_OF_HITS else first.table(kind)
            for kind in first.kinds
        }
        summary = first.summary | {"scoring": f"{again.summary['scoring']}, matched between runs"}
        return RunResult(summary, tables, replace(again.evidence, hits=hits, measured=measured))

    def _as_at_first(self, measured: Measured, positions: NDArray[np.int64]) -> Measured:
        """Put the fragments back in the order of the first library."""
        area, quality, variance = (
            np.take_along_axis(values, self.columns[positions], axis=1)
            for values in (measured.area, measured.quality, measured.variance)
        )
        return measured._replace(area=area, quality=quality, variance=variance)


def _winners(pairs: NDArray[np.int64], ranked: pd.DataFrame) -> pd.DataFrame:
    """The better of each entry and its decoy. A decoy has the higher row, and so wins a tie."""
    decoys_first = np.argsort(-ranked["row"].to_numpy(), kind="stable")
    rows, scores = (ranked[name].to_numpy()[decoys_first] for name in ("row", "score"))
    return ranked.iloc[np.sort(decoys_first[best_of_each(pairs[rows], scores)])]


def _times_of_neighbours(precursors: pd.DataFrame, seed: int) -> NDArray[np.float64]:
    by_mz = np.argsort(precursors["mz"].to_numpy(), kind="stable")
    mixed = np.arange(len(by_mz)) // _NEIGHBOURS + np.random.default_rng(seed).random(len(by_mz))
    times = np.empty(len(by_mz))
    times[by_mz] = precursors["rt"].to_numpy()[by_mz[np.argsort(mixed)]]
    return times
