"""How other programs name proteins that are not the sample's own. Each pattern fits one name."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_DATABASE = r"(?:(?:sp|tr)\|)?"
# REV_HV1H2 is a real protein, with at most five characters after its underscore.
_PREFIX = (
    r"(?i:(?:reversed?|xxx|random|shuffled?)[_:-]|rrrrr|##|#rev)|[Rr]ev[_:-]"
    r"|REV(?:[:-]|__|_[^;]{6})"
)
# So is HIV1_rev: a short suffix counts only after an accession.
_ACCESSION = r"(?:sp|tr)\|[^;]*|[A-Z]\d[A-Z\d]{3}\d[^;]*|[^;]*\d{3}[^;]*"
_SUFFIXED = rf"[^;]*[_:.-](?:reversed?|shuffled?|random(?:ized)?)|(?:{_ACCESSION})[_:.-](?:rev|rnd)"
# So is "Decoy receptor 3". A suffix may end any field of a name such as sp|P12345|NAME_HUMAN.
DECOY = rf"{_DATABASE}(?:{_PREFIX})[^;]*|(?i:[^;]*decoy(?:[^ ;][^;]*)?|(?:{_SUFFIXED})(?:\|[^;]*)?)"
# MaxQuant's CON__, FragPipe's contam_, PEAKS's #CONTAM#, cRAP's, the FGCZ's, and our own Cont_.
CONTAMINANT = (
    rf"(?i:(?:{_DATABASE}(?:(?:con|cont|contam|contaminants?|crap|crap\d{{3}})[_:|-]|#contam#)"
    r"|zz\|[^;]*cont)[^;]*|crap\d{3})"
)
ENTRAPMENT = r"(?i:entrap[^;]*)"


def name_in(header: str) -> str:
    """The first word, with the decoy mark that X!Tandem and SearchGUI put after a description."""
    return re.sub(r"(?is)\s.*?([_:-]reversed)?$", r"\1", header.strip())


def all_named(proteins: pd.Series, pattern: str) -> NDArray[np.bool_]:
    """Mark the lists, joined by ";", in which every protein fits `pattern`."""
    codes, distinct = pd.factorize(proteins)
    return np.asarray(distinct.str.fullmatch(f"(?:{pattern})(?:;(?:{pattern}))*"), bool)[codes]


def are_contaminants(groups: pd.Series) -> NDArray[np.bool_]:
    """A group with any protein of the sample's own is none."""
    return all_named(groups, CONTAMINANT)


def with_contaminant(hits: pd.DataFrame) -> pd.DataFrame:
    """A peptide is one if its `protein_group` is; without a group, if all its `proteins` are."""
    groups = hits.get("protein_group", hits["proteins"]).fillna("")
    return hits.assign(contaminant=are_contaminants(groups.where(groups != "", hits["proteins"])))
