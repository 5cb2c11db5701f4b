"""Read mzIdentML 1.1 and later."""

import re
from dataclasses import replace
from urllib.parse import unquote

from pepcast.data.chemistry.masses import mz_to_mass
from pepcast.data.identifications.entries import (
    from_records,
    listed_fragments,
    run_name,
    shift_tag,
    with_tags,
)
from pepcast.data.identifications.scores import confidence
from pepcast.data.libraries.library import Library
from pepcast.data.runs.mzml import START_TIME, minutes
from pepcast.data.runs.scan import number, whole_number
from pepcast.data.xml_stream import Element, iter_records, local_name, located
from pepcast.runtime.atomic import StrPath

RETENTION_TIME, RETENTION_SECONDS = "MS:1000894", "MS:1001114"
SPECTRUM_TITLE, SCAN_NUMBER, ION_INTENSITY = "MS:1000796", "MS:1001115", "MS:1001226"

_RESULT = "SpectrumIdentificationResult"
_DEFINITIONS = ("DBSequence", "Peptide", "PeptideEvidence", "SpectraData", "Measure")
_SERIES = re.compile(r"frag: ([by]) ion(?: - (\w+))?")


def read_mzidentml(path: StrPath) -> Library:
    reader = _Reader()
    records, lines = [], []
    for element in iter_records(path, [_RESULT, *_DEFINITIONS], ["ProteinAmbiguityGroup"]):
        with located(path, element):
            if local_name(element) != _RESULT:
                reader.define(element)
            elif items := list(element.iter("{*}SpectrumIdentificationItem")):
                best = min(items, key=lambda item: number(item.get("rank"), 1))
                records.append(reader.result(element, best) | reader.item(best))
                lines.append(element.sourceline)
    entries = from_records(records, lines)
    if not records:
        return entries
    cells = entries.precursors.set_index("line")
    fragments, offsets = listed_fragments(cells["ions"], cells["intensities"], path)
    scale = "minutes" if reader.times_have_units else "unknown"
    return replace(entries, fragments=fragments, offsets=offsets, rt_scale=scale)


class _Reader:
    """Holds what results refer to by id."""

    def __init__(self) -> None:
        self.accessions: dict[str, str] = {}
        self.peptides: dict[str, str] = {}
        # The protein, and whether it is a decoy.
        self.evidence: dict[str, tuple[str, bool]] = {}
        self.runs: dict[str, str] = {}
        self.intensity_measures: set[str] = set()
        self.times_have_units = True

    def define(self, element: Element) -> None:
        kind, key = local_name(element), element.get("id", "")
        if kind == "DBSequence":
            self.accessions[key] = element.get("accession", "").partition(" ")[0]
        elif kind == "Peptide":
            self.peptides[key] = _peptide(element)
        elif kind == "PeptideEvidence":
            protein = self.accessions.get(element.get("dBSequence_ref"), "")
            self.evidence[key] = protein, element.get("isDecoy") in ("true", "1")
        elif kind == "SpectraData":
            self.runs[key] = run_name(unquote(element.get("location", key)))
        elif ION_INTENSITY in _params(element):
            self.intensity_measures.add(key)

    def result(self, result: Element, item: Element) -> dict[str, object]:
        params = _params(result) | _params(item)
        title, scan = (
            params.get(key, {}).get("value", "") for key in (SPECTRUM_TITLE, SCAN_NUMBER)
        )
        return {
            "run": self.runs.get(result.get("spectraData_ref"), ""),
            "spectrum": title or result.get("spectrumID", ""),
            "scan": number(scan if scan.isdecimal() else None),
            "rt": self._time(params),
        }

    def item(self, item: Element) -> dict[str, object]:
        references = (e.get("peptideEvidence_ref") for e in item.iter("{*}PeptideEvidenceRef"))
        evidence = [self.evidence[key] for key in references if key in self.evidence]
        targets = [protein for protein, decoy in evidence if protein and not decoy]
        charge = number(item.get("chargeState"))
        named = item.iterchildren("{*}cvParam", "{*}userParam")
        failed = item.get("passThreshold") in ("false", "0")
        return {
            "peptide": self.peptides.get(item.get("peptide_ref"), ""),
            "charge": charge,
            "mass": float(mz_to_mass(number(item.get("calculatedMassToCharge")), charge)),
            "proteins": ";".join(dict.fromkeys(targets)),
            "decoy": bool(evidence) and all(decoy for _, decoy in evidence),
            "problem": "below the search's own threshold" if failed else "",
            **confidence((param.get("name", ""), param.get("value")) for param in named),
            **self._fragments(item),
        }

    def _time(self, params: dict[str, Element]) -> float:
        time = params.get(START_TIME, params.get(RETENTION_TIME))
        if time is None:
            return number(params.get(RETENTION_SECONDS, {}).get("value")) / 60
        self.times_have_units &= bool(time.get("unitAccession") or time.get("unitName"))
        return minutes(time)

    def _fragments(self, item: Element) -> dict[str, str]:
        labels, intensities = [], []
        for series in item.iter("{*}IonType"):
            suffix, letter = f"^{series.get('charge', '1')}", ""
            for name in (param.get("name", "") for param in series.iter("{*}cvParam")):
                if match := _SERIES.fullmatch(name):
                    letter, loss = match.groups()
                else:
                    loss = name.partition(" ")[0] if name.endswith("neutral loss") else None
                suffix = f"-{loss}{suffix}" if loss else suffix
            for array in series.iter("{*}FragmentArray") if letter else ():
                if array.get("measure_ref") in self.intensity_measures:
                    labels += [f"{letter}{n}{suffix}" for n in series.get("index", "").split()]
                    intensities += array.get("values", "").split()
        return {"ions": ";".join(labels), "intensities": ";".join(intensities)}


def _params(element: Element) -> dict[str, Element]:
    return {param.get("accession"): param for param in element.iterchildren("{*}cvParam")}


def _peptide(peptide: Element) -> str:
    residues = list(peptide.findtext("{*}PeptideSequence", "").strip())
    for change in peptide.iter("{*}SubstitutionModification"):
        position = whole_number(change.get("location"), 0)
        if 1 <= position <= len(residues):
            residues[position - 1] = change.get("replacementResidue", "X")
    tags = [
        (whole_number(entry.get("location"), -1), _tag(entry))
        for entry in peptide.iter("{*}Modification")
    ]
    return with_tags("".join(residues), tags)


def _tag(modification: Element) -> str:
    params = _params(modification)
    for accession in params:
        if str(accession).upper().startswith("UNIMOD:"):
            return accession
    if shift := modification.get("monoisotopicMassDelta"):
        return shift_tag(shift)
    return next((param.get("name", "") for param in params.values()), "")
