"""Published data sets, and a generator of regressions with planted outliers."""

from ._synthetic import make_contaminated_regression

__all__ = ["make_contaminated_regression"]
