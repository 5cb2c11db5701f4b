"""The channels of a labelled experiment: SILAC, and tags such as dimethyl and mTRAQ."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from pepcast.data import ragged
from pepcast.data.chemistry.masses import Composition, composition_mass
from pepcast.data.chemistry.modification_names import SILAC, TAGS
from pepcast.data.chemistry.modifications import (
    Modification,
    SiteRule,
    modification_from_mass,
    parse_site_rule,
    resolve_modification,
)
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
# A channel has its label on more than this many residues for each peptide of the library.
_LEAST_LABELLED_SHARE = 0.05
# A name may hold a plus itself, so only one after a site joins two labels.
_LABEL = re.compile(r"\+?\s*([^@]+@[^+]+)")


@dataclass(frozen=True)
class Channels:
    """The labels of each channel. An experiment without labels has one channel, with none."""

    names: tuple[str, ...]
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
        names = [name.strip() if "@" in name else name.strip().lower() for name in channels]
        names = (names or ["light"]) + ["heavy"] * bool(heavy_labels)
        if heavy_labels:
            texts.append(list(heavy_labels))
        labels = tuple(tuple(map(parse_site_rule, channel)) for channel in texts)
        always = _tagged_sites(map(parse_site_rule, fixed))
        alike = len({always | _tagged_sites(channel) for channel in labels}) == 1
        missing = [text for text in texts[0] if _tagged_sites([parse_site_rule(text)]) - always]
        return cls(tuple(names), labels, (*fixed, *missing) if alike else tuple(fixed), alike)

    @classmethod
    def shown_by(cls, peptides: Peptides) -> "Channels":
        """The channels that a library's peptides are in, for one that does not record them.

        Labels that a few have are standards that were spiked in, and make no channel.
        """
        least, by_site = _LEAST_LABELLED_SHARE * len(peptides), defaultdict[str, list](list)
        sites = {"N-term": peptides.nterm, "C-term": peptides.cterm} | {
            chr(code): peptides.mods[peptides.residues == code]
            for code in np.unique(peptides.residues[peptides.mods > 0])
        }
        tags = {_natural_atoms(mod) for mod in peptides.modifications() if has_isotopes(mod)}
        is_bare = False
        for site, slots in sites.items():
            counts = Counter[Modification]()
            for slot, count in zip(peptides.slots, np.bincount(slots), strict=False):
                counts.update({mod: int(count) for mod in slot if _natural_atoms(mod) in tags})
            if labels := [mod for mod, count in counts.items() if count > least and mod.mass]:
                by_site[site] = sorted(labels, key=lambda mod: mod.mass)
                is_bare |= (slots == 0).sum() > least
        channels = ["light"] if is_bare else []
        for rank in range(max(map(len, by_site.values()), default=0)):
            chosen = [(own[min(rank, len(own) - 1)], site) for site, own in by_site.items()]
            channels.append(_name_of([f"{mod.proforma}@{site}" for mod, site in chosen]))
        if channels[:1] == ["light"] and len(channels) == 2:
            return cls.of([], _labels_of(channels[1]), [])
        return cls.of(channels, [], [])

    def __len__(self) -> int:
        return len(self.names)

    def unlabelled(self, peptides: Peptides) -> Peptides:
        """Take off every channel's labels."""
        for rule in dict.fromkeys(chain(self._fixed_tags, *self.labels)):
            peptides = peptides.with_sites_changed(rule, partial(_without, rule.modification))
        return peptides

    def each_form(self, peptides: Peptides) -> list[Peptides]:
        """The peptides in each channel, whichever they are in now."""
        tagged = labelled(self.unlabelled(peptides), self._fixed_tags)
        return [labelled(tagged, rules) for rules in self.labels]

    @property
    def label_names(self) -> set[str]:
        return {rule.modification.name for rule in chain(self._fixed_tags, *self.labels)}

    @property
    def _fixed_tags(self) -> list[SiteRule]:
        """The fixed modifications that a channel has another form of."""
        tagged, rules = _tagged_sites(chain(*self.labels)), map(parse_site_rule, self.fixed)
        return [rule for rule in rules if _tagged_sites([rule]) & tagged]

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


def has_isotopes(modification: Modification) -> bool:
    return any(symbol[0].isdigit() for symbol, _ in modification.composition or ())


def without_isotopes(peptides: Peptides) -> Peptides:
    """Spell alike what elutes alike: heavy residues become light, and a tag its lightest form."""
    light = list(map(_without_isotopes, peptides.slots))
    slots = tuple(dict.fromkeys(light))
    number = np.array([slots.index(slot) for slot in light], np.uint16)
    mods, nterm, cterm = (number[each] for each in (peptides.mods, peptides.nterm, peptides.cterm))
    return Peptides(peptides.residues, peptides.offsets, mods, nterm, cterm, slots)


def deuterium_atoms(peptides: Peptides) -> NDArray[np.float64]:
    """How many each peptide has. They make it elute earlier."""
    counts = [sum(dict(m.composition or ()).get("2H", 0) for m in slot) for slot in peptides.slots]
    each = np.array(counts, np.float64)
    inner = ragged.reduce_rows(np.add, each[peptides.mods], peptides.offsets)
    return inner + each[peptides.nterm] + each[peptides.cterm]


def _without_isotopes(slot: Slot) -> Slot:
    return tuple(
        _natural_form(atoms) if (atoms := _natural_atoms(mod)) and has_isotopes(mod) else mod
        for mod in slot
        if not (has_isotopes(mod) and _natural_atoms(mod) == ())
    )


def _natural_form(atoms: Composition) -> Modification:
    lightest = (resolve_modification(forms["0"], "K") for forms in TAGS.values())
    known = {_natural_atoms(tag): tag for tag in lightest}
    return known.get(atoms) or modification_from_mass(composition_mass(atoms), "Kn", 1e-4)


def _without(label: Modification, slot: Slot) -> Slot:
    return tuple(mod for mod in slot if mod != label)


def _name_of(labels: list[str]) -> str:
    """The name of the known channel that has these labels, or else the labels themselves."""
    rules = set(map(parse_site_rule, labels))
    named = (name for name, own in _NAMED.items() if rules <= set(map(parse_site_rule, own)))
    return next(named, "+".join(labels))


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
