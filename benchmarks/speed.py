"""The figures of docs/performance.md, and more: ``python benchmarks/speed.py [rows groups ...]``.

Each line is a ratio measured side by side in this run, after a check that the answers agree.
"""

import importlib
import os
import platform
import sys
import warnings

import numpy as np
import scipy
import sklearn
from report import print_table
from threadpoolctl import threadpool_info

from mvoutlier_sk.exceptions import UntestableRowsWarning

PARTS = ("rows", "groups", "robust", "adaptive", "cells", "plots")


def main() -> None:
    warnings.simplefilter("ignore", UntestableRowsWarning)  # among 500 levels one is seen once
    kernels = {pool["architecture"] for pool in threadpool_info() if "architecture" in pool}
    print(
        f"{os.cpu_count()} cores ({platform.machine()}, BLAS kernels {', '.join(kernels)}); "
        f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}, "
        f"scikit-learn {sklearn.__version__}\n"
    )
    parts = [importlib.import_module(f"speed_{part}") for part in sys.argv[1:] or PARTS]
    print_table(
        ["work", "against", "measured", "target"], (row for part in parts for row in part.rows())
    )


if __name__ == "__main__":
    main()
