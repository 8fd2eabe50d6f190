"""The deletion statistics of chosen groups of rows, and of the strongest groups."""

from collections import defaultdict
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._data.dataset import Dataset, read_regression, warn_about_untestable
from .._distributions.monte_carlo import check_calibration, make_calibration
from .._groups.arguments import check_effort, read_groups
from .._groups.branch_and_bound import SearchBudget
from .._groups.deletion import Deletions
from .._groups.shifts import mean_shifts
from .._groups.statistics import as_tuples, blank_table, describe_groups
from .._groups.top_k import strongest_groups
from .._least_squares.degeneracy import check_row_count, warn_about_responses
from .._least_squares.fit import fit_linear
from .._least_squares.leave_one_out import fit_leave_one_out
from .._utils.arrays import IntArray
from .._utils.bunch import BunchWithExtras
from .._utils.messages import listing, warn
from .._utils.parameters import check_choice, check_integer, check_probability
from ..exceptions import TooFewRowsError, UntestableRowsWarning


def group_statistics(
    X: Any,
    y: Any,
    groups: Any,
    *,
    alpha: float = 0.05,
    calibration: str = "exact",
    sample_weight: Any = None,
    fit_intercept: bool = True,
    nan_policy: str = "raise",
    n_simulations: int = 10_000,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> Bunch:
    """Test whether each of some groups of rows is shifted (LR), or moves the fit (LD).

    The p-values hold for groups that were chosen without looking at the responses: a site, a
    batch, a patient. They are not adjusted for the number of groups.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
        The predictors.
    y : array-like of shape (n_samples,) or (n_samples, n_targets), or None
        The responses. With None, every column of X is a response.
    groups : array-like of shape (n_samples,), or iterable of sequences of int
        One label for each row, such as ``frame["site"]``. Or the 0-based positions of each group's
        rows, and then groups may overlap. A mapping gives its values, and a pandas Index is read
        as row labels, so both ``.indices`` and ``.groups`` of ``frame.groupby("site")`` will do.
    alpha : float, default=0.05
        The level of the critical values, for every size of group.
    calibration : {"exact", "asymptotic", "saddlepoint", "simulation"}, default="exact"
        As in :class:`MultivariateRegressionOutlierDetector`.
    sample_weight : array-like of shape (n_samples,), optional
        Precision weights.
    fit_intercept : bool, default=True
        Whether the regression has an intercept.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row that has a missing value is untestable.
    n_simulations, n_jobs, random_state, verbose
        For ``calibration="simulation"``: the number of draws, the number of joblib workers,
        the seed, and whether to show progress.

    Returns
    -------
    Bunch
        One entry for each group in ``rows`` (a tuple, ascending), ``ld``, ``lr``, ``adq`` (the
        mean leverage), ``wilks_lambda``, ``cooks_distance``, ``ld_pvalue``, ``lr_pvalue``,
        ``ld_critical`` and ``lr_critical``, and in ``label`` if the groups have labels.
        The attribute ``mean_shift``, which is not among the keys, holds each group's Ψ of shape
        (its rows, n_targets): how far each row lies from the fit without the group.

        A group is judged by its testable rows, and gets NaN if it has none. If it alone
        determines a coefficient, as a whole category does, LR tests the shifts that the
        coefficient cannot absorb, and LD and Cook's distance are NaN, with a warning.

    Examples
    --------
    >>> from mvoutlier_sk import group_statistics
    >>> from mvoutlier_sk.datasets import load_rohwer
    >>> X, Y = load_rohwer(return_X_y=True)
    >>> result = group_statistics(X, Y, [[24], [13, 24]])
    >>> print(result.lr.round(2), result.ld.round(2), result.lr_pvalue.round(4))
    [ 9.13 17.94] [1.87 3.76] [0.0277 0.0065]
    """
    check_probability("alpha", alpha)
    check_calibration(calibration, n_simulations, random_state)
    check_effort(n_jobs, verbose)
    data = read_regression(X, y, sample_weight, fit_intercept, nan_policy)
    wanted, labels = read_groups(groups, data)
    deletions = _fit_testable_rows(data, fit_intercept)
    distributions = make_calibration(calibration, n_simulations, random_state, n_jobs, verbose)

    place = np.full(data.n_rows, -1)
    place[deletions.table.positions] = np.arange(len(deletions.table))
    members = [rows[rows >= 0] for rows in map(place.take, wanted)]
    by_size = defaultdict(list)
    for number, rows in enumerate(members):
        by_size[len(rows)].append(number)
    by_size.pop(0, None)

    table, absorbing = blank_table(len(wanted)), []
    blanks = (np.full((len(rows), data.table.n_responses), np.nan) for rows in wanted)
    shifts = np.fromiter(blanks, dtype=object, count=len(wanted))
    for size, numbers in by_size.items():
        for number in numbers if size > _largest_size(deletions) else ():
            if not _leaves_enough_rows(deletions, members[number]):
                raise _too_large(f"Group {number} has {size} testable rows", deletions)
        same_size = np.array([members[number] for number in numbers])
        part, lost_rank = describe_groups(deletions, same_size, alpha, distributions)
        absorbing += [numbers[j] for j in np.flatnonzero(lost_rank)]
        for name, values in part.items():
            table[name][numbers] = values
        for number, shift in zip(numbers, mean_shifts(deletions, same_size), strict=True):
            shifts[number][place[wanted[number]] >= 0] = shift
    if absorbing:
        warn(
            f"Without group(s) {listing(sorted(absorbing))}, some coefficient is undetermined: "
            "the group holds a whole category, for example. Its LD and Cook's distance are NaN, "
            "and its LR tests only the shifts which that coefficient cannot absorb. To test the "
            "category's own shift, drop its column from X.",
            UntestableRowsWarning,
        )
    named = {} if labels is None else {"label": np.fromiter(labels, object, len(labels))}
    return BunchWithExtras({"rows": as_tuples(wanted), **table, **named}, {"mean_shift": shifts})


def top_groups(
    X: Any,
    y: Any,
    size: int,
    *,
    n: int = 10,
    by: str = "lr",
    alpha: float = 0.05,
    calibration: str = "exact",
    sample_weight: Any = None,
    fit_intercept: bool = True,
    nan_policy: str = "raise",
    max_evaluations: float = 1e10,
    n_simulations: int = 10_000,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> Bunch:
    """The n strongest groups of ``size`` rows, exactly as enumeration finds them.

    Bounds rule out nearly all groups unseen. The p-values are those of a group chosen in advance,
    so the strongest of many groups has a tiny one even in clean data: multiply it by
    ``math.comb(n_samples, size)`` for a safe test. One gross outlier is in every strong group.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
        The predictors.
    y : array-like of shape (n_samples,) or (n_samples, n_targets), or None
        The responses. With None, every column of X is a response.
    size : int
        The number of rows in a group.
    n : int, default=10
        How many groups to return; fewer come back if fewer exist.
    by : {"lr", "ld", "ld_pvalue", "adq"}, default="lr"
        The statistic that ranks the groups. "adq" finds those that lie farthest out in X.
        "ld_pvalue" allows for a group's leverage, which LD does not, and has to see every group.
    alpha, calibration, sample_weight, fit_intercept, nan_policy, n_simulations, random_state
        As in :func:`group_statistics`.
    max_evaluations : float, default=1e10
        A search that needs more work than this is refused. The unit is a group screened in a
        block, of which a core does some hundreds of millions a second. An LD p-value counts as
        20,000 for a pair, and 150,000 for a larger group.
    n_jobs : int, optional
        The number of joblib workers. The result does not depend on it.
    verbose : int, default=0
        With 1, the search shows its progress.

    Returns
    -------
    Bunch
        The fields of :func:`group_statistics`, strongest group first. Untestable rows are left
        out, and so are groups that alone determine a coefficient. A perfect fit has no groups.

    Examples
    --------
    >>> from mvoutlier_sk import top_groups
    >>> from mvoutlier_sk.datasets import load_rohwer
    >>> top_groups(*load_rohwer(return_X_y=True), size=3, n=2).rows.tolist()
    [(13, 24, 30), (13, 24, 31)]
    """
    check_integer("size", size, 1)
    check_integer("n", n, 1)
    check_choice("by", by, ("lr", "ld", "ld_pvalue", "adq"))
    check_probability("alpha", alpha)
    check_calibration(calibration, n_simulations, random_state)
    check_effort(n_jobs, verbose, max_evaluations)
    data = read_regression(X, y, sample_weight, fit_intercept, nan_policy)
    deletions = _fit_testable_rows(data, fit_intercept)
    if size > _largest_size(deletions):
        raise _too_large(f"size is {size}", deletions)
    groups: IntArray = np.empty((0, size), dtype=np.intp)
    distributions = make_calibration(calibration, n_simulations, random_state, n_jobs, verbose)
    if deletions.dims or by == "adq":
        effort = SearchBudget(max_evaluations, n_jobs, verbose)
        groups = strongest_groups(deletions, int(size), int(n), by, effort, distributions)
    table, _ = describe_groups(deletions, groups, alpha, distributions)
    rows = as_tuples(list(deletions.table.positions[groups]))
    return BunchWithExtras({"rows": rows, **table}, {"mean_shift": mean_shifts(deletions, groups)})


def _fit_testable_rows(data: Dataset, intercept: bool) -> Deletions:
    """Rows of leverage 1 are set aside, so the others get what they would get without them."""
    check_row_count(data, intercept)
    table, fit = data.table, fit_linear(data.table, intercept)
    check_row_count(data, intercept, fit)
    untestable = fit_leave_one_out(table, intercept, fit=fit)[1].untestable
    warn_about_responses(data, fit)
    warn_about_untestable(data, untestable)
    if untestable.any():
        table = table.take(~untestable)
        fit = fit_linear(table, intercept)
    return Deletions(table, fit)


def _largest_size(deletions: Deletions) -> int:
    return deletions.fit.residual_df - deletions.dims


def _leaves_enough_rows(deletions: Deletions, group: IntArray) -> bool:
    """Even a very large group may, if it takes coefficients with it."""
    rest = deletions.table.without(group)
    if len(rest) <= deletions.dims:
        return False
    design = rest.select(list(range(rest.n_predictors)), [])
    return fit_linear(design, deletions.fit.scaling.intercept).residual_df >= deletions.dims


def _too_large(subject: str, deletions: Deletions) -> TooFewRowsError:
    return TooFewRowsError(
        f"{subject}, but at most {_largest_size(deletions)} of the {deletions.fit.n_rows} testable "
        f"rows can be deleted: the others must fit {deletions.rank} coefficient(s) and the "
        f"covariance of {deletions.dims} response(s). Use smaller groups or fewer columns."
    )
