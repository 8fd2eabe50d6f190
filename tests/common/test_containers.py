"""One table in any container: the same answer, or the same error."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from mvoutlier_sk import (
    AdaptiveRegressionDetector,
    OutlierFilteredRegressor,
    StudentizedResidualDetector,
)

from ..helpers.support import ignoring

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(rng.normal(size=(60, 3)) * [1, 10, 100], columns=list("abc"))
Y = (FRAME.a + FRAME.b + rng.normal(size=60)).to_numpy()


def as_dask(frame):
    return pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)


CONTAINERS = {
    "pandas": lambda frame: frame,
    "integer labels": lambda frame: frame.rename(columns=ord),
    "multi-index": lambda frame: pd.concat({"x": frame}, axis=1),
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.table,
    "record batch": pa.RecordBatch.from_pandas,
    "dask": as_dask,
}
each_container = pytest.mark.parametrize("make", CONTAINERS.values(), ids=list(CONTAINERS))


@each_container
def test_the_container_does_not_change_the_answer(make):
    expected = StudentizedResidualDetector().fit(FRAME.to_numpy(), Y).pvalues_
    np.testing.assert_allclose(StudentizedResidualDetector().fit(make(FRAME), Y).pvalues_, expected)


@each_container
@pytest.mark.parametrize("cls", [StudentizedResidualDetector, OutlierFilteredRegressor])
def test_reordered_columns_are_refused(make, cls):
    fitted = cls().fit(make(FRAME), Y)
    responses = [] if cls is OutlierFilteredRegressor else [Y]
    with pytest.raises(ValueError, match="same order"):
        fitted.predict(make(FRAME[list("cba")]), *responses)


@pytest.mark.parametrize("make", [CONTAINERS[name] for name in ("pandas", "polars", "arrow")])
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pd.date_range("2020", periods=60), "dates or durations in 'z'"),
        (pd.to_timedelta(np.arange(60), "h"), "dates or durations in 'z'"),
        (pd.Categorical(["10115", "75001", "90210"] * 20), "text or categories in 'z'"),
    ],
)
def test_a_column_that_is_no_number_is_named(make, column, message):
    with pytest.raises(ValueError, match=message):
        StudentizedResidualDetector().fit(make(FRAME.assign(z=column)), Y)


def test_arrow_categories_of_numbers_are_not_fitted_as_numbers():
    table = pa.table(FRAME.assign(z=pd.Categorical([10115, 75001, 90210] * 20)))
    with pytest.raises(ValueError, match="text or categories in 'z'"):
        StudentizedResidualDetector().fit(table, Y)


@pytest.mark.parametrize(
    ("cells", "shown", "option"),
    [
        ([f"{i},5" for i in range(60)], "'0,5' in row 0", {"decimal": ","}),
        ([f"{997 + i:,}" for i in range(60)], "'1,000' in row 3", {"thousands": ","}),
        ([f"{1000 + i:,}".replace(",", "'") for i in range(60)], "row 0", {"thousands": "'"}),
        (["?" if i == 7 else str(i) for i in range(60)], "'?' in row 7", {"na_values": ["?"]}),
    ],
)
def test_numbers_as_text_get_advice_that_works(cells, shown, option):
    text = "a;z\n" + "\n".join(f"{i * i};{cell}" for i, cell in enumerate(cells))
    [(name, value)] = option.items()
    for frame in (
        pd.read_csv(io.StringIO(text), sep=";"),
        pl.read_csv(text.encode(), separator=";"),
    ):
        with pytest.raises(ValueError, match="numbers stored as text") as error:
            StudentizedResidualDetector().fit(frame, Y)
        assert shown in str(error.value)
        assert f"{name}={value!r}" in str(error.value)
        assert "OneHotEncoder" not in str(error.value)
    mended = pd.read_csv(io.StringIO(text), sep=";", **option)
    assert StudentizedResidualDetector(nan_policy="omit").fit(mended, Y).rank_ == 3


@pytest.mark.parametrize("mark", [";", "\t", "|"])
@pytest.mark.parametrize("cls", [StudentizedResidualDetector, AdaptiveRegressionDetector])
def test_a_file_that_was_read_with_the_wrong_separator_is_not_sent_to_an_encoder(cls, mark):
    text = FRAME.to_csv(sep=mark, index=False)
    for table in (pd.read_csv(io.StringIO(text)), pl.read_csv(text.encode())):
        with ignoring(), pytest.raises(ValueError, match="looks like several in one") as caught:
            cls().fit(table)
        assert f"sep={mark!r}" in str(caught.value)
