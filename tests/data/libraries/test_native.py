import json
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from pepcast.data.libraries.formats import native
from pepcast.data.libraries.read import read_library, read_provenance
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.runtime.errors import InputError
from tests.data.libraries.samples import FIXED, PEPTIDES, assert_same, saved, simulated

FIXTURE = Path(__file__).parents[2] / "fixtures" / "library_v1.parquet"


def test_a_stored_library_of_version_1_is_still_read():
    """The file holds `simulated()`. Never write it again: a new version gets a new file."""
    library = read_library(FIXTURE, FIXED)
    assert library.precursors["peptide"].tolist() == PEPTIDES and library.rt_scale == "iRT"
    assert library.precursors["proteins"][1] == "P00001;Q99999"
    assert library.precursors["rt"][0] == pytest.approx(33.714858)
    assert library.offsets.tolist() == [0, 5, 10, 15, 20, 25]
    assert library.fragments.mz[1] == pytest.approx(175.11895)
    assert library.fragments.loss[:5].tolist() == [0, 0, 0, 0, 1]
    assert read_provenance(FIXTURE) == {"content": "simulated"}
    assert library.precursors["ion_mobility"].isna().all()


def test_a_stored_library_of_version_2_is_still_read():
    path = FIXTURE.with_name("library_v2.parquet")
    assert native.read_header(path)["format_version"] == 2
    library = read_library(path, FIXED)
    assert library.precursors["peptide"].tolist() == PEPTIDES and library.rt_scale == "iRT"
    assert library.precursors["ion_mobility"].fillna(0).tolist() == [0.8, 0.9, 0, 1.1, 1.2]
    assert library.fragments.mz[1] == pytest.approx(175.11895)


def test_a_saved_block_comes_back_and_a_cut_one_is_noticed(tmp_path):
    native.save_block(simulated(), tmp_path / "x")
    assert_same(native.load_block(tmp_path / "x"), simulated())
    (tmp_path / "x").write_bytes((tmp_path / "x").read_bytes()[:-20])
    with pytest.raises(ValueError, match="Arrow"):
        native.load_block(tmp_path / "x")


def test_further_columns_are_kept(tmp_path):
    blocks = [simulated(probability=0.5), simulated(["AAAAK"])]
    write_library(blocks, tmp_path / "x", NATIVE)
    probability = read_library(tmp_path / "x", FIXED).precursors["probability"]
    assert probability.fillna(0).tolist() == [0.5] * 5 + [0]


def test_a_library_filtered_in_pandas_is_still_one(tmp_path):
    library = simulated(rt_scale="unknown")
    table = pd.read_parquet(saved(library, tmp_path, "native")).query("charge == 3")
    table.to_parquet(tmp_path / "filtered.parquet")
    for source in (table, tmp_path / "filtered.parquet"):
        assert_same(read_library(source, FIXED), library.take([1, 3]))


def test_a_newer_version_is_refused(tmp_path):
    header = {"pepcast.library": json.dumps({"format_version": 3})}
    table = pq.read_table(FIXTURE, columns=["peptide"]).replace_schema_metadata(header)
    pq.write_table(table, tmp_path / "new.parquet")
    with pytest.raises(InputError, match=r"format version 3.*Update pepcast"):
        read_library(tmp_path / "new.parquet", FIXED)


def test_one_changed_byte_is_noticed(tmp_path):
    path = saved(simulated(), tmp_path, "native")
    column = pq.read_metadata(path).row_group(0).column(3)
    content = bytearray(path.read_bytes())
    content[column.data_page_offset + column.total_compressed_size - 9] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="not a readable Parquet library"):
        read_library(path, FIXED)
