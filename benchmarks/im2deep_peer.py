"""IM2Deep as a peer, in an environment of its own.

Benchmarks call `im2deep_ccs`, which runs this file as a script with the peer's Python.
"""

import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

VERSION = "2.0.2"


def im2deep_ccs(peptides: Iterable[str], charges: Iterable[int]) -> NDArray[np.float64]:
    """Its default model's cross sections, uncalibrated, for peptides in ProForma."""
    from benchmarks.measure import measure, peer_environment
    from pepcast.data.chemistry.parse_peptides import parse_peptides

    tools = peer_environment("im2deep", ["torch==2.13.0"], [f"im2deep=={VERSION}"])
    # As formulas, since it would fetch Unimod from the network to look up an accession.
    spelled = parse_peptides(list(peptides)).spell(_formula_tag)
    with tempfile.TemporaryDirectory() as scratch:
        precursors, result = Path(scratch) / "precursors.txt", Path(scratch) / "ccs.npy"
        precursors.write_text("\n".join(map("{}/{}".format, spelled, charges)))
        # -P keeps this folder off the path, where its files would hide the peer's imports.
        measure([tools / "python", "-P", __file__, precursors, result])
        return np.load(result).astype(np.float64).ravel()


def _formula_tag(slot: tuple, site: str) -> str:
    atoms = "".join(f"{element}{count}" for mod in slot for element, count in mod.composition)
    return f"[Formula:{atoms}]" + ("-" if site == "n" else "")


def _predict(precursors: str, result: str) -> None:
    from im2deep.core import predict
    from psm_utils import PSM, PSMList

    lines = Path(precursors).read_text().split()
    psms = [PSM(peptidoform=line, spectrum_id=str(row)) for row, line in enumerate(lines)]
    np.save(result, predict(PSMList(psm_list=psms)))


if __name__ == "__main__":
    _predict(*sys.argv[1:])
