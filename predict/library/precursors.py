"""The precursors that the settings give to a peptide: its forms, channels and charges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.irt_standards import is_irt_standard
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.modifications import SiteRule, parse_site_rule
from pepcast.data.chemistry.modified_forms import VariableModifications
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.proteome.nonspecific import NonspecificDigest
from pepcast.predict.library.peptides import BasePeptides, channels_of
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_FORMS_OF_A_PEPTIDE

# Enough to give a library's size within a few percent.
_SAMPLED_PEPTIDES = 5000


def estimate_precursors(digest: NonspecificDigest, settings: Settings) -> int:
    """The targets of a library of this digest, if no peptide occurred twice; from a sample."""
    if not digest.span_count:
        return 0
    sample = BasePeptides.digested(digest.sample(_SAMPLED_PEPTIDES), channels_of(settings).fixed)
    lister = PrecursorLister(settings, share_channels=False)
    forms = lister.count_forms(sample)
    # The forms of a few peptides are enough to tell how many precursors a form gives.
    few = np.cumsum(forms) - forms < _SAMPLED_PEPTIDES
    precursors_a_form = len(lister.precursors(sample.take(few)).form) / forms[few].sum()
    return round(digest.span_count * forms.mean() * precursors_a_form)


class Precursors(NamedTuple):
    """Precursor `i` is `peptides[form[i]]`, which is a form of the entry `entry[form[i]]`.

    Without its labels it is `unlabelled[source[form[i]]]`.
    """

    peptides: Peptides
    entry: NDArray[np.int64]
    form: NDArray[np.int64]
    charge: NDArray[np.int64]
    unlabelled: Peptides
    source: NDArray[np.int64]


class PrecursorLister:
    """The modified forms, channels and charges that the settings give to a peptide."""

    def __init__(self, settings: Settings, *, share_channels: bool) -> None:
        self._options, self.channels = settings.library, channels_of(settings)
        # If so, a form is listed once, and its channels are made from its prediction.
        self.shares = share_channels and self.channels.differ_in_isotopes_only
        self.variable = VariableModifications(
            _rules(self._options.variable_modifications),
            self._options.max_variable_modifications,
            _rules(self.channels.fixed),
        )

    def count_forms(self, entries: BasePeptides) -> NDArray[np.int64]:
        forms = self.variable.count_forms(entries.peptides, entries.ends)
        if forms.max(initial=0) > MAX_FORMS_OF_A_PEPTIDE:
            worst = entries.peptides.take([forms.argmax()]).stripped()[0]
            raise too_many_forms(f"{worst} has over {MAX_FORMS_OF_A_PEPTIDE:,} modified forms.")
        return forms

    def precursors(self, entries: BasePeptides) -> Precursors:
        """Those within the m/z range, in some channel."""
        peptides, entry = self.variable.forms(entries.peptides, entries.ends)
        given = entries.table["charge"].to_numpy()
        spiked = is_irt_standard(entries.table["proteins"]) if self.channels.has_labels else None
        labelled, source = self.channels.forms(peptides, None if spiked is None else spiked[entry])
        form, charge = self._charged(labelled, given[entry[source]])
        if not (self.shares and self.channels.has_labels):
            return Precursors(labelled, entry[source], form, charge, peptides, source)
        form, charge = np.divmod(np.unique(source[form] * 256 + charge), 256)
        return Precursors(peptides, entry, form, charge, peptides, np.arange(len(peptides)))

    def _charged(self, peptides: Peptides, given: NDArray) -> tuple[NDArray, NDArray]:
        """The row and charge of each precursor within the m/z range."""
        usual = np.unique(self._options.charges)
        offsets = ragged.offsets_from_lengths(np.where(given > 0, 1, len(usual)))
        rows = ragged.row_of_each(offsets)
        charges = np.where(given[rows] > 0, given[rows], usual[ragged.position_of_each(offsets)])
        mz = mass_to_mz(peptides.masses()[rows], charges)
        inside = (mz >= self._options.min_mz) & (mz <= self._options.max_mz)
        return rows[inside], charges[inside].astype(np.int64)


def _rules(texts: Sequence[str]) -> list[SiteRule]:
    return list(map(parse_site_rule, texts))


def too_many_forms(what: str) -> InputError:
    return InputError(
        f"{what} Lower library.max_variable_modifications, or list fewer variable modifications."
    )
