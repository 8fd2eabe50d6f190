"""What the high-breakdown fits share: the parameters of the search, and its messages."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .._data.dataset import Dataset
from .._data.table import Table
from .._least_squares.degeneracy import has_rows_to_spare, too_few_rows
from .._utils.messages import listing, warn
from .._utils.parallel import shared_seed
from .._utils.parameters import check_integer, check_n_jobs, check_seed
from ..exceptions import DegenerateDataWarning
from .c_steps import rows_needed
from .long_tables import Extra, Sample, Searched, search_table
from .multistart import StartSettings
from .prepare import Screened, screen
from .support import CleanRows


def check_search_parameters(n_starts: Any, n_jobs: Any, random_state: Any) -> None:
    check_integer("n_starts", n_starts, 1)
    check_n_jobs(n_jobs)
    check_seed(random_state)


def make_start_settings(detector: Any) -> StartSettings:
    seed = shared_seed(detector.random_state)
    return StartSettings(int(detector.n_starts), seed, detector.n_jobs, int(detector.verbose))


def as_responses(table: Table) -> Table:
    """The same columns, with no regression among them."""
    return table.select([], list(range(len(table.columns))))


def check_row_count(data: Dataset, intercept: bool, alternative: str) -> None:
    """Refuse, before any fit, a table with no more rows than its rank."""
    usable, width = len(data.table), len(data.table.columns)
    if not has_rows_to_spare(data.table, intercept):
        raise too_few_rows(
            data, usable, width, intercept, rows_needed(width + intercept), alternative
        )


def search_enough_rows(
    data: Dataset,
    table: Table,
    sample: Sample | None,
    intercept: bool,
    alternative: str,
    search: Callable[[Table, Screened], tuple[CleanRows, Extra]],
) -> Searched[Extra]:
    screen_all = partial(_screen_enough_rows, data, table, intercept, alternative)
    return search_table(table, sample, screen_all, intercept, search)


def _screen_enough_rows(data: Dataset, table: Table, intercept: bool, alternative: str) -> Screened:
    """Screen the table, and refuse it if too few rows are left to search."""
    screened = screen(table, intercept)
    usable, rank = len(screened.rows), len(screened.rows.fit.columns.kept)
    if usable < rows_needed(rank):
        # So few rows may span fewer dimensions than more of them would.
        width = len(table.columns) if rank == usable else max(rank - intercept, 0)
        raise too_few_rows(
            data, usable, width, intercept, rows_needed(width + intercept), alternative
        )
    return screened


def warn_about_ties(data: Dataset, columns: list[int]) -> None:
    if columns:
        warn(
            f"Ties in {listing(map(data.label, columns))}: most rows share one value or one exact "
            "relation, or there are only two values, so half of the rows would show no spread. "
            "The robust search left such columns out. They are still tested, but a group of "
            "outliers can hide in them, and their p-values, which assume normal data, are rough.",
            DegenerateDataWarning,
        )


def warn_about_fills(data: Dataset, columns: list[int]) -> None:
    if columns:
        warn(
            f"Most rows have one extreme value in {listing(map(data.label, columns))}, which looks "
            "like a fill value. A robust fit follows the majority, so it loses the effect of such "
            "a column, and outliers can hide behind that. Set the value to NaN and use "
            "nan_policy='omit', or impute it.",
            DegenerateDataWarning,
        )
