import numpy as np
import pandas as pd
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from pepcast.data import ragged
from pepcast.data.libraries.library import Fragments, Library
from pepcast.data.runs.spectra import Spectra

tables = st.lists(st.lists(st.integers(0, 9), max_size=5), max_size=6)


def flatten(rows):
    values = np.array([value for row in rows for value in row], np.float32)
    return values, ragged.offsets_from_lengths([len(row) for row in rows])


def unflatten(values, offsets):
    return [values[offsets[i] : offsets[i + 1]].tolist() for i in range(len(offsets) - 1)]


def library_of(rows):
    values, offsets = flatten(rows)
    codes = [np.zeros(len(values), np.uint8)] * 4
    precursors = pd.DataFrame({"mz": np.arange(len(rows))})
    return Library(precursors, Fragments(values.astype(float), values, *codes), offsets, "iRT")


@given(tables)
def test_ragged_rows_behave_like_lists(rows):
    values, offsets = flatten(rows)
    assert ragged.reduce_rows(np.maximum, values, offsets, -1).tolist() == [
        max(row, default=-1) for row in rows
    ]
    places = zip(ragged.row_of_each(offsets), ragged.position_of_each(offsets), strict=True)
    assert [rows[row][position] for row, position in places] == values.tolist()


@given(st.lists(st.text(max_size=4), max_size=5))
def test_text_survives_as_bytes_even_from_a_slice(texts):
    sliced = pa.array(["left out", *texts])[1:]
    assert ragged.bytes_to_text(*ragged.text_to_bytes(sliced)).to_pylist() == texts


@given(tables, st.integers(1, 4))
def test_top_fragments(rows, count):
    top = library_of(rows).top_fragments(count)
    assert unflatten(top.fragments.mz, top.offsets) == [sorted(r)[::-1][:count] for r in rows]


@given(tables, tables)
def test_libraries_join_and_split(first, second):
    joined = Library.concat([library_of(first), library_of(second)])
    back = joined.take(np.arange(len(joined)) >= len(first))
    assert unflatten(back.fragments.mz, back.offsets) == second
    assert back.precursors["mz"].to_dict() == {row: row for row in range(len(second))}


def test_libraries_on_two_time_scales_have_none_together():
    one = library_of([[1]])
    other = Library(one.precursors, one.fragments, one.offsets, "minutes")
    assert Library.concat([one, one]).rt_scale == "iRT"
    assert Library.concat([one, other]).rt_scale == "unknown"


@given(tables)
def test_spectra_join_and_reorder(rows):
    values, offsets = flatten(rows)
    spectra = Spectra(pd.DataFrame({"scan": range(len(rows))}), values, values, offsets)
    twice = Spectra.concat([spectra, spectra]).take(np.arange(2 * len(rows))[::-1])
    assert unflatten(twice.mz, twice.offsets) == (rows * 2)[::-1]
