import numpy as np
import pandas as pd
import pytest

from pepcast.models.store import load_models
from pepcast.predict.library import spectra as module
from pepcast.predict.library.spectra import predict_library
from pepcast.runtime import ledger
from pepcast.runtime.settings import load_settings

MODELS = load_models()
SETTINGS = load_settings(["predict.precision=float32"])


def predicted(*peptides):
    table = pd.DataFrame({"peptide": pd.array(peptides, "str"), "charge": 2, "decoy": False})
    table = table.assign(proteins="P1", genes="", note=np.arange(len(table)))
    return predict_library(table, MODELS.rt, MODELS.fragment, SETTINGS)


def test_rows_keep_their_order_columns_and_own_spectra_across_blocks(monkeypatch):
    monkeypatch.setattr(module, "_PRECURSORS_AT_ONCE", 2)
    with ledger.recording() as record:
        library = predicted("AEFVEVTKLVTDLTK", "PEPXIDEK", "YLYEIAR", "GGGG", "LVNELTEFAK")
    assert library.precursors["note"].tolist() == [0, 2, 4]
    assert [entry.items for entry in record.skipped] == [["PEPXIDEK"], ["GGGG/2"]]
    alone, among = predicted("YLYEIAR"), library.take([1])
    assert among.fragments.mz == pytest.approx(alone.fragments.mz)
    assert among.precursors["rt"][0] == pytest.approx(alone.precursors["rt"][0], abs=1e-3)


def test_no_precursors_give_an_empty_library_with_every_column():
    assert set(predicted().precursors) == set(predicted("YLYEIAR").precursors)
