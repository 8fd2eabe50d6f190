"""Containers, gaps, names and the errors for bad input."""

import copy
import pickle
import sys
from decimal import Decimal

import dateutil.tz
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from mvoutlier_sk import StudentizedResidualDetector
from mvoutlier_sk.exceptions import TooFewRowsError

from ..helpers.indexes import INDEXES
from ..helpers.subjects import ALL, GROUPS, NUMBERS_ONLY, PER_ROW, each_of
from ..helpers.support import DETECTORS, build, each, regression

pytestmark = pytest.mark.usefixtures("shared_fits")

X, Y = (np.round(4 * part) for part in regression(n=40, outliers=[4]))
X[:, 2] = X[:, 2] > 0
X_FRAME, Y_FRAME = pd.DataFrame(X, columns=list("abc")), pd.DataFrame(Y, columns=list("uv"))


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


CONTAINERS = {
    "lists": (X.tolist(), Y.tolist()),
    "integers": (X.astype(np.int8), Y.astype(np.int64)),
    "float32": (X.astype(np.float32), Y.astype(np.float32)),
    "objects": (np.vectorize(Decimal)(X), Y.astype(object)),
    "fortran": (np.asfortranarray(X), np.asfortranarray(Y)),
    "read_only": (read_only(X), read_only(Y)),
    "sparse": (sparse.csr_array(X), Y),
    "sparse_matrix": (sparse.coo_matrix(X), Y),
    "pandas": (X_FRAME, Y_FRAME),
    "nullable": (X_FRAME.astype({"a": "Int64", "b": "Float32", "c": "boolean"}), Y_FRAME),
    "boolean": (X_FRAME.astype({"c": bool}), Y_FRAME),
    "arrow": (X_FRAME.astype("double[pyarrow]"), Y_FRAME.astype("int32[pyarrow]")),
    "pandas_sparse": (X_FRAME.astype(pd.SparseDtype(float, 0)), Y),
    "arrow_table": (pa.table(X_FRAME), pa.table(Y_FRAME)),
    "polars": (
        pl.DataFrame(X, schema=list("abc")).cast({"a": pl.Int16, "c": pl.Boolean}),
        pl.DataFrame(Y, schema=list("uv")),
    ),
}


@each_of(ALL)
def test_every_container_gives_the_float64_result_and_is_left_alone(subject):
    expected = subject(X, Y)
    for name, (x, y) in CONTAINERS.items():
        before = copy.deepcopy((x, y))
        assert_allclose(subject(x, y), expected, rtol=1e-10, atol=1e-12, err_msg=name)
        for now, then in zip((x, y), before, strict=True):
            assert_array_equal(*(z.toarray() if sparse.issparse(z) else z for z in (now, then)))


@each_of(ALL)
def test_one_response_in_any_shape(subject):
    expected = subject(X, Y[:, 0])
    for y in (Y[:, :1], Y_FRAME.u, Y_FRAME[["u"]], pl.Series(Y[:, 0])):
        assert_allclose(subject(X, y), expected, rtol=1e-10, atol=1e-12)


@each(DETECTORS)
def test_summary_keeps_the_callers_index(cls):
    for index in INDEXES.values():
        detector = copy.deepcopy(build(cls).fit(X_FRAME.set_axis(index), Y_FRAME.set_axis(index)))
        pd.testing.assert_index_equal(detector.summary().index, index, exact=True)
        assert_array_equal(detector.summary().outlier, detector.labels_ == -1)


@pytest.mark.parametrize("index", INDEXES.values(), ids=list(INDEXES))
def test_an_index_is_stored_without_pandas(index):
    stored = pickle.dumps(StudentizedResidualDetector().fit(X_FRAME.set_axis(index), Y))
    assert b"pandas" not in stored
    restored = pickle.loads(stored).summary()
    pd.testing.assert_frame_equal(
        restored[[]], X_FRAME.set_axis(index)[[]], check_column_type=False
    )


def test_rare_indexes_come_back_too():
    nameless = pd.date_range("2020", periods=40, tz=dateutil.tz.tzoffset(None, 3600))
    for index in pd.interval_range(0, 40), nameless:
        summary = StudentizedResidualDetector().fit(X_FRAME.set_axis(index), Y).summary()
        pd.testing.assert_index_equal(summary.index, index, exact=True)


def test_unrelated_indexes_of_any_two_kinds_pair_by_position():
    expected = StudentizedResidualDetector().fit(X, Y).pvalues_
    kinds = [*INDEXES.values(), pd.MultiIndex.from_arrays([range(5, 45)])]
    kinds.append(pd.Index(list("xy") * 20, dtype=pd.ArrowDtype(pa.string())))
    for ours in kinds:
        for theirs in kinds:
            fitted = StudentizedResidualDetector().fit(
                X_FRAME.set_axis(ours), Y_FRAME.set_axis(theirs)
            )
            assert_allclose(fitted.pvalues_, expected)


def test_a_row_whose_label_is_missing_can_be_named():
    x = X_FRAME.set_axis(INDEXES["nullable"]).copy()
    x.iloc[0, 0] = np.nan
    with pytest.raises(ValueError, match=r"row 0 \(index <NA>\)"):
        StudentizedResidualDetector().fit(x, Y)


def test_an_arrow_table_keeps_its_column_names():
    table = pa.table(X_FRAME)
    detector = StudentizedResidualDetector(responses=["b"]).fit(table)
    with pytest.raises(ValueError, match="same order"):
        detector.predict(table.select(["c", "b", "a"]))


