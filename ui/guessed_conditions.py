"""Guess each run's condition from its name, for the user to correct."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from pepcast.data.experiments.condition_names import is_quality_control

# A timsTOF appends the well, and two counts.
_WELL = re.compile(r"_(S\d-[A-H]\d+|Slot\d-\d+|[BGR]?[A-H]\d+)_\d+_\d{3,}$")
_DATE = re.compile(r"(?<!\d)\d{4}-\d\d-\d\d(?!\d)")
_SEPARATOR = re.compile(r"[_\s/-]+|(?<!\d)\.|\.(?!\d)")
_COUNTED = re.compile(
    r"\d{6,}|([bt]?r|(bio|tech)?rep(licate)?|inj|run|f|frac(tion)?|n|s|sample"
    r"|p|pat(ient)?|m|mouse|donor|subject)\d{1,2}",
    re.IGNORECASE,
)


def guess_conditions(runs: Sequence[str]) -> list[str]:
    """The finest grouping that gives the most runs a replicate; blanks if there is none."""
    words = [_words(run) for run in runs]
    pools = [next(filter(is_quality_control, own), "").rstrip("0123456789") for own in words]
    samples = [own for own, pool in zip(words, pools, strict=True) if not pool]
    groupings = [[""] * len(samples), *map(_without_shared, _simplified(samples))]
    best = iter(max(groupings, key=_replicated_runs))
    return [pool or next(best) for pool in pools]


def _words(run: str) -> list[str]:
    return list(filter(None, _SEPARATOR.split(_DATE.sub("", _WELL.sub("", run)))))


def _simplified(names: list[list[str]]) -> Iterator[list[list[str]]]:
    """The names' words, with ever more of what may tell replicates apart taken out."""
    # 1, 2 and 3 count something. 0, 10 and 100 are doses.
    numbers = {int(word) for own in names for word in own if word.isdecimal()} - {0}
    counts = {number for number in numbers if {number - 1, number + 1} & numbers}
    named = [[word for word in own if not _COUNTED.fullmatch(word)] for own in names]
    yield [[w for w in own if not (w.isdecimal() and int(w) in counts)] for own in named]
    lettered = [[word for word in own if not word.isdecimal()] for own in named]
    yield lettered
    yield [[word.rstrip("0123456789") for word in own] for own in lettered]
    yield [own[:-1] for own in names]


def _without_shared(names: list[list[str]]) -> list[str]:
    """Unless nothing would be left of a name: WT beside WT_drug."""
    shared = {word for own in names[:1] for word in own if all(word in each for each in names)}
    short = [[word for word in own if word not in shared] for own in names]
    return ["_".join(own) for own in (short if all(short) else names)]


def _replicated_runs(conditions: list[str]) -> int:
    sizes = Counter(condition.casefold() for condition in conditions if condition)
    replicated = [size for size in sizes.values() if size > 1]
    return sum(replicated) if len(replicated) > 1 else 0
