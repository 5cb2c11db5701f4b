from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries.library import Library
from pepcast.models.store import load_models
from pepcast.predict.fragments import predict_fragments
from pepcast.predict.library.shard import ShardPredictor
from pepcast.predict.library.spectra import choose_fragments, predict_library
from pepcast.predict.mobility import predict_ion_mobility
from pepcast.runtime import ledger
from pepcast.runtime.settings import load_settings
from tests.train.examples import random_peptides

MODELS = load_models()
SETTINGS = load_settings(["predict.precision=float32"])


def predicted(*peptides):
    table = pd.DataFrame({"peptide": pd.array(peptides, "str"), "charge": 2, "decoy": False})
    table = table.assign(proteins="P1", genes="", note=np.arange(len(table)))
    return predict_library(table, MODELS.rt, MODELS.fragment, SETTINGS)


def test_rows_keep_their_order_columns_and_own_spectra():
    with ledger.recording() as record:
        library = predicted("AEFVEVTKLVTDLTK", "PEPXIDEK", "YLYEIAR", "GGGG", "LVNELTEFAK")
    assert library.precursors["note"].tolist() == [0, 2, 4]
    assert [entry.items for entry in record.skipped] == [["PEPXIDEK"], ["GGGG/2"]]
    alone, among = predicted("YLYEIAR"), library.take([1])
    assert among.fragments.mz == pytest.approx(alone.fragments.mz)
    assert among.precursors["rt"][0] == pytest.approx(alone.precursors["rt"][0], abs=1e-3)


def test_no_precursors_give_an_empty_library_with_every_column():
    assert set(predicted().precursors) == set(predicted("YLYEIAR").precursors)


def precursors(count):
    texts = random_peptides(count, lengths=(6, 13, 31))
    texts = [text.replace("S", "S[UNIMOD:21]", 1).replace("C", "C[UNIMOD:4]") for text in texts]
    texts[::3] = [f"[UNIMOD:1]-{text}-[UNIMOD:2]" for text in texts[::3]]
    table = pd.DataFrame({"peptide": pd.array(texts * 2, "str"), "proteins": "P1", "genes": ""})
    return table.assign(charge=np.repeat([1, 3], count), decoy=False)


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["predict.losses=true", "library.max_fragments=1000", "library.min_fragment_number=1"],
        ["library.min_fragment_mz=600", "library.max_fragment_mz=900", "library.max_fragments=4"],
    ],
)
def test_the_kernel_chooses_what_a_sorted_list_of_every_ion_gives(overrides):
    settings, table = load_settings(["predict.precision=float32", *overrides]), precursors(30)
    peptides, rows = parse_peptides(table["peptide"][:30]), np.tile(np.arange(30), 2)
    every = predict_fragments(MODELS.fragment, peptides, rows, table["charge"], settings.predict)
    expected = choose_fragments(Library(table, *every), settings.library)
    found = predict_library(table, MODELS.rt, MODELS.fragment, settings)
    assert len(found) > 20 and found.offsets.tolist() == expected.offsets.tolist()
    for name, values in asdict(expected.fragments).items():
        tolerance = 1e-5 if name == "intensity" else 1e-10
        np.testing.assert_allclose(getattr(found.fragments, name), values, rtol=tolerance)


def test_shards_that_share_batches_get_what_each_gets_alone():
    table = precursors(12)
    shards, predictor = [table[:7], table[:0], table[7:]], ShardPredictor(MODELS, SETTINGS)
    for shard, together in zip(shards, predictor(shards, "cpu"), strict=True):
        (alone,) = predictor([shard], "cpu")
        pd.testing.assert_frame_equal(
            together.precursors, alone.precursors, atol=1e-3, check_like=True
        )
        assert together.offsets.tolist() == alone.offsets.tolist()
        assert together.fragments.intensity == pytest.approx(alone.fragments.intensity, abs=1e-4)
    assert len({predictor.name(shard) for shard in [*shards, shards[0].copy()]}) == 3


def test_mobility_is_predicted_calibrated_or_left_out():
    table = precursors(5)
    (plain,) = ShardPredictor(MODELS, SETTINGS)([table], "cpu")
    charges, rows = plain.precursors["charge"].to_numpy(), np.arange(len(plain))
    expected = predict_ion_mobility(
        MODELS.mobility, plain.peptides, rows, charges, SETTINGS.predict
    )
    assert plain.precursors["ion_mobility"].to_numpy() == pytest.approx(expected, rel=1e-4)
    (larger,) = ShardPredictor(MODELS, SETTINGS, None, lambda ccs, _: 1.1 * ccs)([table], "cpu")
    assert larger.precursors["ion_mobility"].to_numpy() == pytest.approx(1.1 * expected, rel=1e-4)
    (without,) = ShardPredictor(MODELS, load_settings(["library.ion_mobility=false"]))(
        [table], "cpu"
    )
    assert without.precursors["ion_mobility"].isna().all()
