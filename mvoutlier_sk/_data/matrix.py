"""Turn whatever holds a user's numbers into a 2-D array, without a copy where possible."""

import datetime
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._utils.messages import listing

MAX_COLUMNS = 5_000
MAX_DENSE_CELLS = 2**27  # one gibibyte of float64

_TEXT, _DATE = "text or categories", "dates or durations"


@dataclass(frozen=True)
class Matrix:
    """Real numbers with NaN for gaps. ``names`` and ``index`` are the caller's, if any."""

    title: str
    values: NDArray[Any]
    names: list[Any] | None = None
    index: Any = None
    flat: bool = False

    def label(self, column: int) -> str:
        """How messages refer to a column."""
        if self.names is not None:
            return repr(self.names[column])
        return self.title if self.flat else f"{self.title}[:, {column}]"


def is_frame(data: Any, library: str) -> bool:
    """Whether data is a DataFrame or Series of a library, which is never imported to ask."""
    module = sys.modules.get(library)
    return module is not None and isinstance(data, (module.DataFrame, module.Series))


def is_arrow_table(data: Any) -> bool:
    module = sys.modules.get("pyarrow")
    return module is not None and isinstance(data, (module.Table, module.RecordBatch))


def read_matrix(data: Any, title: str) -> Matrix:
    """Read 1-D or 2-D data; 1-D data become one column and are marked ``flat``."""
    if data is None:
        raise ValueError(f"{title} is None; pass an array or a data frame.")
    _check_size(data, title)
    if is_frame(data, "pandas"):
        return _read_pandas(data, title)
    if is_frame(data, "polars"):
        return _read_polars(data, title)
    if sparse.issparse(data):
        data = data.toarray()
    try:
        values = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {title} differ in length; make them equal.") from error
    if values.ndim not in (1, 2):
        raise ValueError(f"{title} must be a table of rows and columns; got shape {values.shape}.")
    _check_size(values, title)
    flat, names = values.ndim == 1, data.column_names if is_arrow_table(data) else None
    matrix = Matrix(title, values[:, None] if flat else values, names, flat=flat)
    values = matrix.values
    if values.dtype.kind not in "biuf":
        if values.dtype.kind in "US" and not isinstance(data, np.ndarray):
            # NumPy has turned the numbers of a mixed list into text as well.
            values = np.array(data, dtype=object).reshape(values.shape)
        values = _convert_columns(matrix, list(values.T), len(values))
    elif values.dtype.itemsize > 8:
        with np.errstate(over="ignore"):
            values = values.astype(float)
    if np.ma.is_masked(data):
        values = np.where(np.ma.getmaskarray(data).reshape(values.shape), np.nan, values)
    return Matrix(title, values, names, flat=flat)


def _check_size(data: Any, title: str) -> None:
    shape: tuple[int, ...] = getattr(data, "shape", ())
    if len(shape) != 2:
        return
    if shape[1] > MAX_COLUMNS:
        raise ValueError(
            f"{title} has {shape[1]:,} columns, and the limit is {MAX_COLUMNS:,}: the work grows "
            f"with their square, and at least {shape[1] + 2:,} rows would be needed. Reduce the "
            "columns first, for example with PCA, TruncatedSVD or SelectKBest."
        )
    if sparse.issparse(data) and shape[0] * shape[1] > MAX_DENSE_CELLS:
        raise ValueError(
            f"{title} is sparse with shape {shape}, and sparse input is made dense only up to "
            f"{MAX_DENSE_CELLS:,} cells. Reduce the columns first, for example with "
            f"TruncatedSVD, or pass {title}.toarray() if it fits in memory."
        )


