"""What must hold on a real run, whose truth nobody knows."""

import gzip
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pepcast import load_settings, search_dia
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.read import read_library
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.runs.read import iter_run
from pepcast.data.runs.spectra import Spectra
from pepcast.data.simulate.acquisition import Acquisition
from pepcast.data.simulate.mzml import write_mzml
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.search import search_run
from tests.search.dia.test_windows import wandering, with_extra_scans
from tests.shared_data import real

RUN = "dia/hela_narrow.mzML.gz"


@pytest.fixture(scope="module")
def targets():
    """With measured times: all that can elute in the run's 30 seconds, and a tenth of the rest."""
    library = read_library(
        real("dia/hela_ms2pip_library.tsv.gz"), load_settings([]).fixed_modifications
    )
    times = pd.read_csv(real("rt/pan_human.tsv.gz"), sep="\t").groupby("peptide")["rt"].median()
    table = library.precursors.assign(rt=library.precursors["peptide"].map(times))
    kept = ~table["decoy"] & (table["rt"].between(400, 1_800) | (table.index % 10 == 0))
    return replace(library, precursors=table).take(kept.to_numpy())


@pytest.fixture(scope="module")
def spectra():
    return Spectra.concat(list(iter_run(real(RUN))))


@pytest.fixture(scope="module")
def clean(spectra, targets):
    hits = hits_of(spectra, targets)
    assert len(hits) > 180
    return hits


def hits_of(spectra, targets, **columns):
    targets = replace(targets, precursors=targets.precursors.assign(**columns))
    settings = load_settings([]).dia
    assays = Assays.from_library(Library.concat([targets, decoy_library(targets, 0)]), 12)
    evidence = search_run(DiaRun.from_blocks("hela", [spectra]), assays, settings, 0).evidence
    hits = evidence.hits.assign(area=evidence.measured.area.sum(axis=1)).set_index("row")
    return hits.loc[(hits["q_value"] <= 0.01) & (hits.index < len(targets)), ["rt", "area"]]


def assert_same(hits, expected):
    pd.testing.assert_frame_equal(hits, expected, check_like=True, rtol=1e-3, atol=0)


def tables_of(runs, library, folder):
    write_library([library], given := folder.with_suffix(".parquet"), NATIVE)
    search_dia(runs, folder, library=given)
    paths = [*folder.glob("p*s.tsv"), *folder.glob("*_matrix.tsv")]
    return {path.stem: pd.read_csv(path, sep="\t") for path in paths}


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_intensities_scale_with_the_peaks(spectra, targets, clean, factor):
    hits = hits_of(replace(spectra, intensity=spectra.intensity * np.float32(factor)), targets)
    assert_same(hits.assign(area=hits["area"] / factor), clean)


@pytest.mark.parametrize(("slope", "offset"), [(1e-4, -3), (60, 1e4)])
def test_a_rescaled_library_time_changes_nothing(spectra, targets, clean, slope, offset):
    rt = targets.precursors["rt"]
    assert_same(hits_of(spectra, targets, rt=slope * rt.where(rt != 0) + offset), clean)


def test_a_second_scale_of_time_is_as_good_as_no_time(spectra, targets):
    rt = targets.precursors["rt"]
    changed = np.random.default_rng(0).random(len(rt)) < 0.4
    blank, second = (
        hits_of(spectra, targets, rt=rt.mask(changed, new)) for new in (np.nan, rt / 60)
    )
    assert changed[second.index].sum() >= 0.9 * changed[blank.index].sum() > 10
    assert len(second) >= 0.9 * len(blank)


def test_wandering_and_one_off_windows_change_next_to_nothing(spectra, targets, clean):
    moved = hits_of(with_extra_scans(wandering(spectra, 0.005), 60), targets)
    assert clean.index.isin(moved.index).mean() > 0.97


def test_the_order_of_library_rows_changes_nothing(targets, tmp_path):
    shuffled = targets.take(np.random.default_rng(0).permutation(len(targets)))
    first, second = (
        tables_of(real(RUN), library, tmp_path / name)
        for name, library in (("first", targets), ("second", shuffled))
    )
    assert first["precursors"]["accepted"].sum() > 180
    for name in first:
        pd.testing.assert_frame_equal(first[name], second[name])


def test_a_run_given_twice_has_ratio_one_and_the_order_of_runs_changes_nothing(
    spectra, targets, tmp_path
):
    a, b, c = (tmp_path / f"{name}.mzML" for name in "abc")
    for path in (a, b):
        path.write_bytes(gzip.decompress(real(RUN).read_bytes()))
    noise = np.random.default_rng(0).lognormal(0, 0.2, len(spectra.mz)).astype(np.float32)
    other = replace(spectra, intensity=spectra.intensity * noise)
    write_mzml([other], len(other), Acquisition(0.5), c)
    first = tables_of([a, b, c], targets, tmp_path / "first")
    # In the same folder, whose first searches of single runs are used again.
    second = tables_of([c, b, a], targets, tmp_path / "first")
    for name in ("peptide_matrix", "protein_matrix"):
        assert (first[name][["a", "c"]].count() > 150).all()
        np.testing.assert_allclose(first[name]["a"], first[name]["b"], rtol=1e-6)
    for name in first:
        columns = sorted(first[name])
        keys = [key for key in ("run", "proteins", "peptide", "charge") if key in columns]
        pd.testing.assert_frame_equal(
            *(t[name][columns].sort_values(keys, ignore_index=True) for t in (first, second))
        )
