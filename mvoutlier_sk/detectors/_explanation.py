"""The frame of ``explain``: the wrong cells, in the caller's terms."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data.dataset import Dataset
from .._data.index import make_frame
from .._models.results import CellEstimates
from .._utils.arrays import IntArray

# A row that is flagged stays suspect until its p-value reaches this, or the detector's own level.
# A cutoff for many rows is too lenient to say that one given row is repaired.
ORDINARY = float(np.log(0.01))


def source_cells(data: Dataset, cells: CellEstimates) -> tuple[IntArray, IntArray]:
    """The cells' rows in the caller's data, and their columns in X and y laid side by side."""
    columns = np.array(data.table.columns, dtype=np.intp)
    return data.table.positions[cells.rows], columns[cells.columns]


def explanation_frame(data: Dataset, cells: CellEstimates) -> Any:
    """The cells by their p-values, the least first."""
    rows = source_cells(data, cells)[0]
    values = data.table.take(cells.rows).read()
    labels = np.empty(len(data.table.columns), dtype=object)
    for column in range(len(labels)):
        labels[column] = data.column_label(column)
    columns = {
        "row": rows if data.index is None else data.index.to_flat_index()[rows],
        "column": labels[cells.columns],
        "observed": values[cells.columns, np.arange(len(rows))],
        "expected": cells.expected,
        "low": cells.low,
        "high": cells.high,
        "pvalue": np.exp(cells.log_pvalues),
    }
    order = np.lexsort((rows, cells.log_pvalues))
    return make_frame({name: part[order] for name, part in columns.items()}, None, "explain()")
