"""Proteins as people read them: what each is called, by its FASTA header."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.proteome.contaminants import listed_contaminants
from pepcast.data.proteome.fasta import accession_of, read_fasta
from pepcast.data.proteome.locate import SequenceCoverage
from pepcast.data.proteome.protein_names import CONTAMINANT, are_contaminants
from pepcast.data.proteome.proteins import Proteins
from pepcast.runtime import ledger
from pepcast.runtime.outputs.atomic import StrPath

# The fields that UniProt, Ensembl and NCBI put around a protein's name.
_FIELDS = (
    r"^\S+|\s(?:OS|OX|GN|PE|SV)=.*|\spep\s\w+:.*?(?:description:|$)|\s\[Source:.*"
    r"|\s\[(?:.*\[)?protein=|\]\s*\[\w+=.*"
)


def descriptions_of(proteins: Proteins) -> dict[str, str]:
    """By accession. None holds a ";", which joins those of a peptide's proteins."""
    text = pd.Series(proteins.headers, dtype="str").str.replace(_FIELDS, " ", regex=True)
    text = text.str.replace(r"[\s\x00-\x1f]+", " ", regex=True).str.replace(";", ",").str.strip()
    return dict(zip(proteins.accessions, text, strict=True))


def leaders(groups: pd.Series) -> pd.Series:
    """The accession that stands for each group: its first, or its first of the sample's own."""
    codes, distinct = pd.factorize(groups)
    own = distinct.str.replace(f"^(?:{CONTAMINANT};)+", "", regex=True)
    first = own.where(~are_contaminants(pd.Series(distinct)), distinct)
    names = [accession_of(name.partition(";")[0]) if name.strip(" ;") else "" for name in first]
    return pd.Series(pd.array(names, "str").take(codes), groups.index)


def describe_groups(groups: pd.Series, descriptions: Mapping[str, str]) -> pd.Series:
    return leaders(groups).map(descriptions).astype("str").fillna("")


def describe_each(proteins: pd.Series, descriptions: pd.Series) -> pd.Series:
    """For lists of proteins, their descriptions in the same order; "" if none has any."""
    codes, distinct = pd.factorize(proteins)
    lists = pc.split_pattern(pa.array(distinct, pa.string()), ";")
    accessions, texts = (pa.array(a, pa.string()) for a in (descriptions.index, descriptions))
    each = texts.take(pc.index_in(lists.flatten(), accessions)).fill_null("")
    joined = pd.Series(
        pc.binary_join(pa.ListArray.from_arrays(lists.offsets, each), ";"), dtype="str"
    )
    return joined.where(joined.str.strip(";") != "", "").take(codes).set_axis(proteins.index)


def _stated_descriptions(precursors: pd.DataFrame) -> Iterable[tuple[str, str]]:
    """The inverse of `describe_each`. Of a list that does not fit its proteins, the first."""
    if "description" not in precursors:
        return
    table = precursors[["proteins", "description"]].dropna().drop_duplicates("proteins")
    for proteins, description in table[table["description"] != ""].itertuples(index=False):
        names, texts = proteins.split(";"), str(description).split(";")
        pairs = zip(names, texts if len(texts) == len(names) else [description], strict=False)
        yield from ((accession_of(name), text) for name, text in pairs if name.strip() and text)


class KnownProteins:
    """What the FASTA files, the list of contaminants and a library say of a job's proteins."""

    def __init__(self, fastas: Sequence[StrPath]) -> None:
        # What a FASTA file skips is reported when it is digested.
        with ledger.muted():
            own = [read_fasta(fastas)] if fastas else []
        proteins = Proteins.concat([*own, listed_contaminants()])
        self.proteins = proteins.take(~pd.Index(proteins.accessions).duplicated())
        self.descriptions = descriptions_of(self.proteins)

    def learn(self, precursors: pd.DataFrame) -> None:
        """Take a library's descriptions, where no FASTA gives one."""
        for accession, text in _stated_descriptions(precursors[~precursors["decoy"]]):
            if not self.descriptions.get(accession):
                self.descriptions[accession] = text

    def annotated(self, groups: pd.DataFrame) -> pd.DataFrame:
        """Add `description` and `contaminant` to a table of `proteins`."""
        description = describe_groups(groups["proteins"], self.descriptions).array
        return groups.assign(
            description=description, contaminant=are_contaminants(groups["proteins"])
        )

    def coverage(self, groups: pd.Series, peptides: Peptides) -> Callable[[NDArray], NDArray]:
        """Gives each group's coverage by the marked `peptides`; NaN if its sequence is unknown."""
        names = leaders(groups)
        proteins = self.proteins.take(pd.Index(self.proteins.accessions).isin(names))
        rows, covered = (
            pd.Index(proteins.accessions).get_indexer(names),
            SequenceCoverage(peptides, proteins),
        )
        return lambda chosen: np.append(covered(chosen), np.nan)[rows].round(4)


def with_notes(matrix: pd.DataFrame, notes: pd.DataFrame) -> pd.DataFrame:
    """Put those `notes` that say anything after the two columns that name a matrix's rows."""
    told = [name for name, column in notes.items() if column.fillna("").astype(bool).any()]
    return pd.concat([matrix.iloc[:, :2], notes[told], matrix.iloc[:, 2:]], axis=1)
