"""Rebuild data/chemistry/unimod.tsv from the copy of Unimod that psims carries.

Parsing Unimod's XML takes seconds; this table loads in milliseconds.
"""

import gzip
import re
from collections import Counter, defaultdict
from importlib.resources import files
from pathlib import Path

from lxml import etree

NOTICE = "# Derived from Unimod (www.unimod.org), (C) Unimod, under the Design Science License.\n"
TERMINI = {"N-term": "n", "C-term": "c"}


def main() -> None:
    source = files("psims.controlled_vocabulary.vendor") / "unimod_tables.xml.gz"
    root = etree.fromstring(gzip.decompress(source.read_bytes()))
    brick_names = {row.get("record_id"): row.get("brick") for row in root.iter("{*}bricks_row")}
    bricks: dict[str, Counter[str]] = defaultdict(Counter)
    for row in root.iter("{*}brick2element_row"):
        bricks[brick_names[row.get("brick_key")]][row.get("element")] += int(row.get("num_element"))
    sites = defaultdict(set)
    for row in root.iter("{*}specificity_row"):
        sites[row.get("mod_key")].add(TERMINI.get(row.get("one_letter"), row.get("one_letter")))
    lines = []
    for row in sorted(root.iter("{*}modifications_row"), key=lambda r: int(r.get("record_id"))):
        atoms: Counter[str] = Counter()
        for brick, count in re.findall(r"([^\s(]+)(?:\((-?\d+)\))?", row.get("composition")):
            for element, number in (bricks.get(brick) or {brick: 1}).items():
                atoms[element] += number * int(count or 1)
        formula = " ".join(f"{element}({count})" for element, count in atoms.items() if count)
        name = row.get("ex_code_name") or row.get("code_name")
        identifier = row.get("record_id")
        lines.append(f"{identifier}\t{name}\t{formula}\t{''.join(sorted(sites[identifier]))}\n")
    target = Path(__file__).parents[1] / "data" / "chemistry" / "unimod.tsv"
    target.write_text(NOTICE + "".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main()
