"""Read each exported format as its program would, with none of pepcast's code."""

import re
import sqlite3
import zlib
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from pyteomics import mgf

PROTON = 1.007276466621


def read_exported(path, format):
    """A row for each precursor: `sequence`, `charge`, `mz`, `time`, `mobility`, `ccs`, `peaks`."""
    rows = pd.DataFrame(list(_READERS[format](path)))
    rows = rows.reindex(columns=["sequence", "charge", "mz", "time", "mobility", "ccs", "peaks"])
    rows["peaks"] = [np.array(sorted(map(tuple, peaks)), float) for peaks in rows["peaks"]]
    rows = rows.astype(dict.fromkeys(["charge", "mz", "time", "mobility", "ccs"], float))
    return rows.sort_values(["sequence", "charge", "mz"], ignore_index=True)


def _table(sequence, time, mobility, *peaks):
    def read(path):
        table = pd.read_csv(path, sep="\t")
        for key, rows in table.groupby([sequence, "PrecursorCharge", "PrecursorMz"]):
            first = rows.iloc[0]
            yield dict(zip(["sequence", "charge", "mz"], key, strict=True)) | {
                "time": first[time],
                "mobility": first.get(mobility),
                "peaks": rows[list(peaks)].to_numpy(),
            }

    return read


def _query(path, query):
    with closing(sqlite3.connect(path)) as database:
        return pd.read_sql(query, database).to_dict("records")


def _blib(path):
    for row in _query(
        path,
        """SELECT peptideSeq sequence, precursorCharge charge, precursorMZ mz, peakMZ,
        peakIntensity, t.retentionTime time, nullif(t.ionMobility, 0) mobility,
        nullif(t.collisionalCrossSectionSqA, 0) ccs FROM RefSpectra s
        JOIN RefSpectraPeaks p ON p.RefSpectraID = s.id
        JOIN RetentionTimes t ON t.RefSpectraID = s.id""",
    ):
        mz, height = np.frombuffer(row["peakMZ"], "<f8"), np.frombuffer(row["peakIntensity"], "<f4")
        yield row | {"peaks": np.column_stack([mz, height])}


def _dlib(path):
    for row in _query(
        path,
        """SELECT PeptideSeq sequence, PrecursorCharge charge, PrecursorMz mz, RTInSeconds time,
        MassArray, IntensityArray FROM entries""",
    ):
        arrays = zip(["MassArray", "IntensityArray"], [">f8", ">f4"], strict=True)
        peaks = [np.frombuffer(zlib.decompress(row[name]), dtype) for name, dtype in arrays]
        yield row | {"peaks": np.column_stack(peaks)}


def _msp(path):
    patterns = {
        "sequence": r"Name: (\w+)",
        "charge": r"Name: \w+/(\d)",
        "mz": r"Parent=(\S+)",
        "time": r"(?:iRT|RetentionTime)=(\S+)",
        "mobility": r"IonMobility=(\S+)",
        "ccs": r"CCS: (\S+)",
    }
    for record in path.read_text().strip().split("\n\n"):
        found = {name: re.search(pattern, record) for name, pattern in patterns.items()}
        peaks = np.array(re.findall(r"^([\d.]+)\t(\S+)", record, re.M), float)
        yield {name: match[1] for name, match in found.items() if match} | {"peaks": peaks}


def _mgf(path):
    with mgf.read(str(path), use_index=False) as spectra:
        for spectrum in spectra:
            cells = spectrum["params"]
            yield {
                "sequence": re.sub("[^A-Z]", "", cells["seq"]),
                "charge": int(cells["charge"][0]),
                "mz": cells["pepmass"][0],
                "time": cells.get("irt", cells.get("rtinseconds")),
                "mobility": cells.get("ion_mobility"),
                "peaks": np.column_stack([spectrum["m/z array"], spectrum["intensity array"]]),
            }


def _proteinpilot(path):
    for spectrum in ElementTree.parse(path).iter("SPECTRUM"):
        single, charge, height = np.array(spectrum[1].text.split(), float).reshape(-1, 3).T
        yield {
            "sequence": spectrum[0].get("seq"),
            "charge": spectrum.get("charge"),
            "mz": spectrum.get("precursormass"),
            "time": spectrum.get("elution"),
            "peaks": np.column_stack([(single - PROTON) / charge + PROTON, height / 100]),
        }


def _native(path):
    for row in pd.read_parquet(path).to_dict("records"):
        yield row | {
            "sequence": re.sub(r"\[.*?\]|-", "", row["peptide"]),
            "time": row["rt"],
            "mobility": row["ion_mobility"],
            "peaks": np.column_stack([row["fragment_mz"], row["fragment_intensity"]]),
        }


_PRODUCTS = ("ProductMz", "LibraryIntensity")
_READERS = {
    "native": _native,
    "spectronaut": _table(
        "StrippedPeptide", "iRT", "IonMobility", "FragmentMz", "RelativeIntensity"
    ),
    "diann": _table("PeptideSequence", "Tr_recalibrated", "IonMobility", *_PRODUCTS),
    "openswath": _table(
        "PeptideSequence", "NormalizedRetentionTime", "PrecursorIonMobility", *_PRODUCTS
    ),
    "skyline": _blib,
    "dlib": _dlib,
    "msp": _msp,
    "mgf": _mgf,
    "proteinpilot": _proteinpilot,
}
