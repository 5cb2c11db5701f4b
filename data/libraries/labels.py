"""The labels of fragments, such as `y7-H2O^2`, as libraries spell them."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pepcast.data.chemistry.masses import LOSSES
from pepcast.data.libraries.library import OTHER_LOSS, Fragments

# (ion, number, charge, loss), as in Fragments.
Label = tuple[int, int, int, int]
NO_LABEL: Label = (0, 0, 0, 0)

_LOSS_NAMES = {
    "": "", "noloss": "", "none": "", "no": "", "na": "", "0": "", "h2o": "H2O", "water": "H2O",
    "18": "H2O", "nh3": "NH3", "h3n": "NH3", "ammonia": "NH3", "17": "NH3", "h3po4": "H3PO4",
    "h3o4p": "H3PO4", "98": "H3PO4", "modloss": "H3PO4",
}  # fmt: skip
_LABEL = re.compile(
    r"([abcxyz])(\d{1,3})(\+*)((?:[-+]\w+)*?|[*o])(?:\^(\d)|\((\d)\+\))?(-\w+)?", re.IGNORECASE
)


def parse_loss(text: str) -> int:
    """The index in LOSSES of a loss by name, formula or nominal mass; else OTHER_LOSS."""
    name = re.sub(r"^1?\((.*)\)$", r"\1", text.strip().lower())
    name = _LOSS_NAMES.get(re.sub(r"[-+ ]", "", name))  # type: ignore[assignment]
    return OTHER_LOSS if name is None else LOSSES.index(name)


def parse_ion_type(text: str) -> tuple[int, int]:
    """Read the series and the loss from `y` or SpectraST's `y-18`."""
    match = re.fullmatch(r"([abcxyz])([-+].+)?", text.strip().lower())
    return (ord(match[1]), _parse_suffix(match[2] or "")) if match else (0, 0)


def parse_label(text: str) -> Label:
    """Read `y7`, `b5-18^2`, `y3(2+)` or `y4++`. Isotopes, internal ions and `?` have no label."""
    match = _LABEL.fullmatch(text)
    if match is None or text.endswith("i") or "i^" in text or not 0 < int(match[2]) < 256:
        return NO_LABEL
    charge = int(match[5] or match[6] or len(match[3]) or 1)
    return ord(match[1].lower()), int(match[2]), charge, _parse_suffix(match[4] + (match[7] or ""))


def spell_label(label: Label) -> str:
    """The inverse of `parse_label`; `?` for a peak that it cannot name."""
    ion, number, charge, loss = label
    if ion == 0 or loss == OTHER_LOSS:
        return "?"
    suffix = (f"-{LOSSES[loss]}" if loss else "") + (f"^{charge}" if charge > 1 else "")
    return f"{chr(ion)}{number}{suffix}"


def parse_codes(text: pa.Array, parse: Callable[[str], object], width: int) -> NDArray[np.uint8]:
    """Apply `parse`, which gives `width` codes, once to each distinct text; a row for each code."""
    encoded = text.dictionary_encode()
    codes = np.array([parse(item) for item in encoded.dictionary.to_pylist()], np.uint8)
    return codes.reshape(-1, width).T.take(encoded.indices.to_numpy(), axis=1)


def spell_labels(fragments: Fragments, spell: Callable[[Label], str]) -> pa.Array:
    """Apply `spell` once to each distinct label, and give each fragment its text."""
    labels = np.stack([fragments.ion, fragments.number, fragments.charge, fragments.loss], axis=1)
    codes, kinds = pd.factorize(labels.view(np.uint32).ravel())
    distinct = kinds.view(np.uint8).reshape(-1, 4).tolist()
    return pa.array([spell(tuple(label)) for label in distinct], pa.large_string()).take(codes)


def _parse_suffix(suffix: str) -> int:
    suffix = {"*": "-NH3", "o": "-H2O"}.get(suffix, suffix)
    return OTHER_LOSS if suffix.startswith("+") else parse_loss(suffix)
