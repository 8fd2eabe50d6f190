"""Judge a partitioned table that fits on no single machine. It needs the dask extra."""

from ._explain import explain_outliers
from ._flag import flag_outliers

__all__ = ["explain_outliers", "flag_outliers"]
