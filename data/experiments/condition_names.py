"""What the name of a condition says: that it is the control, or no condition at all."""

import re
from collections.abc import Sequence

from pepcast.data.experiments.design import plain_name

_CONTROL_WORD = re.compile(
    r"(si|sh|sg)?(controls?|ctrl|ctr|ctl|con|neg|negative|nt|ntc|nc|scr|scrambled?)\d*"
    r"|wt|wildtype|parental|veh|vehicle|dmso|pbs|saline|mock|sham|placebo|naive|igg|beads|ev|empty"
    r"|un(treated|stim|stimulated|infected|induced)|healthy|normal|ref|reference|baseline|before|pre"
    r"|(t|d|day|week)?0+(\.0+)?(s|min|h|hrs?|d|[nmμu]m)?"
)
_JOINED = re.compile(r"\b(wild|un|non)[ _-](?=type|treated|stim|infected)|(?<=\d) (?=[a-zμ])")
_QUALITY_CONTROL = re.compile(
    r"((hela|sample|pooled|solvent) )?(qc|quality control|pool|pooled|blank|wash)s?"
    r"( ?(qc|pool|sample|run|hela))?( ?\d+)?"
)


def is_quality_control(condition: str) -> bool:
    """Whether this names a pool or a blank. An `siRNA pool` is a condition."""
    return bool(_QUALITY_CONTROL.fullmatch(re.sub(r"[_-]", " ", plain_name(condition))))


def is_blank(condition: str) -> bool:
    return bool(re.search("blank|wash", plain_name(condition)))


def named_as_control(conditions: Sequence[str]) -> str | None:
    """The first of those whose own words most say so: `WT_vehicle` before `WT_drug`."""
    words = [set(re.findall(r"(?:[^\W_]|(?<=\d)\.)+", _spelled(name))) for name in conditions]
    shared = set.intersection(*words)
    shares = [_control_share(own - shared) for own in words]
    return conditions[shares.index(max(shares))] if max(shares) > 0 else None


def _spelled(condition: str) -> str:
    return _JOINED.sub(lambda found: (found[1] or "").replace("non", "un"), plain_name(condition))


def _control_share(words: set[str]) -> float:
    if not words or words & {"pos", "positive"}:
        return 0
    return sum(bool(_CONTROL_WORD.fullmatch(word)) for word in words) / len(words)
