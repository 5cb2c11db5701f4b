"""Read mzIdentML 1.1 and later."""

import re
from dataclasses import replace
from math import nan
from typing import Any
from urllib.parse import unquote

from pepcast.data.chemistry.masses import mz_to_mass
from pepcast.data.identifications.entries import from_records, listed_fragments, run_name
from pepcast.data.identifications.formats.xml_records import (
    MzIdentMlRecords,
    Record,
    mass_text,
    reading,
)
from pepcast.data.identifications.scores import confidence
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.protein_names import name_in
from pepcast.data.runs.mzml import START_TIME, minutes
from pepcast.data.runs.scan import number
from pepcast.data.tables.modification_column import shift_tag, with_tags
from pepcast.data.xml_stream import iter_records, local_name
from pepcast.runtime.outputs.atomic import StrPath

RETENTION_TIME, RETENTION_SECONDS = "MS:1000894", "MS:1001114"
SPECTRUM_TITLE, SCAN_NUMBER, ION_INTENSITY = "MS:1000796", "MS:1001115", "MS:1001226"
INVERSE_MOBILITY, NO_THRESHOLD = "MS:1002815", "MS:1001494"
PEPTIDE_N_TERM, PEPTIDE_C_TERM = "MS:1001189", "MS:1001190"

_RESULT = "SpectrumIdentificationResult"
_DEFINITIONS = (
    "DBSequence", "Peptide", "PeptideEvidence", "SpectraData", "Measure",
    "SpectrumIdentificationProtocol",
)  # fmt: skip
_SERIES = re.compile(r"frag: ([by]) ion(?: - (\w+))?")
_FAILED = "below the search's own threshold"


def read_mzidentml(path: StrPath) -> Library:
    parser, defined = MzIdentMlRecords(), _Definitions()
    records, lines = [], []
    for element in iter_records(path, [_RESULT, *_DEFINITIONS], ["ProteinAmbiguityGroup"]):
        with reading(path, element):
            record = parser.interpret(element)
            if local_name(element) != _RESULT:
                defined.define(local_name(element), record)
            elif items := record.get("SpectrumIdentificationItem"):
                best = min(items, key=lambda item: item.get("rank", 1))
                records.append(defined.result(record, best) | defined.item(best))
                lines.append(element.sourceline)
    entries = from_records(records, lines)
    if not records:
        return entries
    table = entries.precursors
    if not defined.has_threshold and (table["problem"] == _FAILED).all():
        # Comet and X!Tandem apply no threshold, and mark every match as failing it.
        table = table.assign(problem="")
    cells = table.set_index("line")
    fragments, offsets = listed_fragments(cells["ions"], cells["intensities"], path)
    scale = "minutes" if defined.times_have_units else "unknown"
    return replace(entries, precursors=table, fragments=fragments, offsets=offsets, rt_scale=scale)


