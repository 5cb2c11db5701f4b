"""Shorten the names of runs to what tells them apart."""

import re
from collections.abc import Iterator, Sequence
from itertools import takewhile

import pandas as pd
from markupsafe import Markup

LONGEST_LABEL, _LONGEST_IN_TABLE = 18, 24


def named_runs(runs: Sequence[str], conditions: Sequence[str] | str = "") -> pd.DataFrame:
    return pd.DataFrame({"run": runs, "label": short_names(runs), "condition": conditions})


def abbreviated(runs: Sequence[str]) -> list[str]:
    """For a table: short names, which give the whole ones when pointed at or saved."""
    abbreviation = Markup('<abbr title="{}">{}</abbr>')
    pairs = zip(runs, short_names(runs, _LONGEST_IN_TABLE), strict=True)
    return [run if run == label else abbreviation.format(run, label) for run, label in pairs]


def short_names(runs: Sequence[str], most: int = LONGEST_LABEL) -> list[str]:
    """Labels of at most `most` characters, as distinct as the names."""
    for labels in _shortenings(list(runs), most):
        is_distinct = len(set(labels)) == len(set(runs))
        if is_distinct and all(0 < len(label) <= most for label in labels):
            return labels
    return [_cut(f"{number} {run}", most, most // 2) for number, run in enumerate(runs, 1)]


def _shortenings(runs: list[str], most: int) -> Iterator[list[str]]:
    """Those that lose the least come first."""
    yield runs
    words = [re.split(r"[_ /\\-]", run) for run in runs]
    shared = set.intersection(*map(set, words))
    own = ["_".join(word for word in each if word not in shared) for each in words]
    yield own
    for names in (own, runs):
        start = _shared_start(names)
        end = _shared_start([name[start:][::-1] for name in names])
        cores = [name[start : len(name) - end] for name in names]
        yield cores
        for head in sorted(range(most), key=lambda head: abs(head - most // 2)):
            yield [_cut(core, most, head) for core in cores]
        for skip in range(1, max(map(len, cores))):
            yield [_cut(f"…{core[skip:]}", most, most - 1) for core in cores]


def _shared_start(names: list[str]) -> int:
    return len([*takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))])


def _cut(name: str, most: int, head: int) -> str:
    tail = most - 1 - head
    return name if len(name) <= most else f"{name[:head]}…{name[len(name) - tail :]}"
