"""The precursors that the settings give to a peptide: its forms, channels and charges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.irt_standards import is_irt_standard
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.modifications import SiteRule, parse_site_rule
from pepcast.data.chemistry.modified_forms import VariableModifications
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.proteome.nonspecific import NonspecificDigest
from pepcast.models.encoding import MAX_CHARGE
from pepcast.models.store import Model
from pepcast.predict.library.peptides import BasePeptides, channels_of
from pepcast.predict.novelty import unseen_modifications
from pepcast.predict.precursors import predict_priors
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_FORMS_OF_A_PEPTIDE

USUAL_CHARGES = (2, 3, 4)
# This share of a peptide's signal keeps 99% of other labs' hits: `python -m benchmarks.charges`.
_LEAST_SHARE = 0.003
# Enough to give a library's size within a few percent.
_SAMPLED_PEPTIDES = 5000


def estimate_precursors(digest: NonspecificDigest, model: Model, settings: Settings) -> int:
    """The targets of a library of this digest, if no peptide occurred twice; from a sample."""
    if not digest.span_count:
        return 0
    sample = BasePeptides.digested(digest.sample(_SAMPLED_PEPTIDES), channels_of(settings).fixed)
    lister = PrecursorLister(model, settings, share_channels=False)
    forms = lister.count_forms(sample)
    # The forms of a few peptides are enough to tell how many precursors a form gives.
    few = np.cumsum(forms) - forms < _SAMPLED_PEPTIDES
    precursors_a_form = len(lister.precursors(sample.take(few)).form) / forms[few].sum()
    return round(digest.span_count * forms.mean() * precursors_a_form)


class Precursors(NamedTuple):
    """Precursor `i` is `peptides[form[i]]`, which is a form of the entry `entry[form[i]]`.

    `priors` has its `cleavage_probability`, `charge_share` and `detectability`, alike in all
    channels. What a list has decided is NaN: it names its peptides, and perhaps their charges. So
    these do not tell a list from its shuffled entrapment.
    """

    peptides: Peptides
    entry: NDArray[np.int64]
    form: NDArray[np.int64]
    charge: NDArray[np.int64]
    priors: pd.DataFrame


class PrecursorLister:
    """The modified forms, channels and charges of a peptide, by the settings and the `model`."""

    def __init__(self, model: Model, settings: Settings, *, share_channels: bool) -> None:
        self._model, self._predict = model, settings.predict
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
        # A precursor is judged once, for all of its channels.
        judged, channel_of = np.unique(source[form] * 256 + charge, return_inverse=True)
        rows, charges = np.divmod(judged, 256)
        priors = self._priors(peptides, rows, charges, entries.table.iloc[entry[rows]])
        kept = self._is_wanted(peptides, rows, charges, priors["charge_share"].to_numpy())
        if self.shares and self.channels.has_labels:
            priors = priors[kept].reset_index(drop=True)
            return Precursors(peptides, entry, rows[kept], charges[kept], priors)
        kept = kept[channel_of]
        priors = priors.iloc[channel_of[kept]].reset_index(drop=True)
        return Precursors(labelled, entry[source], form[kept], charge[kept], priors)

    def _priors(
        self, peptides: Peptides, rows: NDArray, charges: NDArray, entries: pd.DataFrame
    ) -> pd.DataFrame:
        forms, form = np.unique(rows, return_inverse=True)
        shares, detectability = predict_priors(self._model, peptides.take(forms), self._predict)
        share = shares[form, np.minimum(charges, MAX_CHARGE) - 1]
        cleavage = entries["cleavage_probability"].to_numpy(np.float32)
        columns = {
            "cleavage_probability": cleavage,
            "charge_share": np.where(entries["charge"].to_numpy() > 0, np.nan, share),
            "detectability": np.where(np.isnan(cleavage), np.nan, detectability[form]),
        }
        return pd.DataFrame(columns, dtype=np.float32)

    def _is_wanted(
        self, peptides: Peptides, rows: NDArray, charges: NDArray, share: NDArray
    ) -> NDArray[np.bool_]:
        """All, if the charges are given. Else the likely ones, and a peptide's best usual one."""
        if self._options.charges:
            return np.ones(len(rows), bool)
        is_usual, best = np.isin(charges, USUAL_CHARGES), np.zeros(len(peptides), np.float32)
        np.fmax.at(best, rows[is_usual], share[is_usual])
        # A tag such as TMT raises the charge by more than its formula tells the model.
        unseen = set(unseen_modifications(self._model.card, peptides))
        is_unsure = peptides.has_slot(lambda slot: not unseen.isdisjoint(slot))
        return ~(share < _LEAST_SHARE) | is_usual & (is_unsure[rows] | (share == best[rows]))

    def _charged(self, peptides: Peptides, given: NDArray) -> tuple[NDArray, NDArray]:
        """The row and charge of each precursor within the m/z range."""
        usual = np.unique(self._options.charges or range(1, MAX_CHARGE + 1))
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
