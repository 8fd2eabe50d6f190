"""Flag the rows of a partitioned table that fits on no single machine. It needs the dask extra."""

from ._flag import flag_outliers

__all__ = ["flag_outliers"]
