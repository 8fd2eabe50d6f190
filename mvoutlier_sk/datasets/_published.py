"""Published tables that ship with the package."""

import gzip
from importlib import resources
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._utils.parameters import import_extra

_GRADES = {
    "cut": ["Fair", "Good", "Very Good", "Premium", "Ideal"],
    "color": ["J", "I", "H", "G", "F", "E", "D"],
    "clarity": ["I1", "SI2", "SI1", "VS2", "VS1", "VVS2", "VVS1", "IF"],
}


def load_diamonds(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """The grades, sizes and prices of 53,940 diamonds, with the table's real entry errors.

    The target is the price in US dollars; x, y and z are in millimetres. From the R package
    ggplot2 (Wickham 2016), under the MIT licence, whose notice is ``LICENSE-diamonds.txt`` beside
    this module. The parameters and the result are those of :func:`load_rohwer`.

    In a frame, cut, color and clarity are ordered categories, the worst grade first. An array has
    their ranks from 0, which the Bunch's ``categories`` decodes.

    Examples
    --------
    >>> from mvoutlier_sk.datasets import load_diamonds
    >>> stone = load_diamonds(as_frame=True).frame.loc[48410]
    >>> print(stone["cut"], stone["x"], stone["y"], stone["z"])
    Very Good 5.12 5.15 31.8
    """
    packed = resources.files(__package__).joinpath("diamonds.csv.gz").read_bytes()
    header, *lines = gzip.decompress(packed).decode().splitlines()
    columns: dict[str, Any] = {}
    cells = zip(*(line.split(",") for line in lines), strict=True)
    for name, texts in zip(header.split(","), cells, strict=True):
        columns[name] = np.array(
            list(map(_GRADES[name].index if name in _GRADES else float, texts))
        )
    names, frame = [name for name in columns if name != "price"], None
    data, target = np.column_stack([columns[name] for name in names]), columns["price"]
    if as_frame:
        pandas = import_extra("pandas", "pandas", "as_frame=True")
        for name, grades in _GRADES.items():
            columns[name] = pandas.Categorical.from_codes(columns[name], grades, ordered=True)
        frame = pandas.DataFrame(columns)
        data, target = frame[names].copy(), frame["price"].copy()
    if return_X_y:
        return data, target
    return Bunch(
        data=data,
        target=target,
        frame=frame,
        feature_names=names,
        target_names=["price"],
        categories={name: list(grades) for name, grades in _GRADES.items()},
        DESCR="Grades, sizes and prices of 53,940 diamonds, from ggplot2 (MIT licence).",
    )


def load_rohwer(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Rohwer's 32 children: five paired-associate tasks, and three test scores as responses.

    From W. D. Rohwer's study, printed in Timm (1975), *Multivariate Analysis with Applications
    in Education and Psychology*. These are the children of the high-income school, in the row
    order of Xu, Abraham and Steiner.

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(data, target)`` instead of a Bunch.
    as_frame : bool, default=False
        Give pandas objects instead of arrays.

    Returns
    -------
    Bunch or tuple
        ``data``, ``target``, ``feature_names``, ``target_names``, ``frame`` and ``DESCR``.

    Examples
    --------
    >>> from mvoutlier_sk.datasets import load_rohwer
    >>> X, Y = load_rohwer(return_X_y=True)
    >>> X.shape, Y.shape
    ((32, 5), (32, 3))
    """
    description = (
        "Scores of 32 children on five paired-associate tasks and three tests, from W. D. "
        "Rohwer's study as printed in Timm (1975)."
    )
    return _load("rohwer.csv", 3, description, return_X_y, as_frame)


def load_longley(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Longley's 16 years, 1947 to 1962: six nearly collinear predictors of US employment.

    From Longley (1967), *Journal of the American Statistical Association* 62, 819-841. The
    parameters and the result are those of :func:`load_rohwer`.

    Examples
    --------
    >>> from mvoutlier_sk.datasets import load_longley
    >>> load_longley().feature_names
    ['deflator', 'gnp', 'unemployed', 'armed_forces', 'population', 'year']
    """
    description = "US employment and six economic series, 1947 to 1962, from Longley (1967)."
    return _load("longley.csv", 1, description, return_X_y, as_frame)


def load_stackloss(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Brownlee's 21 days of a plant that oxidises ammonia: three predictors of the stack loss.

    From Brownlee (1965), *Statistical Theory and Methodology in Science and Engineering*. The
    parameters and the result are those of :func:`load_rohwer`.

    Examples
    --------
    >>> from mvoutlier_sk.datasets import load_stackloss
    >>> load_stackloss().feature_names
    ['air_flow', 'water_temperature', 'acid_concentration']
    """
    description = "Ammonia lost by a nitric acid plant on 21 days, from Brownlee (1965)."
    return _load("stackloss.csv", 1, description, return_X_y, as_frame)


def _load(file: str, n_targets: int, description: str, return_X_y: bool, as_frame: bool) -> Any:
    header, *lines = resources.files(__package__).joinpath(file).read_text("utf-8").splitlines()
    names, values = header.split(","), np.loadtxt(lines, delimiter=",")
    targets = -1 if n_targets == 1 else slice(-n_targets, None)
    frame, cells = None, values
    if as_frame:
        frame = import_extra("pandas", "pandas", "as_frame=True").DataFrame(values, columns=names)
        cells = frame.iloc
    data, target = cells[:, :-n_targets].copy(), cells[:, targets].copy()
    if return_X_y:
        return data, target
    return Bunch(
        data=data,
        target=target,
        frame=frame,
        feature_names=names[:-n_targets],
        target_names=names[-n_targets:],
        DESCR=description,
    )
