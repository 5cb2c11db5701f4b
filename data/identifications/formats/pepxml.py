"""Read pepXML."""

import re
from collections.abc import Iterator
from math import nan

from pepcast.data.chemistry.masses import RESIDUE_MASS, formula_mass
from pepcast.data.identifications.entries import from_records, run_name
from pepcast.data.identifications.formats.xml_records import (
    PepXmlRecords,
    Record,
    mass_text,
    reading,
)
from pepcast.data.identifications.scores import confidence
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.protein_names import name_in
from pepcast.data.runs.scan import number
from pepcast.data.tables.modification_column import shift_tag, with_tags
from pepcast.data.xml_stream import iter_records, local_name
from pepcast.runtime.outputs.atomic import StrPath

# A terminus is stated with the atoms that end the chain.
_N_END, _C_END = formula_mass("H"), formula_mass("OH")
# A smaller shift is the rounding of an unmodified residue's mass.
_SMALLEST_SHIFT_DA = 0.005


def read_pepxml(path: StrPath) -> Library:
    parser, records, lines = PepXmlRecords(), [], []
    static: dict[str, str] = {}
    for element in iter_records(path, ["search_summary", "spectrum_query"]):
        with reading(path, element):
            record = parser.interpret(element)
            if local_name(element) == "search_summary":
                static = _static_modifications(record)
            elif hits := _hits(record):
                summary = element.getparent()
                base_name = "" if summary is None else summary.get("base_name", "")
                best = min(hits, key=lambda hit: hit["hit_rank"])
                records.append(_query(record, base_name) | _hit(best, static))
                lines.append(element.sourceline)
    return from_records(records, lines)


def _static_modifications(summary: Record) -> dict[str, str]:
    """Some engines state these once, and leave them out of each hit."""
    static = {}
    for kind in ("aminoacid_modification", "terminal_modification"):
        for entry in summary.get(kind, []):
            conditional = entry.get("peptide_terminus") or entry.get("protein_terminus", "N") != "N"
            shift = entry.get("massdiff", "").replace(",", ".")
            if entry.get("variable") == "N" and not conditional and number(shift, 0):
                site = entry.get("aminoacid") or entry.get("terminus", "").lower()
                static[site] = shift_tag(shift)
    return static


def _hits(query: Record) -> list[Record]:
    """pyteomics merges a lone search result into its query."""
    results = query.get("search_result", [query])
    return [hit for result in results for hit in result.get("search_hit", [])]


def _query(query: Record, base_name: str) -> dict[str, object]:
    name = query.get("spectrum", "")
    dotted = re.fullmatch(r"(.+)\.\d+\.\d+\.\d+", name)
    return {
        "run": run_name(dotted[1] if dotted else base_name),
        "scan": query.get("start_scan", nan),
        "spectrum": query.get("spectrumNativeID", name),
        "charge": query.get("assumed_charge", nan),
        "rt": query.get("retention_time_sec", nan) / 60,
        "ion_mobility": number(query.get("ion_mobility")),
    }


def _hit(hit: Record, static: dict[str, str]) -> dict[str, object]:
    sequence = hit.get("peptide", "")
    tags = {at: static[site] for at, site in enumerate(f"n{sequence}c") if site in static}
    tags.update(_stated_tags(hit.get("modifications", []), sequence))
    shifts = [(at, tag) for at, tag in tags.items() if not abs(float(tag)) < _SMALLEST_SHIFT_DA]
    proteins = [entry.get("protein", "") for entry in hit.get("proteins", [])]
    return {
        "peptide": with_tags(sequence, shifts),
        "mass": hit.get("calc_neutral_pep_mass", nan),
        "proteins": ";".join(map(name_in, proteins)),
        **confidence(_scores(hit)),
    }


def _scores(hit: Record) -> Iterator[tuple[str, str | None]]:
    scores = hit.get("search_score", {})
    if isinstance(scores, dict):
        yield from ((name, str(value)) for name, value in scores.items())
    else:
        # pyteomics leaves them a list if one has more than a name and a value.
        for entry in scores:
            yield from [(entry["name"], entry.get("value"))] if "name" in entry else entry.items()
    # iProphet refines PeptideProphet, so it comes last.
    for name in ("peptideprophet_result", "interprophet_result"):
        for analysis in hit.get("analysis_result", []):
            if name in analysis:
                yield "probability", str(analysis[name].get("probability", nan))


def _stated_tags(modifications: list[Record], sequence: str) -> Iterator[tuple[int, str]]:
    """Each mass is that of the residue or terminus with its modification."""
    carriers = [_N_END, *(RESIDUE_MASS[min(ord(letter), 255)] for letter in sequence), _C_END]
    for entry in modifications:
        position = entry["position"]
        if not 0 <= position < len(carriers):
            raise ValueError(f"the peptide has no residue {position}")
        yield position, shift_tag(mass_text(entry["mass"]), carriers[position])
