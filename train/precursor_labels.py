"""Label peptides with their charges' shares, and with whether they were detected."""

import numpy as np
import pandas as pd

from pepcast.conf.digest import DigestSettings
from pepcast.data.chemistry.parse_peptides import skip_problems
from pepcast.data.chemistry.sequence_keys import sequence_keys
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.digest import digest, group_spans
from pepcast.data.proteome.enzymes import cleavage_sites, enzyme, rule_missed
from pepcast.data.proteome.proteins import Proteins
from pepcast.models.encoding import MAX_CHARGE, unusable_reasons

CHARGES = list(range(1, MAX_CHARGE + 1))
# A peptide's absence says something of the peptide only where its protein is well covered.
_FEWEST_SEEN, _LEAST_COVERAGE = 3, 0.3


def precursor_labels(
    source: str, psms: Library, proteins: Proteins | None, settings: DigestSettings
) -> pd.DataFrame:
    """Indexed by peptide: a column for each of CHARGES, and `detected`. NaN where unknown."""
    table = psms.precursors
    level = table.get("level", pd.Series(np.nan, table.index))
    is_seen = ~(level == 0).to_numpy()
    has_charge = is_seen & (table["charge"] > 0).to_numpy()
    reasons = unusable_reasons(psms.peptides)
    if proteins is None:
        reasons[~has_charge & level.isna()] = "no charge and no level"
    skip_problems(source, table["peptide"], reasons)
    usable = reasons == ""
    stated = usable & level.notna()
    detected = (level > 0)[stated].groupby(table["peptide"]).max()
    if proteins is not None and not stated.any():
        detected = _detected_in(proteins, psms.take(is_seen), settings)
    labels = _shares(table[usable & has_charge])
    labels = labels.join(detected.astype(float).rename("detected"), how="outer")
    return labels.dropna(how="all")


def _shares(table: pd.DataFrame) -> pd.DataFrame:
    """Of a peptide's summed intensity; where it has none, of its identifications."""
    if table["charge"].nunique() < 2:
        # The other charges were not looked for.
        table = table.iloc[:0]
    signal = table["intensity"].clip(lower=0).fillna(0)
    signal = signal.where(signal.groupby(table["peptide"]).transform("sum") > 0, 1.0)
    sums = signal.groupby([table["peptide"], table["charge"].clip(upper=MAX_CHARGE)]).sum()
    wide = sums.unstack(fill_value=0.0).reindex(columns=CHARGES, fill_value=0.0)
    return wide.div(wide.sum(axis=1), axis=0)


def _detected_in(proteins: Proteins, psms: Library, settings: DigestSettings) -> pd.Series:
    """Whether each fully cleaved peptide that is unique to a well-covered protein was seen."""
    protease = enzyme(settings.enzyme)
    sites = cleavage_sites(proteins, protease)
    spans = digest(
        proteins,
        sites[~rule_missed(proteins, sites, protease)],
        min_length=settings.min_length,
        max_length=settings.max_length,
        missed_cleavages=0,
        clip_methionine=False,
    )
    cut = group_spans(proteins, spans, merge_isoleucine=True)
    cut = cut.take((np.diff(cut.offsets) == 1) & (unusable_reasons(cut.peptides()) == ""))
    peptides, owner = cut.peptides(), proteins.protein_of(cut.spans.start)
    seen = np.isin(sequence_keys(peptides), sequence_keys(psms.peptides))
    found, possible = np.bincount(owner, seen)[owner], np.bincount(owner)[owner]
    covered = found >= np.maximum(_LEAST_COVERAGE * possible, _FEWEST_SEEN)
    return pd.Series(seen, pd.Index(peptides.stripped(), name="peptide"))[covered]
