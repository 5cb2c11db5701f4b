"""ProteinPilot's `.group.xml`, as in dpSWATH, from which Skyline builds a library."""

from collections.abc import Iterable, Iterator
from xml.sax.saxutils import escape

import numpy as np
import pyarrow as pa

from pepcast.data import ragged
from pepcast.data.chemistry.masses import ELEMENT_MASS, PROTON, mz_to_mass
from pepcast.data.chemistry.modifications import C_TERM, N_TERM, Modification
from pepcast.data.libraries.formats.output import Output, Text, in_mz_order, join, join_rows, where
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.spellings import ModifiedSites, list_sites

# A symbol in a formula is made of letters, so each isotope is declared as an element.
_ISOTOPES = {"2H": "Hb", "13C": "Cb", "15N": "Nb", "18O": "Ob"}
_SEARCH = "SEARCH_1"


def write_proteinpilot(blocks: Iterable[Library], output: Output) -> None:
    output.write_text(_document(blocks))


def _document(blocks: Iterable[Library]) -> Iterator[Text]:
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<RESULTS>\n'
    yield f'<SEARCH xml:id="{_SEARCH}"><PEAKLIST originalfilename="pepcast"/></SEARCH>\n'
    for element, mass in ELEMENT_MASS.items():
        yield f"<El><Sym>{_ISOTOPES.get(element, element)}</Sym><Mss>{mass}</Mss></El>\n"
    declared: set[Modification] = set()
    count = 0
    for library in blocks:
        # Skyline reads in one pass, so it is enough to declare a modification before its use.
        found = library.peptides.modifications()
        yield from (_declaration(mod) for mod in found if mod not in declared)
        declared.update(found)
        yield _spectra(library, np.arange(count, count + len(library)) + 1)
        count += len(library)
    yield "</RESULTS>\n"


def _declaration(modification: Modification) -> str:
    atoms = [(_ISOTOPES.get(element, element), n) for element, n in modification.composition or ()]
    gained = "".join(f"{element}{n}" for element, n in atoms if n > 0)
    lost = "".join(f"{element}{-n}" for element, n in atoms if n < 0)
    return f"<Mod><Nme>{_name(modification)}</Nme><Fma>{gained}</Fma><RpF>{lost}</RpF></Mod>\n"


def _name(modification: Modification) -> str:
    return escape(modification.name, {'"': "&quot;"})


def _spectra(library: Library, ids: np.ndarray) -> pa.Array:
    table, sites = library.precursors, list_sites(library.peptides)
    rt, counts = table["rt"].fillna(0), np.diff(library.offsets)
    features, termini = _features(sites)
    indices = ragged.position_of_each(library.offsets)
    matched = join_rows(join(where(indices > 0, ","), indices), library.offsets)
    return join(
        *('<SPECTRUM charge="', table["charge"], '" elution="', rt),
        *('" elutionpeakwidthfwhm="0" msid="1" precursorelution="', rt),
        *('" precursormass="', table["mz"], '" precursorsignal="1" precursorsignalacquisition="1"'),
        *(' sumofms2counts="" xml:id="SPECTRUM_', ids, '" yscale="1">\n'),
        *('<MATCH charge="', table["charge"], '" confidence="0.9999" confidence_prior="-1"'),
        *(' da_delta="0.005" eval="1e-20" mod_prob="0" mz="', table["mz"], '"', termini),
        *(' pid="" pm="', matched, f'" score="10" searches="{_SEARCH}"'),
        *(' seq="', library.peptides.stripped(), '" type="0" xml:id="MATCH_', ids, '">'),
        *(features, "</MATCH>\n"),
        *('<MSMSPEAKS attributes="MOZ TO CHARGE1,CHARGE STATE,PEAK HEIGHT" size="', counts),
        *('" sp="0"><![CDATA[\n', _peaks(library), "]]></MSMSPEAKS>\n</SPECTRUM>\n"),
    )


def _features(sites: ModifiedSites) -> tuple[pa.Array, pa.Array]:
    """The modifications of each match, and the attributes without which Skyline drops termini."""
    names = pa.array(map(_name, sites.modifications), pa.large_string()).take(sites.which)
    tag = join("<", where(sites.terminus != "", "TERM_"), 'MOD_FEATURE mod="')
    features = join_rows(join(tag, names, '" pos="', sites.position + 1, '"/>'), sites.offsets)
    attributes = []
    for terminus, attribute in ((N_TERM, "nt"), (C_TERM, "ct")):
        here = sites.terminus == terminus
        present = ragged.reduce_rows(np.logical_or, here, sites.offsets)
        named = join_rows(where(here, names), sites.offsets)
        attributes.append(where(present, f' {attribute}="', named, '"'))
    return features, join(*attributes)


def _peaks(library: Library) -> pa.Array:
    """A peak that has a charge is given as M+H; heights are percent of the tallest."""
    peaks, offsets = in_mz_order(library).fragments, library.offsets
    position = np.where(peaks.charge > 1, mz_to_mass(peaks.mz, peaks.charge) + PROTON, peaks.mz)
    tallest = ragged.reduce_rows(np.maximum, peaks.intensity, offsets)[ragged.row_of_each(offsets)]
    height = peaks.intensity / tallest * np.float32(100)
    return join_rows(join(position, "\t", peaks.charge, "\t", height, "\n"), offsets)
