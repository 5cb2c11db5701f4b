import numpy as np
import pandas as pd
import pytest

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.models.store import load_models
from pepcast.predict.mobility import predict_ccs, predict_ion_mobility
from pepcast.runtime.settings import load_settings
from pepcast.train.mobility import Mobilities
from pepcast.train.splits import short_keys
from tests.shared_data import real

EXACT = load_settings(["predict.precision=float32"])


def predicted(texts, charges, predict=predict_ccs, rows=None):
    rows = np.arange(len(texts)) if rows is None else np.array(rows, int)
    model = load_models().mobility
    return predict(model, parse_peptides(texts), rows, np.array(charges, int), EXACT.predict)


def test_a_tryptic_peptide_has_a_usual_mobility():
    """Tryptic 2+ ions near 600 m/z lie around 0.9 to 1.0 V s / cm²."""
    assert 0.88 < predicted(["LVNELTEFAK"], [2], predict_ion_mobility)[0] < 1.0


def test_each_row_gets_its_own_peptide_and_charge_and_the_unusable_get_nan():
    texts = ["LVNELTEFAK", "PEPXIDEK", "HLVDEPQNLIKQNCDQFEK"]
    found = predicted(texts, [3, 2, 2, 0, 2], rows=[2, 1, 0, 0, 2])
    assert np.isnan(found).tolist() == [False, True, False, True, False]
    alone = [predicted([texts[row]], [charge])[0] for row, charge in ((2, 3), (0, 2), (2, 2))]
    assert found[[0, 2, 4]] == pytest.approx(alone, rel=1e-5)
    assert len(predicted(["PEPXIDEK"], [2])) == 1 and len(predicted(texts, [], rows=[])) == 0


def test_charges_beyond_the_data_follow_the_trend():
    found = predicted(["HLVDEPQNLIKQNCDQFEKLGEYGFQNALIVR"], range(3, 9), rows=[0] * 6)
    assert ((found[1:] / found[:-1] > 1) & (found[1:] / found[:-1] < 1.3)).all()


def test_a_heavy_label_adds_no_size():
    light, heavy = predicted(["LVNELTEFAK", "LVNELTEFAK[UNIMOD:259]"], [2, 2])
    assert heavy == pytest.approx(light, rel=1e-6)


def test_an_offset_for_each_charge_is_taken_out_before_tuning():
    model, table = load_models().mobility, pd.read_csv(real("mobility/tryptic.tsv.gz"), sep="\t")
    charge = table["charge"].to_numpy()
    shifted = table["ccs"].to_numpy() + np.where(charge == 2, 25, -20)
    lab = Mobilities(parse_peptides(table["peptide"]), charge, shifted, 0 * charge, ["lab"])
    seen = np.isin(short_keys(lab.keys), model.trained_on)
    calibrants, test = lab.take(np.flatnonzero(seen)[::150]), lab.take(np.flatnonzero(~seen)[::5])
    raw, calibrated, adapted = (
        test.metrics(comparison)["median_relative_error"]
        for comparison in (
            test.compare(model, EXACT),
            test.compare_foreign(model, EXACT, calibrants),
            test.compare(calibrants.adapt(model, EXACT), EXACT),
        )
    )
    assert raw > 0.04 and calibrated < 0.015 and adapted < 0.015
