"""Other detectors of wrong cells. Each gives a suspicion and a flag for every cell of a raw table.

RobPy pins an old scikit-learn but runs on a new one:
``pip install --no-deps robpy seaborn outliertree``.
"""

from typing import Any

import numpy as np

Cells = tuple[Any, Any]
_DEVIATIONS, _RARE_SHARE, _FEW_LEVELS = 5.0, 0.01, 0.2


def _blank(table: Any) -> Cells:
    return np.zeros(table.shape), np.zeros(table.shape, dtype=bool)


def plain_rule(table: Any) -> Cells:
    """Numbers beyond five robust deviations, and rare text in a column whose levels repeat."""
    suspicion = _blank(table)[0]
    for j, (_, column) in enumerate(table.items()):
        if column.dtype.kind in "iuf":
            sizes = (column - column.median()).abs()
            suspicion[:, j] = sizes / (1.4826 * sizes.median() or np.inf)
        elif column.nunique() < _FEW_LEVELS * len(table):
            counts = column.map(column.value_counts()).astype(float)
            suspicion[:, j] = (
                2 * _DEVIATIONS * (counts <= min(_RARE_SHARE * len(table), 2)) / counts**0.5
            )
    return np.nan_to_num(suspicion), suspicion > _DEVIATIONS


def ddc(table: Any) -> Cells:
    """Rousseeuw and Van den Bossche (2018). It takes only numbers with many values and a spread."""
    from robpy.outliers import DDC

    suspicion, flags = _blank(table)
    numbers = table.select_dtypes("number").astype(float)
    usable = (numbers.nunique() > 3) & ((numbers - numbers.median()).abs().median() > 0)
    numbers = numbers.loc[:, usable & (numbers.isna().mean() < 0.5)]
    if numbers.shape[1] > 1:
        fit, places = DDC().fit(numbers), table.columns.get_indexer(numbers.columns)
        suspicion[:, places] = np.abs(np.nan_to_num(fit.standardized_residuals_))
        flags[:, places] = fit.cellwise_outliers_
    return suspicion, flags


def outlier_tree(table: Any) -> Cells:
    """Cortes (2020). It names one cell in each row that it flags, and ranks no others."""
    from outliertree import OutlierTree

    suspicion, flags = _blank(table)
    text = table.select_dtypes(exclude=["number", "bool"])
    table = table.astype(dict.fromkeys(text, object))
    model = OutlierTree(nthreads=1)
    found = model.fit(table, outliers_print=None, return_outliers=True)
    for row in np.flatnonzero(found.outlier_score.notna()):
        at = row, table.columns.get_loc(found.suspicious_value.iloc[row]["column"])
        suspicion[at], flags[at] = 2 - found.outlier_score.iloc[row], True
    return suspicion, flags
