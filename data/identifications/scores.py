"""The named scores of pepXML and mzIdentML, as the few measures of confidence that we use."""

from collections.abc import Iterable
from functools import lru_cache

from pepcast.data.runs.scan import number
from pepcast.data.tables.sources import normal_name

_NAMES = {
    "q_value": [
        "PSM-level q-value", "MS-GF:QValue", "QValue", "percolator:Q value", "percolator_qvalue",
        "distinct peptide-level q-value", "PSM-level global FDR",
    ],
    "pep": ["percolator:PEP", "posterior error probability", "PSM-level local FDR", "PEP"],
    "probability": [
        "probability", "PSM-level probability", "Paragon:confidence",
        "Scaffold:Peptide Probability",
    ],
    "percent": ["PeptideShaker PSM confidence"],
    "e_value": [
        "expect", "EValue", "MS-GF:EValue", "Mascot:expectation value", "X!Tandem:expect",
        "Comet:expectation value", "OMSSA:evalue", "PSM-level e-value",
    ],
    "score": [
        "hyperscore", "X!Tandem:hyperscore", "xcorr", "Comet:xcorr", "SEQUEST:xcorr", "ionscore",
        "Mascot:score", "Paragon:score", "MS-GF:RawScore", "Andromeda:score", "mvh",
    ],
}  # fmt: skip
_MEASURES = {normal_name(name): measure for measure, names in _NAMES.items() for name in names}


def confidence(scores: Iterable[tuple[str, str | None]]) -> dict[str, float]:
    """Give `q_value`, `pep`, `e_value` and `score`, where stated; of several, the last."""
    found = {measure: number(text) for name, text in scores if (measure := _measure(name))}
    if "percent" in found:
        found["pep"] = 1 - found.pop("percent") / 100
    if "probability" in found:
        # Paragon's is a share in some versions, and a percentage in others.
        probability = found.pop("probability")
        found["pep"] = 1 - (probability / 100 if probability > 1 else probability)
    return found


@lru_cache(maxsize=1024)
def _measure(name: str) -> str | None:
    return _MEASURES.get(normal_name(name))
