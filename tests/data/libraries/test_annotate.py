from dataclasses import replace

import numpy as np

from pepcast.data import ragged
from pepcast.data.chemistry.peptides import B_ION, Y_ION
from pepcast.data.libraries.annotate import annotated
from pepcast.data.libraries.decoy_spectra import decoy_library
from pepcast.data.libraries.formats.database import unlabelled
from tests.data.libraries.samples import simulated


def all_ions(library, row):
    """(m/z, label) of every ion, the likeliest first."""
    peptide = library.peptides.take([row])
    losses = range(4 if "UNIMOD:21" in library.precursors["peptide"][row] else 3)
    labels = [
        (ion, number, charge, loss)
        for loss in losses
        for charge in range(1, library.precursors["charge"][row] + 1)
        for ion in (Y_ION, B_ION)
        for number in range(1, peptide.lengths[0])
    ]
    mz = peptide.fragment_mz(np.zeros(len(labels), int), *np.array(labels).T)
    return list(zip(mz, labels, strict=True))


def reference_label(ions, peak):
    for ppm in (0.3, 30):
        for mz, label in ions:
            if abs(mz - peak) <= ppm * 1e-6 * peak:
                return label
    return (0, 0, 0, 0)


def test_labels_agree_with_a_search_of_every_ion():
    random, library = np.random.default_rng(0), simulated()
    ions = [all_ions(library, row) for row in range(len(library))]
    true = np.concatenate([random.choice([mz for mz, _ in own], 100) for own in ions])
    mz = true * (1 + random.choice([0, 2e-5, 1e-3], 500) * random.normal(size=500))
    bare = replace(
        library, fragments=unlabelled(mz, np.ones(500, np.float32)), offsets=np.arange(6) * 100
    )
    found = annotated(bare, library.peptides)
    expected = [reference_label(ions[peak // 100], mz[peak]) for peak in range(500)]
    assert list(zip(found.ion, found.number, found.charge, found.loss, strict=True)) == expected
    assert 250 < (found.ion > 0).sum() < 450


def test_missing_charges_are_worked_out_and_impossible_ions_lose_their_label():
    library = simulated()
    library.fragments.charge[:] = 0
    library.fragments.number[0] = 99
    found = annotated(library, library.peptides)
    assert found.charge.tolist() == [0, 1, 1, 2, 1] + [1, 1, 1, 2, 1] * 4 and found.ion[0] == 0


def test_a_decoy_has_its_own_fragments_and_all_else_of_its_target():
    targets = simulated()
    decoys = decoy_library(targets, seed=0)
    peaks, rows = decoys.fragments, ragged.row_of_each(decoys.offsets)
    own = decoys.peptides.fragment_mz(rows, peaks.ion, peaks.number, peaks.charge, peaks.loss)
    np.testing.assert_allclose(peaks.mz, own)
    np.testing.assert_array_equal(peaks.intensity, targets.fragments.intensity)
    assert not set(decoys.peptides.stripped()) & set(targets.peptides.stripped())
    assert decoys.precursors[["mz", "rt"]].equals(targets.precursors[["mz", "rt"]])
    assert decoys.precursors["proteins"][1] == "DECOY_P00001;DECOY_Q99999"
