import numpy as np
import pytest

from pepcast.data.libraries.consensus import consensus_library, on_scale_of
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from tests.data.identifications.test_dpmscore import FOREIGN, TRUE, noisy, replicates


def test_the_consensus_is_the_mean_of_what_agrees():
    spectra = np.array([FOREIGN, TRUE * 1000, TRUE, TRUE, TRUE * 0])
    # An ion of one spectrum in three is noise.
    spectra[2:4, -1] = 0
    psms = replicates(spectra, rt=[9, 10, 11, 30, 12], proteins=["", "", "P1", "P1", ""])
    library = consensus_library(psms)
    np.testing.assert_allclose(library.fragments.intensity, TRUE[:-1] / 100, rtol=1e-6)
    assert library.fragments.number.tolist() == list(range(1, 8))
    assert library.precursors[["rt", "proteins", "genes"]].values.tolist() == [[11, "P1", ""]]


def test_the_mean_is_nearer_the_truth_than_its_spectra():
    spectra = noisy(20, spread=0.15)
    mean = consensus_library(replicates(spectra)).fragments.intensity
    assert np.corrcoef(mean, TRUE)[0, 1] > np.quantile(np.corrcoef(TRUE, spectra)[0, 1:], 0.9)


def test_conditions_are_not_mixed():
    library = consensus_library(replicates([FOREIGN, TRUE, TRUE], collision_energy=[35, 27, 27]))
    np.testing.assert_allclose(library.fragments.intensity, TRUE / 100, rtol=1e-6)


def test_a_precursor_without_enough_fragments_is_reported():
    with ledger.recording() as record:
        library = consensus_library(replicates([TRUE, TRUE * (TRUE > 60)], charge=[2, 3]))
    assert (len(library), record.skipped[0].items) == (1, ["LVESYDAFGHHK/3"])
    with pytest.raises(InputError, match="--spectra"):
        consensus_library(replicates([TRUE * 0]))


def test_measured_times_move_to_the_predicted_scale():
    irt = np.linspace(-20, 120, 200)
    minutes = 30 + irt / 3
    minutes[0] = np.nan
    # The measurement, not the prediction, says where this one elutes.
    predicted = irt + 15 * (np.arange(200) == 100)
    moved = on_scale_of(replicates(noisy(200), rt=minutes), predicted, "iRT")
    np.testing.assert_allclose(moved.precursors["rt"], irt, atol=0.1)
    assert moved.rt_scale == "iRT"


def test_too_few_times_give_way_to_predicted_ones():
    with ledger.recording() as record:
        moved = on_scale_of(replicates(noisy(3), rt=[1, 2, 3]), np.array([5.0, 6, 9]), "iRT")
    assert moved.precursors["rt"].tolist() == [5, 6, 9]
    assert "predicted times throughout" in record.warnings[0]
