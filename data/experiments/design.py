"""The design of an experiment: which run belongs to which condition."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pepcast.data.tables.read import TableSource, read_table, source_name
from pepcast.runtime.errors import InputError

Spelling = Callable[[str], str]

COLUMNS = {
    "run": ["run", "raw file", "file", "file name", "R.FileName", "experiment", "sample"],
    "condition": ["condition", "group", "treatment", "R.Condition"],
}
_FOLDER = re.compile(r".*[/\\]")
_EXTENSION = re.compile(r"(\.features)?\.(mzml|mzxml|raw|wiff|d|tsv|csv|parquet)(\.gz)?$")


@dataclass(frozen=True)
class Design:
    """`conditions[i]` is that of `runs[i]`; `source` names the table in messages."""

    runs: tuple[str, ...]
    conditions: tuple[str, ...]
    control: str
    source: str = "the design"

    @property
    def treatments(self) -> list[str]:
        """The conditions that are compared with the control."""
        return [name for name in dict.fromkeys(self.conditions) if name != self.control]

    def is_in(self, *conditions: str) -> NDArray[np.bool_]:
        return np.isin(self.conditions, conditions)

    def masks(self) -> list[NDArray[np.bool_]]:
        """Mark the runs of each condition, the control first."""
        return [self.is_in(name) for name in (self.control, *self.treatments)]

    def take(self, wanted: NDArray[np.bool_]) -> "Design":
        """Keep some runs. What is left must still allow a comparison."""
        rows = np.flatnonzero(wanted)
        runs = tuple(self.runs[row] for row in rows)
        return _checked(
            replace(self, runs=runs, conditions=tuple(self.conditions[r] for r in rows))
        )

    def locate(self, names: Sequence[str], where: str) -> list[int]:
        """Find each run among the `names` of files or columns, which `where` describes."""
        spelled = {spell: np.array(list(map(spell, names)), object) for spell in _SPELLINGS}
        places = [self._place(run, spelled, where) for run in self.runs]
        for run, place in zip(self.runs, places, strict=True):
            if (first := self.runs[places.index(place)]) != run:
                raise InputError(
                    f"{self.source}: {first!r} and {run!r} both mean {names[place]!r}. "
                    "List each run once."
                )
        return places

    def _place(self, run: str, spelled: dict[Spelling, NDArray], where: str) -> int:
        for spell, names in spelled.items():
            hits = np.flatnonzero(names == spell(run))
            if len(hits) == 1:
                return int(hits[0])
            if len(hits):
                raise InputError(
                    f"{self.source}: run {run!r} fits {len(hits)} of {where}. Rename them apart."
                )
        near = difflib.get_close_matches(run, spelled[str].tolist(), 4, cutoff=0)
        raise InputError(
            f"{self.source}: run {run!r} is not among {where} (the nearest: "
            f"{', '.join(map(repr, near)) or 'none'}). Correct the name, or remove its row."
        )


def read_design(source: TableSource, control: str | None = None) -> Design:
    """Read and check a design. The control is the first condition, unless one is named."""
    name = source_name(source)
    table = read_table(source, COLUMNS, ["run", "condition"]).astype("str").fillna("")
    table = table[(table != "").any(axis=1)]
    for column in COLUMNS:
        if (blank := table[column] == "").any():
            raise InputError(f"{name}, line {blank.idxmax()}: the {column} is blank. Fill it in.")
    if (again := table["run"].duplicated()).any():
        raise InputError(
            f"{name}, line {again.idxmax()}: run {table['run'][again].iloc[0]!r} is listed twice. "
            "List each run once."
        )
    # "Treated" and "treated" are one condition, spelled as it first appears.
    spelling: dict[str, str] = {}
    conditions = tuple(spelling.setdefault(_plain(text), text) for text in table["condition"])
    if not conditions:
        raise InputError(f"{name}: no runs are listed. Add a row for each run.")
    chosen = conditions[0] if control is None else spelling.get(_plain(str(control)))
    if chosen is None:
        raise InputError(
            f"{name}: the control {control!r} is not one of its conditions "
            f"({', '.join(spelling.values())}). Name one of them."
        )
    return _checked(Design(tuple(table["run"]), conditions, chosen, name))


def run_key(name: str) -> str:
    """A run's name without case, folder and extension, which programs and people vary."""
    return _EXTENSION.sub("", _FOLDER.sub("", _without_intensity(name)))


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_intensity(name: str) -> str:
    return re.sub(r"^intensity[ ._]| intensity$", "", _plain(name))


def _words(name: str) -> str:
    return re.sub(r"[ ._-]+", " ", run_key(name))


# From strict to lenient: the first that finds a run counts.
_SPELLINGS: tuple[Spelling, ...] = (str, _plain, _without_intensity, run_key, _words)


def _checked(design: Design) -> Design:
    if not design.treatments:
        raise InputError(
            f"{design.source}: every run is in condition {design.control!r}, so there is nothing "
            "to compare. Add the runs of a second condition."
        )
    for condition in (design.control, *design.treatments):
        if (count := design.conditions.count(condition)) < 2:
            raise InputError(
                f"{design.source}: condition {condition!r} has {'only one' if count else 'no'} "
                "usable run, and a test needs at least 2 replicates. Add runs, or remove it."
            )
    return design