def test_summary_takes_the_index_of_y_when_x_has_none():
    summary = StudentizedResidualDetector().fit(X, Y_FRAME.set_axis(INDEXES["strings"])).summary()
    assert summary.index[3] == "row 3"


def gaps():
    x = X_FRAME.copy()
    x.loc[30, "b"] = np.nan
    yield x
    yield x.astype("Float64")
    yield x.astype("double[pyarrow]")
    yield x.astype(object).where(x.notna(), None)
    yield x.astype(object).where(x.notna(), pd.NA)
    yield pl.DataFrame(x.to_dict("list")).fill_nan(None)


@each_of(NUMBERS_ONLY)
def test_a_gap_is_refused_by_name(subject):
    for x in gaps():
        with pytest.raises(ValueError, match=r"X has missing values.*'b', row 30.*nan_policy"):
            subject(x, Y)
    with pytest.raises(ValueError, match=r"y has missing values.*y\[:, 1\]"):
        subject(X, np.where(np.eye(40, 2) * [0, 1], np.nan, Y))
    with pytest.raises(ValueError, match=r"X\[:, 0\], row 0"):
        subject(np.ma.masked_array(X, np.eye(40, 3) * [1, 0, 0]), Y)


@each_of(PER_ROW)
def test_omitted_rows_keep_their_place(subject):
    y = Y.copy()
    y[35, 0] = np.nan
    kept = np.delete(np.arange(40), [30, 35])
    expected = subject(X[kept], Y[kept])
    for x in gaps():
        result = subject(x, y, nan_policy="omit")
        assert_allclose(result[kept], expected, rtol=1e-9)
        assert np.isnan(result[[30, 35], 1]).all()


@each_of(GROUPS)
def test_omitted_rows_are_in_no_group(subject):
    x = X.copy()
    x[-1] = np.nan
    assert_allclose(subject(x, Y, nan_policy="omit"), subject(X[:-1], Y[:-1]))


@each(DETECTORS)
def test_omitted_rows_are_untestable_in_every_attribute(cls):
    detector = build(cls, nan_policy="omit").fit(next(gaps()), Y)
    assert np.flatnonzero(detector.untestable_).tolist() == [30]
    assert detector.labels_[30] == 1
    assert len(detector.summary()) == 40
    lengths = {len(value) for value in vars(detector).values() if isinstance(value, np.ndarray)}
    assert 39 not in lengths
    assert detector.predict(X_FRAME[:2] * np.nan, Y[:2]).tolist() == [1, 1]


BAD_INPUT = {
    "infinity": (X_FRAME.assign(b=np.inf), Y, r"infinity in 'b'"),
    "text": (X_FRAME.assign(town="Oslo"), Y, r"'town'.*OneHotEncoder"),
    "digits_as_text": (X_FRAME.astype({"a": str}), Y, r"'a'.*numeric type"),
    "category": (X_FRAME.astype({"c": "category"}), Y, r"'c'.*OneHotEncoder"),
    "date": (X_FRAME.assign(day=pd.Timestamp("2020")), Y, r"dates or durations in 'day'"),
    "polars_text": (pl.DataFrame({"a": X[:, 0], "town": ["Oslo"] * 40}), Y, r"'town'.*OneHot"),
    "mixed_list": ([[1.0, "a"]] * 40, Y, r"categories in X\[:, 1\]\."),
    "text_y": (X, ["no"] * 40, r"y holds text"),
    "complex": (X + 1j, Y, "Complex"),
    "ragged": ([[1, 2], [3]], [1, 2], "differ in length"),
    "flat_x": (X[:, 0], Y, "Reshape"),
    "lengths": (X, Y[:-1], "40 and 39"),
    "shuffled": (X_FRAME, Y_FRAME[::-1], r"another order.*y\.loc\[X\.index\]"),
    "very_wide": (sparse.csr_array((40, 10**9)), Y, "Reduce the columns"),
    "large_sparse": (sparse.coo_array((10**8, 100)), Y, "made dense only up to"),
}


RAW = ("text", "digits_as_text", "category", "date", "polars_text", "mixed_list")


@pytest.mark.parametrize(
    ("name", "case"),
    [(name, case) for case in BAD_INPUT for name in (NUMBERS_ONLY if case in RAW else ALL)],
)
def test_bad_input_is_named(name, case):
    subject, (x, y, message) = ALL[name], BAD_INPUT[case]
    with pytest.raises(ValueError, match=message):
        subject(x, y)


@each_of(ALL)
@pytest.mark.parametrize("n", [5, 8, 10, 11])
def test_too_few_rows_gives_the_number_needed(subject, n):
    with pytest.raises(TooFewRowsError, match=r"at least \d+ .*rows"):
        subject(*regression(n=n, p=8))


@each(DETECTORS)
def test_columns_must_match_the_fit(cls):
    detector = build(cls).fit(X_FRAME, Y_FRAME)
    for x, y, message in [
        (X_FRAME[["b", "a", "c"]], Y_FRAME, "same order"),
        (X_FRAME.rename(columns={"a": "z"}), Y_FRAME, "unseen at fit time"),
        (X_FRAME, Y_FRAME[["v", "u"]], "another order"),
        (X_FRAME, Y_FRAME.rename(columns={"u": "z"}), "differ from"),
        (X_FRAME, Y[:, 0], "fitted with 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            detector.predict(x, y)


def test_a_missing_extra_is_named(monkeypatch):
    detector = StudentizedResidualDetector().fit(X, Y)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"mvoutlier_sk\[pandas\]"):
        detector.summary()
