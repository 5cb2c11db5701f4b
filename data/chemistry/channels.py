"""The channels of a labelled experiment: SILAC, and tags such as dimethyl and mTRAQ."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.masses import Composition
from pepcast.data.chemistry.modification_names import SILAC, TAGS
from pepcast.data.chemistry.modifications import Modification, SiteRule, parse_site_rule
from pepcast.data.chemistry.modified_forms import Forms
from pepcast.data.chemistry.peptides import Peptides, Slot
from pepcast.runtime.errors import InputError

_NAMED = {
    "light": [],
    "silac_medium": [f"{label}@{residue}" for residue, label in SILAC["m"].items()],
    "silac_heavy": [f"{label}@{residue}" for residue, label in SILAC["h"].items()],
    **{
        f"{name}{shift}": [f"{tag}@K", f"{tag}@N-term"]
        for name, forms in TAGS.items()
        for shift, tag in forms.items()
    },
}
# A name may hold a plus itself, so only one after a site joins two labels.
_LABEL = re.compile(r"\+?\s*([^@]+@[^+]+)")


@dataclass(frozen=True)
class Channels:
    """The labels of each channel. An experiment without labels has one channel, with none."""

    labels: tuple[tuple[SiteRule, ...], ...]
    # The fixed modifications, with the tag that every channel has a form of.
    fixed: tuple[str, ...]
    # If so, the channels elute and fragment alike, and one prediction serves them all.
    differ_in_isotopes_only: bool

    @classmethod
    def of(
        cls, channels: Sequence[str], heavy_labels: Sequence[str], fixed: Sequence[str]
    ) -> "Channels":
        """From channels by name or as `Lys4@K+Arg6@R`; `heavy_labels` make one more."""
        texts = [_labels_of(channel) for channel in channels or ["light"]]
        if heavy_labels:
            texts.append(list(heavy_labels))
        labels = tuple(tuple(map(parse_site_rule, channel)) for channel in texts)
        always = _tagged_sites(map(parse_site_rule, fixed))
        alike = len({always | _tagged_sites(channel) for channel in labels}) == 1
        missing = [text for text in texts[0] if _tagged_sites([parse_site_rule(text)]) - always]
        return cls(labels, (*fixed, *missing) if alike else tuple(fixed), alike)

    @property
    def has_labels(self) -> bool:
        return any(self.labels)

    def forms(self, peptides: Peptides, unlabelled: NDArray[np.bool_] | None = None) -> Forms:
        """Each peptide in every channel that sets it apart; those `unlabelled` only as they are."""
        count, rows = len(peptides), np.arange(len(peptides))
        if not self.has_labels:
            return Forms(peptides, rows)
        # The first of these is no channel, and is wanted only where there are no labels.
        every = Peptides.concat([peptides, *(labelled(peptides, rules) for rules in self.labels)])
        shape = (len(self.labels) + 1, -1 if count else 0)
        mods, nterm, cterm = (a.reshape(shape) for a in (every.mods, every.nterm, every.cterm))
        wanted = np.ones((len(mods), count), bool)
        wanted[0] = False if unlabelled is None else unlabelled
        wanted[1:] = ~wanted[0]
        for later in range(2, len(mods)):
            for earlier in range(1, later):
                changed = mods[later] != mods[earlier]
                differs = ragged.reduce_rows(np.logical_or, changed, peptides.offsets)
                differs |= (nterm[later] != nterm[earlier]) | (cterm[later] != cterm[earlier])
                wanted[later] &= differs
        rows, channel = np.nonzero(wanted.T)
        return Forms(every.take(channel * count + rows), rows)


def labelled(peptides: Peptides, labels: Sequence[SiteRule]) -> Peptides:
    """Label each site that the rules name.

    Heavy isotopes go on top of whatever is there. A tag goes on a bare site, or takes the place
    of another form of itself; any other modification blocks it.
    """
    for label in labels:
        peptides = peptides.with_sites_changed(label, partial(_with_label, label.modification))
    return peptides


def _with_label(label: Modification, slot: Slot) -> Slot:
    if label in slot:
        return slot
    atoms = _natural_atoms(label)
    if atoms is None or not atoms:
        return (*slot, label)
    isotopes = tuple(mod for mod in slot if mod.mass and _natural_atoms(mod) == ())
    others = [_natural_atoms(mod) for mod in slot if mod not in isotopes]
    return (label, *isotopes) if others in ([], [atoms]) else slot


def _natural_atoms(modification: Modification) -> Composition | None:
    """The atoms that it adds, with each isotope counted as its element."""
    if modification.composition is None:
        return None
    atoms: Counter[str] = Counter()
    for symbol, count in modification.composition:
        atoms[symbol.lstrip("0123456789")] += count
    return tuple(sorted((element, count) for element, count in atoms.items() if count))


def _tagged_sites(rules: Iterable[SiteRule]) -> frozenset[tuple[Composition | None, str, str]]:
    return frozenset(
        (atoms, rule.terminus, residue)
        for rule in rules
        if (atoms := _natural_atoms(rule.modification)) != ()
        for residue in rule.residues or [""]
    )


def _labels_of(channel: str) -> list[str]:
    name = channel.strip().lower()
    if name in _NAMED:
        return _NAMED[name]
    if "@" not in name or _LABEL.sub("", channel).strip():
        raise InputError(
            f"library.channels: {channel!r} is no channel. Choose from {', '.join(_NAMED)}, or "
            "join labels by +, as in Lys4@K+Arg6@R."
        )
    return [label.strip() for label in _LABEL.findall(channel)]
