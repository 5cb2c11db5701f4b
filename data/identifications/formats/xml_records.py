"""pyteomics interprets the records of pepXML and mzIdentML, which our own stream hands to it.

It never sees the file. So the limits on size and the refusal of entities hold, an error has its
line, and nothing in a file can make pyteomics fetch a schema or a vocabulary.
"""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from math import isnan
from typing import Any, ClassVar

from pepcast.data.runs.scan import number, whole_number
from pepcast.data.xml_stream import Element, located
from pepcast.runtime.outputs.atomic import StrPath

with warnings.catch_warnings():
    # psims, which pyteomics imports, warns of a missing plug-in for writing mzMLb.
    warnings.simplefilter("ignore")
    from pyteomics import mzid, pepxml, xml
    from pyteomics.auxiliary import PyteomicsError, cvstr

Record = dict[str, Any]

# Engines write numbers with the decimal comma of their locale, and charges as 2.0.
_CONVERTERS = xml.XMLValueConverter.converters() | {
    "floats": number,
    "ints": lambda text: whole_number(text, 0),
    "floatlists": str.split,
    "intlists": str.split,
}


class PepXmlRecords(pepxml.PepXML):
    _converters: ClassVar = _CONVERTERS
    # Its own conversions are of values that we do not use, and fail on a decimal comma.
    _convert_items = ()

    def __init__(self) -> None:
        super().__init__(
            io.BytesIO(b"<msms_pipeline_analysis/>"), read_schema=False, use_index=False
        )

    def interpret(self, element: Element) -> Record:
        return self._get_info_smart(element)


class MzIdentMlRecords(mzid.MzIdentML):
    """A parameter's key has its `accession`, and its value a `unit_info`. Values stay text."""

    _converters: ClassVar = _CONVERTERS

    def __init__(self) -> None:
        # Without a `cv`, pyteomics downloads the PSI vocabulary.
        options = {"read_schema": False, "use_index": False, "retrieve_refs": False, "cv": {}}
        super().__init__(io.BytesIO(b"<MzIdentML/>"), **options)

    def interpret(self, element: Element) -> Record:
        return self._get_info_smart(element)

    def _param_name(self, attributes: Any) -> cvstr:
        accession = attributes.get("accession")
        return cvstr(attributes.get("name") or accession or "", accession)

    def _param_unit_info(self, attributes: Any) -> str | None:
        return attributes.get("unitAccession") or attributes.get("unitName")

    def _param_type(self, attributes: Any) -> type:
        return self._fallback_param_type


@contextmanager
def reading(path: StrPath, element: Element) -> Iterator[None]:
    """Report a record that lacks a part, or has one of the wrong form, with its file and line."""
    with located(path, element):
        try:
            yield
        except KeyError as error:
            raise ValueError(f"it lacks {error}") from None
        except (PyteomicsError, TypeError, AttributeError, RecursionError, NotImplementedError):
            raise ValueError("a part of it has the wrong form") from None


def mass_text(mass: float) -> str:
    """A mass with the decimals that it was written with, which say how exact it is."""
    if isnan(mass):
        raise ValueError("a modification has no mass")
    return f"{mass:.4f}".rstrip("0")
