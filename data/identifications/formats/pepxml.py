"""Read pepXML."""

import re
from collections.abc import Iterator

from pepcast.data.chemistry.masses import RESIDUE_MASS, formula_mass
from pepcast.data.identifications.entries import (
    from_records,
    run_name,
    shift_tag,
    with_tags,
)
from pepcast.data.identifications.scores import confidence
from pepcast.data.libraries.library import Library
from pepcast.data.runs.scan import number, whole_number
from pepcast.data.xml_stream import Element, iter_records, local_name, located
from pepcast.runtime.atomic import StrPath

# A terminus is stated with the atoms that end the chain.
_N_END, _C_END = formula_mass("H"), formula_mass("OH")


def read_pepxml(path: StrPath) -> Library:
    records, lines = [], []
    static: dict[str, str] = {}
    for element in iter_records(path, ["search_summary", "spectrum_query"]):
        with located(path, element):
            if local_name(element) == "search_summary":
                static = _static_modifications(element)
            elif hits := list(element.iter("{*}search_hit")):
                best = min(hits, key=lambda hit: number(hit.get("hit_rank"), 1))
                records.append(_query(element) | _hit(best, static))
                lines.append(element.sourceline)
    return from_records(records, lines)


def _static_modifications(summary: Element) -> dict[str, str]:
    """Some engines state these once, and leave them out of each hit."""
    static = {}
    for entry in summary.iter("{*}aminoacid_modification", "{*}terminal_modification"):
        conditional = entry.get("peptide_terminus") or entry.get("protein_terminus", "N") != "N"
        if entry.get("variable") == "N" and not conditional and number(entry.get("massdiff"), 0):
            site = entry.get("aminoacid") or entry.get("terminus", "").lower()
            static[site] = shift_tag(entry.get("massdiff"))
    return static


def _query(query: Element) -> dict[str, object]:
    name, summary = query.get("spectrum", ""), query.getparent()
    dotted = re.fullmatch(r"(.+)\.\d+\.\d+\.\d+", name)
    base_name = "" if summary is None else summary.get("base_name", "")
    return {
        "run": run_name(dotted[1] if dotted else base_name),
        "scan": number(query.get("start_scan")),
        "spectrum": query.get("spectrumNativeID", name),
        "charge": number(query.get("assumed_charge")),
        "rt": number(query.get("retention_time_sec")) / 60,
    }


def _hit(hit: Element, static: dict[str, str]) -> dict[str, object]:
    sequence = hit.get("peptide", "")
    tags = {at: static[site] for at, site in enumerate(f"n{sequence}c") if site in static}
    tags.update(_stated_tags(hit, sequence))
    proteins = [entry.get("protein", "") for entry in (hit, *hit.iter("{*}alternative_protein"))]
    scores = [(entry.get("name", ""), entry.get("value")) for entry in hit.iter("{*}search_score")]
    # iProphet refines PeptideProphet, so it comes last.
    for result in (*hit.iter("{*}peptideprophet_result"), *hit.iter("{*}interprophet_result")):
        scores.append(("probability", result.get("probability")))
    return {
        "peptide": with_tags(sequence, [(at, tag) for at, tag in tags.items() if _shifts(tag)]),
        "mass": number(hit.get("calc_neutral_pep_mass")),
        "proteins": ";".join(protein.partition(" ")[0] for protein in proteins),
        **confidence(scores),
    }


def _stated_tags(hit: Element, sequence: str) -> Iterator[tuple[int, str]]:
    for info in hit.iter("{*}modification_info"):
        if total := info.get("mod_nterm_mass"):
            yield 0, shift_tag(total, _N_END)
        if total := info.get("mod_cterm_mass"):
            yield len(sequence) + 1, shift_tag(total, _C_END)
        for entry in info.iter("{*}mod_aminoacid_mass"):
            position = whole_number(entry.get("position"), 0)
            if not 1 <= position <= len(sequence):
                raise ValueError(f"the peptide has no residue {position}")
            residue = RESIDUE_MASS[min(ord(sequence[position - 1]), 255)]
            yield position, shift_tag(entry.get("mass", ""), residue)


def _shifts(tag: str) -> bool:
    return not abs(float(tag)) < 0.005
