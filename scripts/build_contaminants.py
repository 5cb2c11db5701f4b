"""Write data/proteome/contaminants.fasta.gz from the list that the alphapept package ships.

Usage: python scripts/build_contaminants.py contaminants.fasta
"""

import gzip
import re
import sys

from pepcast.data.proteome.contaminants import CONTAMINANT_PREFIX, CONTAMINANTS
from pepcast.data.proteome.fasta import read_fasta

_SPECIES = {
    "human": "9606|Homo sap|cuticular",
    "mouse": "10090",
    "cow": "Bos taurus",
    "pig": "Sus scr",
}
_NOT_THE_NAME = (
    r"^\S+ (?:(?:SWISS-PROT|TREMBL):\S+ )?|Tax_Id=\d+ |Gene_Symbol=\S+ |\(Bos taurus\) "
    r"|Bovine | precursor|Isoform \w+ of |- [A-Z][a-z]+ [a-z]+.*"
    r"| \([Gg]lobulin\)| [(\[].*|.*product:|\.$"
)

entries, proteins = [], read_fasta(sys.argv[1])
for header, sequence in zip(proteins.headers, proteins.sequences(), strict=True):
    species = next((name for name, marks in _SPECIES.items() if re.search(marks, header)), "")
    accession = header.split()[0].rpartition(":")[2]
    # Unreviewed human entries are variants of reviewed ones, and would vie with the sample's own.
    if species == "human" and ("SWISS-PROT" not in header or "v" in accession):
        continue
    name = re.sub(_NOT_THE_NAME, "", header).strip() if "avidin" not in header else accession
    name = name[0].upper() + name[1:] + (f" ({species})" if species else "")
    entries.append(f">{CONTAMINANT_PREFIX}{accession} {name}\n{sequence}\n")
CONTAMINANTS.write_bytes(gzip.compress("".join(entries).encode(), mtime=0))
