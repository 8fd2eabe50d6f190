"""Which value each flagged cell gets, and writing those into a copy of the caller's table."""

from typing import Any

import numpy as np

from .._data.cells import as_array, with_cells, write_cells
from .._data.dataset import Dataset
from .._data.profile import TableProfile
from .._models.results import CellEstimates, Diagnoses
from .._utils.arrays import BoolArray, FloatArray
from ._explanation import observed_values, source_cells

FILLS = ("expected", "exact", "nan")


def choose_repairs(
    cells: CellEstimates, observed: FloatArray, fill: str
) -> tuple[BoolArray, FloatArray]:
    """A mask of the cells to write, and a value for each cell."""
    if not isinstance(cells, Diagnoses):
        values = np.full(len(cells.rows), np.nan) if fill == "nan" else cells.expected
        return np.full(len(values), fill != "exact"), values
    is_exact = cells.causes != "unknown"
    if fill == "nan":
        return np.ones_like(is_exact), np.where(cells.suggested == observed, observed, np.nan)
    if fill == "exact":
        return is_exact, cells.suggested
    is_measurement = np.array([one.role == "measurement" for one in cells.profiles])[cells.columns]
    guessed = is_measurement & np.isnan(cells.suggested)
    return is_exact | is_measurement, np.where(guessed, cells.guesses, cells.suggested)


def write_repairs(X: Any, data: Dataset, cells: CellEstimates, fill: str) -> Any:
    written, values = choose_repairs(cells, observed_values(data, cells), fill)
    rows, columns = (part[written] for part in source_cells(data, cells))
    values = values[written]
    declared = data.X.notes.declared_missing if data.X.notes else {}
    for j, positions in declared.items():
        rows, columns = np.append(rows, positions), np.append(columns, np.full(len(positions), j))
        values = np.append(values, np.full(len(positions), np.nan))
    if not isinstance(cells, Diagnoses):
        return with_cells(X, rows, columns, values)
    profiles = [cells.profiles[place] for place in np.argsort(data.table.columns)]
    repaired = write_cells(X, TableProfile(profiles), rows, columns, values)
    return as_array(repaired) if isinstance(X, list | tuple) else repaired
