"""A verdict on each row, found in each partition where it lies."""

from __future__ import annotations

from typing import Any

from .._utils.messages import held_warnings
from ._model import TableModel, ask, fit_to_table
from ._partitions import Opaque, join, reused_memory


def flag_outliers(detector: Any, X: Any, y: Any = None, *, n_fit: int = 200_000) -> Any:
    """Judge every row of a Dask frame or array, with the cutoff of the whole table.

    A copy of the detector is fitted to a random sample from all the partitions. The call reads the
    table for that, and again to fix the threshold; the result reads it when it is computed. No
    process holds more than a few partitions and the sample.

    Parameters
    ----------
    detector : estimator
        Any of this package's detectors. It is not changed. Its ``random_state``, if it has one,
        seeds the sample. One inside a ``FrozenEstimator`` is not fitted again, and keeps its
        threshold.
    X : Dask frame or array of shape (n_samples, n_features)
        Whatever columns the detector takes.
    y : Dask frame, series or array, optional
        The responses. A frame or a series must have the partitions of X.
    n_fit : int, default=200_000
        The most rows to fit on. A table that has no more gets the result of a fit in memory.

    Returns
    -------
    dask.dataframe.DataFrame
        Lazy, with the columns of ``summary(X, y)``, on the partitions and the index of X.

    Examples
    --------
    >>> import dask.array as da
    >>> from mvoutlier_sk import StudentizedResidualDetector
    >>> from mvoutlier_sk.dask import flag_outliers
    >>> from mvoutlier_sk.datasets import make_contaminated_regression
    >>> X, Y, truth = make_contaminated_regression(5000, contamination=0.002, random_state=0)
    >>> X, Y = da.from_array(X, chunks=1000), da.from_array(Y, chunks=1000)
    >>> flags = flag_outliers(StudentizedResidualDetector(), X, Y, n_fit=2000)
    >>> print(flags.outlier.sum().compute(), (truth == -1).sum())
    10 10
    """
    table, layout = join(X, y)
    model, offset, _ = fit_to_table(detector, table.to_delayed(), layout, n_fit)
    empty = ask(_no_rows, model)
    return table.map_partitions(_summarize, model, offset, Opaque(empty), meta=empty)


def _no_rows(model: TableModel) -> Any:
    return model.detector.summary(*model.layout.split(model.example)).iloc[:0].copy()


def _summarize(part: Any, model: TableModel, offset: float, meta: Opaque) -> Any:
    detector, (X, y) = model.with_offset(offset), model.layout.split(part)
    empty = meta.value
    with held_warnings(), reused_memory():  # the column "untestable" says what they would
        if len(part) and len((data := detector._read_rows(X, y, None)).table):
            summary = detector._summary_of(data)
            return summary if summary.dtypes.equals(empty.dtypes) else summary.astype(empty.dtypes)
    blank = empty.reset_index(drop=True).reindex(range(len(part))).set_axis(part.index)
    counts = dict.fromkeys(empty.select_dtypes(["bool", "integer"]), 0)
    known = {**counts, "score": detector._neutral_score, "untestable": True}
    return blank.assign(**known).astype(empty.dtypes)
