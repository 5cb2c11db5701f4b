import numpy as np
import pandas as pd
import pytest

import pepcast

SETTINGS = ["predict.precision=float32", "predict.losses=true"]
PREDICTOR = pepcast.Predictor(settings=SETTINGS)
TABLE = pd.DataFrame({"peptide": ["LGGNEQVTR", "_AS(ph)PEPCIDEK_"], "charge": [2, 3]})


def test_it_gives_what_the_jobs_give():
    peptides, charges = TABLE["peptide"], TABLE["charge"]
    times = pepcast.predict_rt(TABLE, settings=SETTINGS)["rt_predicted"]
    assert PREDICTOR.rt(peptides) == pytest.approx(times, abs=1e-3)
    sizes = pepcast.predict_mobility(TABLE, settings=SETTINGS)
    assert PREDICTOR.mobility(peptides, charges) == pytest.approx(sizes["ion_mobility"], abs=1e-4)
    assert PREDICTOR.ccs(peptides, charges) == pytest.approx(sizes["ccs"], abs=1e-2)
    ions = pepcast.predict_fragments(TABLE, settings=SETTINGS)
    pd.testing.assert_frame_equal(PREDICTOR.fragments(peptides, charges), ions, atol=1e-4)


def test_a_peptide_that_cannot_be_predicted_keeps_its_row_and_is_reported(caplog):
    peptides = ["PEPXIDEK", "LGGNEQVTR", "PEP[nonsense]TIDEK", None]
    assert np.isnan(PREDICTOR.rt(peptides)).tolist() == [True, False, True, True]
    assert "20 usual amino acids" in caplog.text
    assert np.isnan(PREDICTOR.mobility(peptides, 2)).tolist() == [True, False, True, True]
    ions = PREDICTOR.fragments(peptides, [2, 1, 2, 2])
    assert set(zip(ions["peptide"], ions["charge"], strict=True)) == {("LGGNEQVTR", 1)}


def test_one_peptide_and_none_are_lists_too():
    assert PREDICTOR.rt("LGGNEQVTR") == PREDICTOR.rt(iter(["LGGNEQVTR"]))
    assert len(PREDICTOR.rt([])) == len(PREDICTOR.mobility([], [])) == 0
    assert list(PREDICTOR.fragments([], 2)) == list(PREDICTOR.fragments("LGGNEQVTR", 2))


@pytest.mark.parametrize("charges", [[2, 2, 2], 0, 2.5, [2, None], "two"])
def test_bad_charges_are_refused(charges):
    with pytest.raises(pepcast.InputError, match=r"[Cc]harge"):
        PREDICTOR.mobility(TABLE["peptide"], charges)


def test_a_warning_is_given_once_in_a_loop(caplog):
    predictor = pepcast.Predictor()
    for _ in range(2):
        predictor.rt(["PEPK[Formula:C7H3F]TIDER"])
    assert caplog.text.count("was not trained on") == 1