def _read_pandas(data: Any, title: str) -> Matrix:
    flat = data.ndim == 1
    frame = data.to_frame() if flat else data
    names = None if flat and data.name is None else list(frame.columns)
    matrix = Matrix(title, np.empty((0, 0)), names, data.index, flat)
    dtypes = list(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in dtypes):
        values = frame.to_numpy(dtype=None if set(dtypes) == {np.dtype("float32")} else float)
    else:
        columns = [_pandas_column(frame.iloc[:, j]) for j in range(len(dtypes))]
        values = _convert_columns(matrix, columns, len(frame))
    return Matrix(title, values, names, data.index, flat)


def _pandas_column(column: Any) -> NDArray[Any] | str:
    dtype = column.dtype
    if dtype.name == "category" or dtype.name.startswith("dictionary"):
        return _TEXT
    if dtype.kind in "mM" or dtype.name.startswith("period"):
        return _DATE
    if dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if dtype.kind == "c":
        return column.to_numpy()
    return np.where(column.isna().to_numpy(), np.nan, column.to_numpy(dtype=object))


def _read_polars(data: Any, title: str) -> Matrix:
    polars = sys.modules["polars"]
    flat = isinstance(data, polars.Series)
    series = [data] if flat else data.get_columns()
    names = None if flat and not data.name else [column.name for column in series]
    columns: list[NDArray[Any] | str] = []
    for column in series:
        if column.dtype.is_numeric() or column.dtype in (polars.Boolean, polars.Null):
            columns.append(column.cast(polars.Float64).to_numpy())
        else:
            columns.append(_DATE if column.dtype.is_temporal() else _TEXT)
    matrix = Matrix(title, np.empty((0, 0)), names, flat=flat)
    return Matrix(title, _convert_columns(matrix, columns, len(data)), names, flat=flat)


def _convert_columns(matrix: Matrix, columns: list[Any], n_rows: int) -> NDArray[Any]:
    """Stack columns as float64, or name all that are not numbers. A string says what one is."""
    values = np.empty((n_rows, len(columns)), order="F")
    refused: dict[str, list[str]] = {_TEXT: [], _DATE: []}
    for j, column in enumerate(columns):
        numbers = column if isinstance(column, str) else _to_numbers(column, matrix.label(j))
        if isinstance(numbers, str):
            refused[numbers].append(matrix.label(j))
        else:
            values[:, j] = numbers
    ways_out = {
        _TEXT: "Encode categories with sklearn.preprocessing.OneHotEncoder in a "
        "ColumnTransformer, and convert numbers stored as text to a numeric type.",
        _DATE: "Convert them to numbers, such as days since a fixed date, with "
        "sklearn.preprocessing.FunctionTransformer.",
    }
    if matrix.title == "y":
        ways_out[_TEXT] = (
            "The responses must be numbers: convert numbers stored as text to a numeric type. "
            "For class labels use OutlierFilteredClassifier; other categories belong in X, "
            "through sklearn.preprocessing.OneHotEncoder."
        )
    problems = [
        f"{matrix.title} holds {kind} in {listing(labels)}. {ways_out[kind]}"
        for kind, labels in refused.items()
        if labels
    ]
    if problems:
        raise ValueError(" ".join(problems))
    return values


def _to_numbers(column: NDArray[Any], label: str) -> NDArray[Any] | str:
    kind = column.dtype.kind
    if kind in "biuf":
        return column
    types = set(map(type, column)) if kind == "O" else {column.dtype.type}
    if any(issubclass(found, complex | np.complexfloating) for found in types):
        raise ValueError(
            f"Complex data not supported, and {label} is complex. Pass the real and imaginary "
            "parts as separate columns."
        )
    if any(issubclass(found, str | bytes) for found in types):
        return _TEXT
    times = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
    if any(issubclass(found, times) for found in types):
        return _DATE
    gap = getattr(sys.modules.get("pandas"), "NA", None)
    try:
        return np.array([np.nan if cell is None or cell is gap else float(cell) for cell in column])
    except (TypeError, OverflowError) as error:
        raise TypeError(f"{label} holds a value that is not a real number: {error}") from error
