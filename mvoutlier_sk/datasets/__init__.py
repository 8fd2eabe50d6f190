"""Published data sets, and a generator of regressions with planted outliers."""

from ._published import load_diamonds, load_longley, load_rohwer, load_stackloss
from ._synthetic import make_contaminated_regression

__all__ = [
    "load_diamonds",
    "load_longley",
    "load_rohwer",
    "load_stackloss",
    "make_contaminated_regression",
]
