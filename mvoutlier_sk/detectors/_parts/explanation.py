"""What a detector expects of a response, and the cells that it blames, in the caller's terms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._cells.blame import Blamed
from ..._data.dataset import Dataset
from ..._data.index import make_frame
from ..._utils.arrays import FloatArray, IntArray

# A row that is flagged stays suspect until its p-value reaches this, or the detector's own level.
# A cutoff for many rows is too lenient to say that one given row is mended.
ORDINARY = float(np.log(0.01))


@dataclass(frozen=True)
class Band:
    """For one response of each row: its expected value, and the values that would pass."""

    expected: FloatArray
    low: FloatArray
    high: FloatArray


def source_cells(data: Dataset, blamed: Blamed) -> tuple[IntArray, IntArray]:
    """The cells' rows in the caller's data, and their columns in X and y laid side by side."""
    columns = np.array(data.table.columns, dtype=np.intp)
    return data.table.positions[blamed.rows], columns[blamed.columns]


def explanation_frame(data: Dataset, blamed: Blamed) -> Any:
    """The cells by their p-values, the least first."""
    rows = source_cells(data, blamed)[0]
    values = data.table.take(blamed.rows).read()
    labels = np.empty(len(data.table.columns), dtype=object)
    for column in range(len(labels)):
        labels[column] = data.column_label(column)
    columns = {
        "row": rows if data.index is None else data.index.to_flat_index()[rows],
        "column": labels[blamed.columns],
        "observed": values[blamed.columns, np.arange(len(rows))],
        "expected": blamed.expected,
        "low": blamed.low,
        "high": blamed.high,
        "pvalue": np.exp(blamed.log_pvalues),
    }
    order = np.lexsort((rows, blamed.log_pvalues))
    return make_frame({name: part[order] for name, part in columns.items()}, None, "explain()")
