"""How long each kind of fit takes. The prices, in seconds, are measured to a factor of about 3."""

from .._data.table import Table
from .._robust.c_steps import WIDE
from .._robust.levels import count_dummies
from .._robust.long_tables import sample_size
from .._robust.multistart import count_starts
from .._utils.workload import Workload

_PER_CELL, _PER_PRODUCT = 2e-8, 1e-10  # of one pass; a row has columns² products
_SEARCH_PASSES, _FITS_IN_A_SEARCH, _START_PASSES = 60, 10, 10
_FLEXIBLE_ROW, _FLEXIBLE_CELL = 1e-5, 3e-7
# Of the whole-table model: to learn a column, for each of its training cells, and to judge a cell.
_COLUMN, _TRAINING_CELL, _CELL = 0.05, 3.5e-5, 1e-6
_TRAINING_WIDTH, _JUDGING_WIDTH = 1_000, 150  # at so many columns a cell takes twice as long
_CELL_BYTES = 32  # the least: its value, odds, residual and p-value are all held at once
_DRAW = 5e-7

_FEWER_COLUMNS = "The work grows with the square of the columns, so drop some or reduce them by PCA"
_ON_A_SAMPLE = "or fit on a sample of the rows and predict the others."


def _one_pass(n_rows: float, n_columns: int) -> float:
    return n_rows * n_columns * (_PER_CELL + _PER_PRODUCT * n_columns)


def least_squares(table: Table, n_fits: int = 1, first_advice: str = "") -> Workload:
    seconds = n_fits * _one_pass(len(table), len(table.columns))
    return Workload(seconds, f"{first_advice}{_FEWER_COLUMNS}, {_ON_A_SAMPLE}")


def simulation(table: Table, n_simulations: int) -> Workload:
    seconds = least_squares(table).seconds + n_simulations * table.n_responses * _DRAW
    return Workload(seconds, "Lower n_simulations, set n_jobs, or use calibration='exact'.")


def robust_search(table: Table, n_starts: int, effort: float = 1.0) -> Workload:
    width = len(table.columns)
    n_searched = sample_size(len(table), width)
    searched = width - (count_dummies(table) if width > WIDE else 0)
    passes = _SEARCH_PASSES * n_searched
    passes += (
        _START_PASSES * count_starts(n_starts, searched) * min(n_searched, 30 * searched + 300)
    )
    seconds = effort * passes * searched**2 * _PER_PRODUCT * 2
    seconds += _one_pass(3 * len(table) + _FITS_IN_A_SEARCH * n_searched, width)
    fewer_starts = "Lower n_starts, or set n_jobs. " * (n_starts > 1_000)
    return Workload(seconds, f"{fewer_starts}{_FEWER_COLUMNS}, {_ON_A_SAMPLE}")


def search_with_dummies(table: Table, n_starts: int, n_dummies: int) -> Workload:
    """The search absorbs dummies, and the fits around it do not."""
    width = len(table.columns) + n_dummies
    fits = _one_pass(3 * len(table) + _FITS_IN_A_SEARCH * sample_size(len(table), width), width)
    advice = "Use model='auto', which needs no dummies for a large category, or merge its levels."
    return Workload(robust_search(table, n_starts).seconds + fits, advice)


def flexible_fit(table: Table, linear: Workload, n_training: int) -> Workload:
    per_row = table.n_responses * (_FLEXIBLE_ROW + _FLEXIBLE_CELL * len(table.columns))
    seconds = len(table) * per_row + _learning(n_training, table.n_responses)
    return Workload(linear.seconds + seconds, linear.way_to_shorten)


def cells(n_rows: int, width: int, n_training: int) -> Workload:
    judging = (n_rows - n_training) * width * _CELL * (1 + width / _JUDGING_WIDTH)
    advice = (
        f"Fit one detector to each block of related columns, {_ON_A_SAMPLE} "
        "mvoutlier_sk.dask does that for a table in partitions."
    )
    return Workload(_learning(n_training, width) + judging, advice, _CELL_BYTES * n_rows * width)


def _learning(n_rows: int, n_columns: int) -> float:
    return n_columns * (_COLUMN + n_rows * _TRAINING_CELL * (1 + n_columns / _TRAINING_WIDTH))
