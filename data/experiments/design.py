"""The design of an experiment: what each run is, and what is asked of it."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product, takewhile

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from pepcast.data.experiments.channel_names import find_channel, sample_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

Spelling = Callable[[str], str]

# The one condition of an experiment that has no design.
_UNGROUPED = "all runs"
_FOLDER = re.compile(r".*[/\\]")
_EXTENSION = re.compile(
    r"(\.features)?\.(mzml|mzxml|raw|wiff2?|d|htrms|tsv|csv|parquet)(\.gz|\.dia)?$"
)


@dataclass(frozen=True, eq=False)
class Design:
    """`table` and `covariates` have a row for each run, and `source` names them in messages.

    `table` has `run`, `condition` and `sample`; `fraction`, `subject` and `batch`, which are "" if
    not given; `pooled`, a list of the runs that the row stands for; and `tested`, which is false
    for a run that is only shown, such as a QC pool. `trend` names one of the `covariates`.
    `contrasts` are as the user wrote them. Where several columns make the conditions, `factors`
    has each condition's level of each.

    With labels, a row is one `channel` of the run `file`, and may be that run's `is_reference`.
    """

    table: pd.DataFrame
    covariates: pd.DataFrame
    control: str
    source: str = "the design"
    contrasts: tuple[str, ...] = ()
    trend: str | None = None
    factors: pd.DataFrame = field(default_factory=pd.DataFrame)
    # How the control was chosen, if the user did not.
    control_reason: str = ""
    # Whether the intensities have been divided by a reference channel.
    has_reference: bool = False

    def __post_init__(self) -> None:
        if "channel" not in self.table:
            table = self.table.assign(file=self.table["run"], channel="", is_reference=False)
            object.__setattr__(self, "table", table)

    @classmethod
    def ungrouped(cls, runs: Sequence[str] = ()) -> "Design":
        """A design that asks for no test. Without `runs`, it takes those that the data has."""
        names = pd.Series(runs, dtype="str")
        table = pd.DataFrame({"run": names, "condition": _UNGROUPED, "sample": names}).assign(
            fraction="", subject="", batch="", pooled=[[run] for run in runs], tested=True
        )
        return cls(table, pd.DataFrame(index=table.index), _UNGROUPED, "the input")

    @property
    def has_tests(self) -> bool:
        return self.control != _UNGROUPED or len(self.condition_names) > 1

    @cached_property
    def tested(self) -> NDArray[np.bool_]:
        return self.table["tested"].to_numpy(bool)

    @cached_property
    def runs(self) -> tuple[str, ...]:
        return tuple(self.table["run"])

    @cached_property
    def conditions(self) -> tuple[str, ...]:
        """That of each run."""
        return tuple(self.table["condition"])

    @cached_property
    def fractions(self) -> tuple[str, ...]:
        return tuple(self.table["fraction"])

    @cached_property
    def condition_names(self) -> list[str]:
        """Each tested condition once, the control first."""
        names = dict.fromkeys(self.table["condition"][self.tested])
        return sorted(names, key=lambda name: name != self.control)

    @cached_property
    def replicates(self) -> pd.Series:
        """How many subjects each tested condition has, or else samples."""
        unit = self.table["subject"].where(self.table["subject"] != "", self.table["sample"])
        counts = unit[self.tested].groupby(self.table["condition"], sort=False).nunique()
        return counts.reindex(list(dict.fromkeys([self.control, *counts.index])), fill_value=0)

    @property
    def is_replicated(self) -> bool:
        """Whether conditions can be compared, which a design for a trend need not allow."""
        return len(self.replicates) > 1 and bool(self.replicates.min() >= 2)

    @property
    def has_pools(self) -> bool:
        """Whether some sample has several runs."""
        return bool(self.table["sample"].duplicated().any())

    @cached_property
    def shares_runs(self) -> bool:
        """Whether some tested samples are channels of one run."""
        return bool(self.table["file"][self.tested].duplicated().any())

    @cached_property
    def blocks_runs(self) -> bool:
        """Whether shared runs link all conditions, so that they can be compared within runs."""
        if not self.shares_runs:
            return False
        rows = self.table[self.tested]
        meets = pd.crosstab(rows["condition"], rows["file"]).to_numpy()
        return len(meets) > 1 and connected_components(meets @ meets.T)[0] == 1

    @cached_property
    def subjects(self) -> pd.Series:
        """Where runs cannot be blocks, each stands for a subject: its channels share noise."""
        given, runs = self.table["subject"], self.table["file"]
        stands_in = self.shares_runs and not self.blocks_runs and runs[self.tested].nunique() > 1
        return runs if stands_in and not given[given != ""].duplicated().any() else given

    def is_in(self, *conditions: str) -> NDArray[np.bool_]:
        return np.isin(self.conditions, conditions)

    def masks(self) -> list[NDArray[np.bool_]]:
        """Mark the runs of each condition, the control first."""
        return [self.is_in(name) for name in self.condition_names]

    def fraction_masks(self) -> list[NDArray[np.bool_]]:
        """Mark the runs of each fraction; without fractions, one mask marks them all."""
        return [np.isin(self.fractions, [name]) for name in dict.fromkeys(self.fractions)]

    def subset(self, wanted: NDArray[np.bool_]) -> "Design":
        table, covariates = (
            part[wanted].reset_index(drop=True) for part in (self.table, self.covariates)
        )
        return replace(self, table=table, covariates=covariates)

    def of_tested(self) -> "Design":
        return self if self.tested.all() else self.subset(self.tested)

    def of_all(self) -> "Design":
        """For a matrix of all runs, whose untested ones have nothing but a condition."""
        table = self.table.assign(subject="", batch="", tested=True)
        return Design(table, self.covariates[[]], self.control, self.source)

    def take(self, wanted: NDArray[np.bool_]) -> "Design":
        """Keep some runs. What is left must still allow a comparison."""
        return self.subset(wanted).checked()

    def of_samples(self) -> "Design":
        """A row for each sample, as if it were one run of that name."""
        samples = self.subset(~self.table["sample"].duplicated().to_numpy())
        # Samples whose runs lie in the same several batches are alike in that.
        runs = self.table.groupby("sample", sort=False)
        joined = runs[["batch", "file", "channel"]].agg(lambda names: "+".join(sorted(set(names))))
        table = samples.table.assign(
            run=samples.table["sample"],
            fraction="",
            pooled=runs["pooled"].sum().to_numpy(),
            **joined.set_axis(samples.table.index),
        )
        return replace(samples, table=table)

    def checked(self) -> "Design":
        """Refuse a design whose conditions cannot be compared, unless only a trend is asked for.

        A condition of one replicate is left untested, if the control and another remain.
        """
        is_trend = self.trend is not None and not self.contrasts
        if self.is_replicated or is_trend or not self.has_tests:
            return self
        lone = self.replicates.index[self.replicates < 2].tolist()
        if self.control not in lone and len(self.replicates) - len(lone) > 1:
            ledger.warn(
                f"{self.source}: a test needs 2 replicates, so these are in the matrices but in "
                f"no test: {', '.join(map(repr, lone))}."
            )
            return replace(self, table=self.table.assign(tested=self.tested & ~self.is_in(*lone)))
        if len(self.replicates) < 2:
            raise InputError(
                f"{self.source}: every run is in condition {self.control!r}, so there is nothing "
                "to compare. Add the runs of a second condition, or give no design."
            )
        condition = str(self.replicates.idxmin())
        if (runs := self.conditions.count(condition)) > 1:
            raise InputError(
                f"{self.source}: the {runs} runs of condition {condition!r} are of only one sample "
                "or subject, and a test needs at least 2 replicates. Add samples; or, to test "
                "technical replicates, give a design that names neither samples nor subjects."
            )
        raise InputError(
            f"{self.source}: condition {condition!r} has {'only one' if runs else 'no'} "
            "usable run, and a test needs at least 2 replicates. Add runs, or remove it."
        )

    def match(
        self, names: Sequence[str], where: str, labels: Sequence[str] = ()
    ) -> tuple["Design", list[int]]:
        """Like `locate`, for data that may know its runs by other `labels`, or be pooled already.

        Returns the design that fits the data, and where its runs are.
        """
        if self.table.empty:
            return Design.ungrouped(names).match(names, where) if names else (self, [])
        try:
            return self, self.locate(names, where)
        except InputError:
            for design, known in ((self, labels), (self.of_samples(), names)):
                with suppress(InputError):
                    return design, design.locate(known, where)
            if self.table["file"].duplicated().any():
                raise InputError(
                    f"{self.source}: it lists several channels of a run, and {where} have none. "
                    "Search with the labels, as by preset=silac, or list each run once."
                ) from None
            raise

    def match_channels(
        self, runs: Sequence[str], channels: Sequence[str], where: str, labels: Sequence[str] = ()
    ) -> tuple["Design", list[tuple[int, str]]]:
        """Like `match`, for `runs` that each have these `channels`. Gives each row's of both."""
        if self.table.empty:
            pairs = list(product(range(len(runs)), channels))
            design = Design.ungrouped([sample_name(runs[run], channel) for run, channel in pairs])
            files = [runs[run] for run, _ in pairs]
            table = design.table.assign(file=files, channel=[channel for _, channel in pairs])
            return replace(design, table=table), pairs
        if (self.table["channel"] == "").any():
            raise InputError(
                f"{self.source}: the results are labelled ({', '.join(channels)}), so a sample is "
                "a run and a channel. Add a column `channel`, and a row for each such sample."
            )
        files = list(dict.fromkeys(self.table["file"]))
        named = replace(Design.ungrouped(files), source=self.source)
        numbers = dict(zip(files, named.match(runs, where, labels)[1], strict=True))
        found = [find_channel(name, channels, self.source) for name in self.table["channel"]]
        pairs = [(numbers[run], each) for run, each in zip(self.table["file"], found, strict=True)]
        if (again := pd.Series(pairs).duplicated()).any():
            raise InputError(
                f"{self.source}: {self.runs[again.argmax()]!r} is listed twice. List each channel "
                "of a run once."
            )
        return replace(self, table=self.table.assign(channel=found)), pairs

    def locate(self, names: Sequence[str], where: str) -> list[int]:
        """Find each run among the `names` of files or columns, which `where` describes."""
        spelled = {spell: np.array(list(map(spell, names)), object) for spell in _SPELLINGS}
        columns = [self._find(run, spelled, where) for run in self.runs]
        for run, column in zip(self.runs, columns, strict=True):
            if (first := self.runs[columns.index(column)]) != run:
                raise InputError(
                    f"{self.source}: {first!r} and {run!r} both mean {names[column]!r}. "
                    "List each run once."
                )
        return columns

    def _find(self, run: str, spelled: dict[Spelling, NDArray], where: str) -> int:
        for spell, names in spelled.items():
            hits = np.flatnonzero(names == spell(run))
            if len(hits) == 0:
                continue
            depths = np.array([_shared_folders(run, name) for name in spelled[str][hits]])
            hits = hits[depths == depths.max()]
            if len(hits) == 1:
                return int(hits[0])
            raise InputError(
                f"{self.source}: run {run!r} fits {len(hits)} of {where}: "
                f"{' and '.join(spelled[str][hits[:2]])}. Name it with its folder, or rename the "
                "runs apart."
            )
        near = difflib.get_close_matches(run, spelled[str].tolist(), 4, cutoff=0)
        raise InputError(
            f"{self.source}: run {run!r} is not among {where} (the nearest: "
            f"{', '.join(map(repr, near)) or 'none'}). Correct the name, or remove its row."
        )


def run_key(name: str) -> str:
    """A run's name without case, folder and extension, which programs and people vary."""
    return _EXTENSION.sub("", _FOLDER.sub("", _without_intensity(name)))


def plain_name(name: str) -> str:
    """A name without case and spacing: "Treated " and "treated" are one."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_intensity(name: str) -> str:
    return re.sub(r"^intensity[ ._]| intensity$", "", plain_name(name))


def _file_name(name: str) -> str:
    return _FOLDER.sub("", plain_name(name))


def _shared_folders(first: str, second: str) -> int:
    """How many folders two paths have in common, counted from the file upwards."""
    ours, theirs = (re.split(r"[/\\]+", plain_name(path))[-2::-1] for path in (first, second))
    return sum(takewhile(bool, map(str.__eq__, ours, theirs)))


def _words(name: str) -> str:
    return re.sub(r"[ ._-]+", " ", run_key(name))


# From strict to lenient: the first that finds a run counts.
_SPELLINGS: tuple[Spelling, ...] = (
    str,
    plain_name,
    _without_intensity,
    _file_name,
    run_key,
    _words,
)
