"""Writing cells: the value arrives, the type stays, and no other cell changes."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from mvoutlier_sk._data.cells import cells_at, show, with_cells, write_cells
from mvoutlier_sk._data.profile import apply_profile, learn_profile

from .tables import CONTAINERS, learn

N = 40
WHOLE = pd.Series(np.random.default_rng(0).permutation(np.arange(N) * 3 % 31))
STAMPS = pd.Series(pd.date_range("2024-03-10", periods=N, freq="25h"))
LABELS = pd.Series(["a", "b", "c", "a"] * 10)
PORTABLE = {
    **{name: WHOLE.astype(name) for name in ("int8", "uint64", "Int16", "float32", "Float64")},
    "large": WHOLE * 1000 * 2**12 + 2**60 + 1,
    "bool": pd.Series([True, False] * 20),
    "boolean": pd.Series([True, False] * 20, dtype="boolean"),
    "decimal": pd.Series([Decimal(k) / 4 + Decimal("0.00") for k in WHOLE.tolist()]),
    "text": LABELS,
    "string": LABELS.astype("string"),
    "bytes": LABELS.map(str.encode),
    "categorical": LABELS.astype("category"),
    "codes": pd.Series([0, 80, 100, 100] * 10),
    "numbers as text": WHOLE.map(lambda k: f"${k * 321.5:,.2f}"),
    "categorical numbers as text": WHOLE.map("{} g".format).astype("category"),
    "stamps": STAMPS,
    "seconds": STAMPS.dt.as_unit("s"),
    "zoned": STAMPS.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"),
    "dates": STAMPS.dt.date,
    "dates as text": STAMPS.dt.strftime("%d/%m/%Y"),
    "dates as integers": STAMPS.dt.strftime("%Y%m%d").astype(int),
    "times": STAMPS.dt.time,
    "spans": STAMPS - STAMPS[0],
}
PANDAS_ONLY = {
    "objects": WHOLE.astype(object),
    "object text": LABELS.astype(object),
    "float16": WHOLE.astype("float16"),
    "sparse": WHOLE.astype(pd.SparseDtype(int, 0)),
    "categorical integers": (WHOLE % 4).astype("category"),
    "bins": pd.cut(pd.Series([1, 5, 9, 1] * 10), 3),
    "intervals": pd.Series(pd.arrays.IntervalArray.from_breaks([0, 1, 2]).take([0, 1] * 20)),
    "periods": STAMPS.dt.to_period("D"),
}
MAKERS = CONTAINERS | {"arrow-backed": lambda X: pa.table(X).to_pandas(types_mapper=pd.ArrowDtype)}
CASES = [(name, maker) for name in PORTABLE for maker in MAKERS]
CASES += [(name, "pandas") for name in PANDAS_ONLY]


def column(X):
    return cells_at(X, np.arange(N), np.zeros(N, dtype=int)).tolist()


def dtype_of(X):
    return str(X.schema.types[0] if isinstance(X, pa.Table) else X["c"].dtype)


@pytest.mark.parametrize(("name", "maker"), CASES)
def test_writing_and_blanking(name, maker):
    X = MAKERS[maker](pd.DataFrame({"c": (PORTABLE | PANDAS_ONLY)[name]}))
    before = column(X)
    matrix, profile = learn_profile(X)
    values = matrix.values[:, 0]

    written = write_cells(X, profile, [1], [0], values[:1])
    assert (type(written), dtype_of(written)) == (type(X), dtype_of(X))
    assert column(written)[2:] == before[2:]
    assert column(written)[1] == before[0] or name == "large"

    blanked = write_cells(X, profile, [2, 1], [0, 0], [np.nan, values[0]])
    expected = [values[0], values[0], np.nan, *values[3:]]
    assert_array_equal(apply_profile(blanked, profile).values[:, 0], expected)
    assert column(blanked)[3:] == before[3:]
    assert column(X) == before


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("name", ["int8", "uint64", "Int16", "float32", "decimal", "large", "bool"])
def test_without_a_profile_any_number_can_be_written(name, maker):
    X = MAKERS[maker](pd.DataFrame({"c": PORTABLE[name]}))
    cells = column(with_cells(X, np.arange(4), np.zeros(4, int), [1e300, -1e300, 1.0, np.nan]))
    assert cells[1] < cells[2] == 1 <= cells[0]
    assert pd.isna(cells[3])
    assert cells[4:] == column(X)[4:]


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("name", ["stamps", "zoned", "dates", "dates as text", "spans", "times"])
def test_times_beyond_any_calendar_can_be_written(name, maker):
    X = MAKERS[maker](pd.DataFrame({"c": PORTABLE[name]}))
    written = write_cells(X, learn_profile(X)[1], [0, 1, 2], [0] * 3, [1e12, -1e12, np.inf])
    rest = np.arange(3, N)
    assert cells_at(written, rest, 0 * rest).tolist() == column(X)[3:]


def test_blanked_integers_become_floats_only_if_that_loses_nothing():
    X = pd.DataFrame({"a": WHOLE, "b": PORTABLE["large"]})
    assert with_cells(X, [0, 0], [0, 1], [np.nan] * 2).dtypes.tolist() == ["float64", "Int64"]
    array = with_cells(X.to_numpy(), [0], [0], [np.nan])
    assert array[:, 1].tolist() == X.b.tolist()


@pytest.mark.parametrize(
    "make", [np.array, sparse.csr_array, sparse.coo_matrix, np.ma.array, np.ndarray.tolist]
)
def test_arrays_keep_their_container(make):
    numbers = np.column_stack([WHOLE, WHOLE[::-1]])
    X = make(numbers)
    written = write_cells(X, learn_profile(X)[1], [0, 1], [0, 1], [7.2, np.nan])
    expected = numbers.astype(float)
    expected[0, 0], expected[1, 1] = 7, np.nan
    assert type(written) is type(X)
    assert_array_equal(learn_profile(written)[0].values, expected)


def test_text_arrays_grow_and_mixed_rows_keep_their_types():
    X = np.array([["1 g", "a"], ["2 g", "b"]] * 3)
    assert write_cells(X, learn_profile(X)[1], [0], [0], [1234.5])[0].tolist() == ["1234.5 g", "a"]
    rows = [[1, "a", dt.date(2024, 1, 1)], [2, "b", dt.date(2024, 1, 2)]] * 3
    matrix, profile = learn_profile(rows)
    written = write_cells(rows, profile, [0] * 3, [0, 1, 2], matrix.values[1])
    assert repr(written) == repr([rows[1], *rows[1:]])


def test_text_gets_an_exact_value_whole_and_an_estimate_rounded():
    X = pd.DataFrame({"c": WHOLE.map("{}.5 mm".format)})
    written = write_cells(X, learn_profile(X)[1], [0, 1], [0, 0], [31.8 / 10, 10 / 3])
    assert written.c[:2].tolist() == ["3.18 mm", "3.3 mm"]


def test_a_level_that_a_batch_lacks_is_added_to_its_categories():
    profile = learn_profile(pd.DataFrame({"c": LABELS}))[1]
    batches = [pd.DataFrame({"c": pd.Categorical(["b", "c"])})]
    batches += [pl.DataFrame({"c": ["b", "c"]}, schema={"c": pl.Enum(["b", "c"])})]
    batches += [
        pa.table(batches[0]),
        pd.DataFrame({"c": [np.nan] * 2}),
        pl.DataFrame({"c": [None] * 2}),
    ]
    batches += [make(batches[3]) for make in (pl.from_pandas, pa.table)]
    for X in batches:
        assert cells_at(write_cells(X, profile, [0], [0], [0.0]), [0], [0])[0] == "a"


@pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)
def test_parse_text_loses_no_text(make):
    masses = WHOLE.map("{} g".format)
    X = make(pd.DataFrame({"a": masses, "b": ["heavy", *masses[1:]], "c": ["n/a", *masses[1:]]}))
    profile = learn_profile(X)[1]
    row = np.ones(3, int), np.arange(3)
    parsed = write_cells(X, profile, [], [], [], parse_text=True)
    assert cells_at(parsed, *row).tolist() == [WHOLE[1], masses[1], WHOLE[1]]
    parsed = write_cells(X, profile, [0], [1], [np.nan], parse_text=True)
    assert cells_at(parsed, *row).tolist() == [WHOLE[1]] * 3


def test_duplicate_labels_and_row_labels_survive():
    X = pd.DataFrame(np.eye(3), columns=["a", "a", "b"], index=[5, 5, 4])
    written = with_cells(X, [1], [1], [9.0])
    pd.testing.assert_frame_equal(written, X * [1, 9, 1])
    table = pa.table([[1.0, 2.0], [3.0, 4.0]], names=["a", "a"])
    assert with_cells(table, [0], [1], [9.0]).column(1).to_pylist() == [9, 4]


def test_values_in_sentences():
    number = learn(WHOLE / 7)[2]
    shown = [show(number, value) for value in (0.1 + 0.2, 3750.0, 123456789.0, np.nan, np.inf)]
    assert shown == ["0.3", "3750", "123456789", "missing", "inf"]
    assert show(learn(LABELS)[2], 0) == "'a'"
