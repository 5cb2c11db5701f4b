"""GO annotations: a GAF file, a table from UniProt or STRING, or one of proteins and terms."""

import re
from collections.abc import Iterator

import pandas as pd

from pepcast.data.files import iter_lines, text_head
from pepcast.data.tables.read import TableSource, read_table, source_name
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

COLUMNS = {
    "protein": [
        "protein", "proteins", "Entry", "accession", "protein id", "UniProt", "#string_protein_id",
        "gene", "genes", "symbol",
    ],
    "term": [
        "Gene Ontology (GO)", "term", "terms", "GO", "GO ID", "GO IDs", "GO term", "GO terms",
        "Gene Ontology (biological process)", "Gene Ontology IDs", "GO term accession",
        "Gene Ontology (molecular function)", "Gene Ontology (cellular component)",
    ],
    "name": ["name", "description", "term name", "GO name", "GO term name"],
}  # fmt: skip
_GO_ID = r"GO:\d{7}"
# A GAF row: database, accession, symbol, qualifier, term and at least ten more.
_GAF_ROW = re.compile(rf"^(?:[^\t\n]*\t){{4}}{_GO_ID}(?:\t[^\t\n]*){{10}}", re.MULTILINE)


def read_annotations(source: TableSource) -> pd.DataFrame:
    """A row for each `protein` (an accession or a gene) and `term`, with the term's `name`."""
    if not isinstance(source, pd.DataFrame) and _is_gaf(text_head(source)):
        table = pd.DataFrame(set(_gaf_pairs(source)), columns=["protein", "term"]).assign(name="")
    else:
        table = _from_table(source)
    if table.empty:
        raise InputError(
            f"{source_name(source)}: holds no annotation. Give a GAF file, or a table with the "
            "columns `protein` and `term`."
        )
    return table.drop_duplicates(["protein", "term"]).sort_values(["term", "protein"])


def _is_gaf(head: str) -> bool:
    return head.lstrip().lower().startswith("!gaf") or bool(_GAF_ROW.search(head))


def _gaf_pairs(path: TableSource) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(iter_lines(path), 1):
        cells = [cell.strip() for cell in line.split("\t", 5)]
        if cells[0].startswith("!") or not line.strip():
            continue
        if len(cells) < 5 or not re.fullmatch(_GO_ID, cells[4]):
            ledger.skip(path, "no GO term in the fifth column", [line[:80]], [number])
        elif "NOT" not in cells[3].upper().split("|"):
            yield from ((name, cells[4]) for name in cells[1:3] if name)


def _from_table(source: TableSource) -> pd.DataFrame:
    raw = read_table(source, COLUMNS, ["protein", "term"]).astype("str").fillna("")
    nameless = raw["protein"] == ""
    ledger.skip(source_name(source), "no protein", raw["term"][nameless], raw.index[nameless])
    # A cell may list terms, each as "GO:0006412" or as "translation [GO:0006412]".
    listed = raw["term"].str.replace(r"(GO:\d{7}\]?)[\s,|]+", r"\1;", regex=True).str.split(";")
    rows = raw[~nameless].assign(term=listed[~nameless]).explode("term")
    text = rows["term"].astype("str").str.strip()
    named = text.str.extract(rf"^(.*?)\s*\[({_GO_ID})\]$")
    alone = ~rows.index.duplicated(keep=False)
    given = rows["name"].where(alone, "") if "name" in rows else ""
    table = rows[["protein"]].assign(term=named[1].fillna(text), name=named[0].fillna(given))
    return table[table["term"] != ""]