class _Definitions:
    """Holds what results refer to by id."""

    def __init__(self) -> None:
        self.accessions: dict[str, str] = {}
        # The sequence, and the tag at each position.
        self.peptides: dict[str, tuple[str, list[tuple[int, str]]]] = {}
        # The protein, and whether it is a decoy.
        self.evidence: dict[str, tuple[str, bool]] = {}
        self.runs: dict[str, str] = {}
        self.intensity_measures: set[str] = set()
        # The tags and rounded masses that peptides list.
        self.listed: set[object] = set()
        # By residue, or "n" or "c": the fixed modifications that no peptide lists.
        self.unlisted: dict[str, str] = {}
        self.has_threshold = False
        self.times_have_units = True

    def define(self, kind: str, record: Record) -> None:
        key = record.get("id", "")
        if kind == "DBSequence":
            self.accessions[key] = name_in(record.get("accession", ""))
        elif kind == "Peptide":
            modifications = record.get("Modification", [])
            tags = [(entry.get("location", -1), _tag(entry)) for entry in modifications]
            self.peptides[key] = _sequence(record), tags
            self.listed.update(name for entry in modifications for name in _identities(entry))
        elif kind == "PeptideEvidence":
            protein = self.accessions.get(record.get("dBSequence_ref", ""), "")
            self.evidence[key] = protein, record.get("isDecoy", False)
        elif kind == "SpectraData":
            self.runs[key] = run_name(unquote(record.get("location") or key or ""))
        elif kind == "SpectrumIdentificationProtocol":
            self._protocol(record)
        elif ION_INTENSITY in _params(record):
            self.intensity_measures.add(key)

    def result(self, result: Record, item: Record) -> dict[str, object]:
        params = _params(result) | _params(item)
        scan = params.get(SCAN_NUMBER, "")
        return {
            "run": self.runs.get(result.get("spectraData_ref", ""), ""),
            "spectrum": str(params.get(SPECTRUM_TITLE) or result.get("spectrumID", "")),
            "scan": number(scan if scan.isdecimal() else None),
            "rt": self._time(params),
            "ion_mobility": number(params.get(INVERSE_MOBILITY)),
        }

    def item(self, item: Record) -> dict[str, object]:
        references = (e.get("peptideEvidence_ref") for e in item.get("PeptideEvidenceRef", []))
        evidence = [self.evidence[key] for key in references if key in self.evidence]
        targets = [protein for protein, decoy in evidence if protein and not decoy]
        charge = item.get("chargeState", nan)
        return {
            "peptide": self._peptide(item.get("peptide_ref", "")),
            "charge": charge,
            "mass": float(mz_to_mass(item.get("calculatedMassToCharge", nan), charge)),
            "proteins": ";".join(dict.fromkeys(targets)),
            "decoy": bool(evidence) and all(decoy for _, decoy in evidence),
            # Comet gives each rank a result of its own.
            "rank": item.get("rank", 1),
            "problem": "" if item.get("passThreshold", True) else _FAILED,
            **confidence((name, _last(item[name])) for name in item if hasattr(name, "accession")),
            **self._fragments(item),
        }

    def _protocol(self, protocol: Record) -> None:
        threshold = protocol.get("Threshold", {})
        self.has_threshold |= bool(threshold) and NO_THRESHOLD not in _params(threshold)
        for entry in protocol.get("ModificationParams", {}).get("SearchModification", []):
            if not entry.get("fixedMod") or self.listed & _identities(entry):
                continue
            sites = [letter for letter in entry.get("residues", []) if letter.isupper()]
            rules = {key for rule in entry.get("SpecificityRules", []) for key in _params(rule)}
            if rules:
                ends = (("n", PEPTIDE_N_TERM), ("c", PEPTIDE_C_TERM))
                sites = [] if sites else [end for end, rule in ends if rule in rules]
            if entry.get("massDelta"):
                self.unlisted |= dict.fromkeys(sites, _tag(entry))

    def _peptide(self, key: str) -> str:
        sequence, tags = self.peptides.get(key, ("", []))
        sites = enumerate(f"n{sequence}c") if self.unlisted and sequence else ()
        fixed = [(at, self.unlisted[site]) for at, site in sites if site in self.unlisted]
        return with_tags(sequence, [*fixed, *tags])

    def _time(self, params: dict[str, Any]) -> float:
        time = params.get(START_TIME, params.get(RETENTION_TIME))
        if time is None:
            return number(params.get(RETENTION_SECONDS)) / 60
        self.times_have_units &= bool(time.unit_info)
        return minutes({"value": time, "unitAccession": time.unit_info})

    def _fragments(self, item: Record) -> dict[str, str]:
        labels, intensities = [], []
        for series in item.get("IonType", []):
            suffix, letter = f"^{series.get('charge', 1)}", ""
            for name in series:
                if match := _SERIES.fullmatch(name):
                    letter, loss = match.groups()
                else:
                    loss = name.partition(" ")[0] if name.endswith("neutral loss") else None
                suffix = f"-{loss}{suffix}" if loss else suffix
            for array in series.get("FragmentArray", []) if letter else ():
                if array.get("measure_ref") in self.intensity_measures:
                    labels += [f"{letter}{n}{suffix}" for n in series.get("index", [])]
                    intensities += array.get("values", [])
        return {"ions": ";".join(labels), "intensities": ";".join(intensities)}


def _params(record: Record) -> dict[str, Any]:
    """The values of a record's controlled parameters, by accession."""
    return {
        name.accession: _last(value) for name, value in record.items() if hasattr(name, "accession")
    }


def _last(value: Any) -> Any:
    """pyteomics makes a list of a parameter that is repeated."""
    return value[-1] if isinstance(value, list) else value


def _sequence(peptide: Record) -> str:
    residues = list(peptide.get("PeptideSequence", ""))
    for change in peptide.get("SubstitutionModification", []):
        position = change.get("location", 0)
        if 1 <= position <= len(residues):
            residues[position - 1] = change.get("replacementResidue", "X")
    return "".join(residues)


def _shift(modification: Record) -> float | None:
    return modification.get("monoisotopicMassDelta", modification.get("massDelta"))


def _identities(modification: Record) -> set[object]:
    shift = _shift(modification)
    return {_tag(modification)} | (set() if shift is None else {round(shift, 1)})


def _tag(modification: Record) -> str:
    # pyteomics moves a lone parameter without a value to `name`.
    keys = [modification.get("name"), *modification]
    names: list[Any] = [name for name in keys if hasattr(name, "accession")]
    for name in names:
        if str(name.accession).upper().startswith("UNIMOD:"):
            return name.accession
    shift = _shift(modification)
    return str(names[0] if names else "") if shift is None else shift_tag(mass_text(shift))
