"""Small simulated libraries: calculated m/z, with random intensities and times."""

import numpy as np
import pandas as pd

from pepcast.data import ragged
from pepcast.data.chemistry.masses import mass_to_mz
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import B_ION, Y_ION
from pepcast.data.libraries.formats.output import in_mz_order
from pepcast.data.libraries.library import Fragments, Library
from pepcast.data.libraries.read import read_library
from pepcast.data.libraries.write import FORMATS, write_library

FIXED = ["Carbamidomethyl@C"]
READABLE = [name for name in FORMATS if name != "proteinpilot"]
PEPTIDES = [
    "LGGNEQVTR",
    "AC[UNIMOD:4]DEM[UNIMOD:35]FK",
    "[UNIMOD:1]-M[UNIMOD:35]SPTS[UNIMOD:21]PYK",
    "Q[UNIMOD:28]LCHWEDR",
    "VN[UNIMOD:7]TLIEAK[UNIMOD:259]",
]


def simulated(texts=PEPTIDES, rt_scale="iRT", seed=0, **columns):
    """Each precursor has b2, y1, y3, y3^2 and y2-H2O."""
    random = np.random.default_rng(seed)
    peptides, count = parse_peptides(texts), len(texts)
    kinds = [
        (B_ION, 2, 1, 0),
        (Y_ION, 1, 1, 0),
        (Y_ION, 3, 1, 0),
        (Y_ION, 3, 2, 0),
        (Y_ION, 2, 1, 1),
    ]
    labels = np.tile(np.array(kinds, np.uint8).T, count)
    offsets = np.arange(count + 1) * len(kinds)
    mz = peptides.fragment_mz(ragged.row_of_each(offsets), *labels)
    intensity = random.uniform(0.01, 1, len(mz)).astype(np.float32)
    charge = np.array(columns.pop("charge", 2 + np.arange(count) % 2))
    table = {
        "peptide": peptides.proforma(),
        "charge": charge,
        "mz": mass_to_mz(peptides.masses(), charge),
        "rt": random.uniform(-20, 120, count),
        "proteins": [f"P{row:05}" + ";Q99999" * (row % 2) for row in range(count)],
        "genes": [f"GENE{row}" for row in range(count)],
        "decoy": False,
        "ion_mobility": np.nan,
    }
    precursors = pd.DataFrame(table | columns)
    return Library(precursors, Fragments(mz, intensity, *labels), offsets, rt_scale)


def saved(library, folder, name):
    path = folder / f"{name}{FORMATS[name].extensions[0]}"
    write_library(library, path, FORMATS[name])
    return path


def read_text(folder, text):
    path = folder / "library.txt"
    path.write_text(text)
    return read_library(path, FIXED)


def reasons(record):
    return {reason: count for (_, reason), count in record.skipped_counts().items()}


def assert_same(found, expected, fields=("mz", "intensity", "ion", "number", "charge", "loss")):
    """Exactly the same but for the order of peaks, and for minutes that were stored as seconds."""
    ours, theirs = found.precursors, expected.precursors
    pd.testing.assert_frame_equal(
        ours.drop(columns="rt"), theirs.drop(columns="rt"), check_exact=True
    )
    np.testing.assert_allclose(ours["rt"], theirs["rt"], rtol=1e-15)
    assert found.rt_scale == expected.rt_scale or theirs["rt"].isna().all()
    np.testing.assert_array_equal(found.offsets, expected.offsets)
    peaks = in_mz_order(found).fragments, in_mz_order(expected).fragments
    for field in fields:
        np.testing.assert_array_equal(*(getattr(side, field) for side in peaks), err_msg=field)
