"""What designs and programs call the channels of a labelled run."""

import re
from collections.abc import Sequence

from pepcast.runtime.errors import InputError

_WEIGHTS = ("light", "medium", "heavy")
_REFERENCE = re.compile(
    r"((common|heavy|internal|pooled|silac|super silac) )?"
    r"(reference|ref|standard|std|spike|spike ?in|bridge|pool|super silac)"
    r"( (channel|standard|reference|pool|sample))?"
)


def sample_name(run: str, channel: str) -> str:
    return f"{run} {channel}" if channel else run


def lightest_first(channel: str) -> tuple[int, int, str]:
    """A key for sorting. Of a custom channel's mass, only its name is known."""
    weight = _WEIGHTS.index(_weight(channel)) if _weight(channel) else 1
    return weight, int(_shift(channel) or 0), channel


def is_reference(condition: str) -> bool:
    """Whether this names the one sample that is added to every run."""
    return bool(_REFERENCE.fullmatch(" ".join(re.split(r"[\W_]+", condition.casefold())).strip()))


def find_channel(name: str, channels: Sequence[str], source: str) -> str:
    """Which of the data's `channels` a design means: `H` and `SILAC heavy` are `silac_heavy`."""
    for spell in (_plain, _weight, _shift):
        found = [each for each in channels if spell(name) and spell(each) == spell(name)]
        if len(found) == 1:
            return found[0]
    # Two or three channels are light, medium and heavy in order of mass.
    shifts = {each: "0" if _weight(each) == "light" else _shift(each) for each in channels}
    if len(channels) == 2 and "0" in shifts.values():
        shifts = {each: "0" if shift == "0" else "1" for each, shift in shifts.items()}
    if len(channels) in (2, 3) and all(shifts.values()):
        ordered = sorted(channels, key=lambda each: int(shifts[each]))
        by_weight = dict(zip(_WEIGHTS[:: 4 - len(channels)], ordered, strict=True))
        if _weight(name) in by_weight:
            return by_weight[_weight(name)]
    raise InputError(
        f"{source}: channel {name!r} is not among those of the results "
        f"({', '.join(sorted(channels))}). Correct the name, or remove its rows."
    )


def _plain(name: str) -> str:
    return "".join(name.casefold().split())


def _weight(name: str) -> str:
    words = re.findall(r"[a-z]+", name.casefold())
    return next(
        (
            each
            for each in _WEIGHTS
            if each in words or (words[-1:] == [each[0]] and "@" not in name)
        ),
        "",
    )


def _shift(name: str) -> str:
    """The number that ends a name such as `mTRAQ4`, `d8` or `0`."""
    match = re.fullmatch(r"[^\d@]*(\d{1,2})", name.strip())
    return str(int(match[1])) if match else ""
