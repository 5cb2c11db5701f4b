from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from pyteomics.mass import fast_mass

from pepcast.data.identifications.read import read_identifications
from pepcast.data.libraries.labels import spell_label, spell_labels
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import load_settings
from tests.data.identifications.conftest import DEFAULTS
from tests.data.runs.samples import cv, mzml, precursor, spectrum

PEPTIDE = "LVESYDAFGK"
PRECURSOR = fast_mass(PEPTIDE, charge=2)
IONS = {
    "y3": fast_mass("FGK", "y", 1),
    "y8^2": fast_mass("ESYDAFGK", "y", 2),
    "b4": fast_mass("LVES", "b", 1),
    "b4-H2O": fast_mass("LVES", "b-H2O", 1),
    "y5-NH3": fast_mass("DAFGK", "y-NH3", 1),
}


def found(psms, row=0):
    ions = psms.take([row]).fragments
    return dict(zip(spell_labels(ions, spell_label).to_pylist(), ions.intensity, strict=True))


def psm(**columns):
    return pd.DataFrame({"peptide": [PEPTIDE], "charge": 2, "run": "r1"} | columns)


@pytest.fixture
def mgf(tmp_path):
    """Three scans of the peptide's ions; the intensities of scan 10 n are n."""

    def mgf(name="r1.mgf", shift=0.0):
        entries = (
            f"BEGIN IONS\nTITLE=t{n}\nSCANS={10 * n}\nRTINSECONDS={6 * n}\nPEPMASS={mz}\n"
            + "".join(f"{ion + shift} {n}\n" for ion in IONS.values())
            + "END IONS\n"
            for n, mz in ((1, PRECURSOR), (2, 900), (3, PRECURSOR))
        )
        (tmp_path / name).write_text("".join(entries))
        return tmp_path / name

    return mgf


@pytest.mark.parametrize(
    ("columns", "scan"),
    [({"scan": 30}, 3), ({"rt": 0.18}, 1), ({"rt": 0.22}, 3), ({"scan": 20, "rt": 0.1}, 1)],
)
def test_a_scan_is_found_by_number_or_time_and_must_hold_the_precursor(mgf, columns, scan):
    psms = read_identifications(psm(**columns), DEFAULTS, spectra=[mgf()])
    assert found(psms) == dict.fromkeys(IONS, scan)
    assert psms.precursors["scan"][0] == 10 * scan
    assert psms.precursors["rt"][0] == columns.get("rt", scan / 10)


@pytest.mark.parametrize("name", ["t3", "index=2"])
def test_a_scan_is_found_by_title_or_place(mgf, name):
    sage = psm(scannr=name).rename(columns={"run": "filename"})
    assert found(read_identifications(sage, DEFAULTS, spectra=[mgf()]))["y3"] == 3


def test_rows_keep_their_order_and_those_without_spectra_stay(mgf):
    table = pd.concat([psm(run=run, scan=30) for run in ("r2", "absent", "R1_calibrated")])
    table = pd.concat([table, psm(scan=99, rt=50)])
    with ledger.recording() as record:
        psms = read_identifications(table, DEFAULTS, spectra=[mgf(), mgf("r2.mgf")], align=False)
    assert psms.precursors["run"].tolist() == table["run"].tolist()
    assert np.diff(psms.offsets).tolist() == [5, 0, 5, 0]
    assert "'absent'" in record.warnings[0]
    assert "no scan" in record.skipped[0].reason


def test_the_wrong_runs_are_refused(mgf):
    with pytest.raises(InputError, match="no such run, but 'r1'"):
        read_identifications(psm(scan=10), DEFAULTS, spectra=[mgf("a.mgf"), mgf("b.mgf")])


def test_ion_trap_spectra_need_their_tolerance(mgf):
    spectra = [mgf(shift=0.2)]
    with pytest.raises(InputError, match=r"psms\.fragment_da"):
        read_identifications(psm(scan=10), DEFAULTS, spectra=spectra)
    wide = load_settings(["psms.fragment_da=0.4"])
    assert set(found(read_identifications(psm(scan=10), wide, spectra=spectra))) == set(IONS)


@pytest.mark.parametrize(("error", "is_refused"), [(0.002, False), (0.1, True)])
def test_spectra_that_match_only_by_chance_are_refused(tmp_path, error, is_refused):
    random, exact = np.random.default_rng(0), np.array(list(IONS.values()))
    entries = (
        f"BEGIN IONS\nSCANS={scan}\nPEPMASS={PRECURSOR}\n"
        + "".join(f"{mz} 1\n" for mz in random.normal(exact, error))
        + "END IONS\n"
        for scan in range(1, 401)
    )
    (tmp_path / "r1.mgf").write_text("".join(entries))
    psms = pd.concat(psm(scan=scan) for scan in range(1, 401))
    with pytest.raises(InputError, match="by chance") if is_refused else nullcontext():
        read_identifications(psms, DEFAULTS, spectra=[tmp_path / "r1.mgf"])


def test_dia_scans_are_found_by_their_window(tmp_path):
    scans = [
        spectrum(
            n,
            list(IONS.values()),
            [n] * len(IONS),
            scan=cv(1000016, n / 100),
            precursor=precursor(550 + 25 * (n % 4), 12.5, 12.5),
        )
        for n in range(1, 41)
    ]
    (tmp_path / "r1.mzML").write_text(mzml(*scans))
    psms = read_identifications(psm(rt=0.2), DEFAULTS, spectra=[tmp_path / "r1.mzML"])
    assert found(psms)["y3"] == 21
    assert psms.precursors["collision_energy"][0] == 27


def test_matching_agrees_with_brute_force(tmp_path):
    rng = np.random.default_rng(1)
    phosphate, lost = 79.96633, {"": 0, "-H3PO4": 97.9769, "-H2O": 18.01056, "-NH3": 17.02655}
    candidates = {}
    for loss, mass in lost.items():
        for charge in (1, 2):
            for series in "yb":
                for cut in range(1, len(PEPTIDE)):
                    part = PEPTIDE[:cut] if series == "b" else PEPTIDE[cut:]
                    if "S" in part or loss != "-H3PO4":
                        shift = (phosphate * ("S" in part) - mass) / charge
                        label = f"{series}{len(part)}{loss}{'^2' * (charge - 1)}"
                        candidates[label] = fast_mass(part, series, charge) + shift
    mz = rng.choice(list(candidates.values()), 300) * (1 + rng.choice([-30e-6, -9e-6, 20e-6], 300))
    intensity = rng.permutation(300) + 1
    expected = {}
    for label, target in candidates.items():
        near = intensity[np.abs(mz - target) <= 25e-6 * target]
        if len(near) and near.max() not in expected.values():
            expected[label] = near.max()
    (tmp_path / "r1.mzML").write_text(mzml(spectrum(1, mz, intensity, precursor="")))
    table = psm(peptide=[PEPTIDE.replace("S", "S[Phospho]")], scan=1)
    assert found(read_identifications(table, DEFAULTS, spectra=[tmp_path / "r1.mzML"])) == expected
