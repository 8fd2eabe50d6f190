"""Hold BLAS to one thread where more would only wait for each other."""

import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_WIDE = 100  # columns; from here on a block's products are worth sharing among threads
_LOCK = threading.Lock()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")  # finding them takes milliseconds


def one_blas_thread() -> AbstractContextManager[Any]:
    libraries = _libraries()
    with _LOCK:
        # A thread that saved another thread's limit would put it back for good.
        if all(library["num_threads"] == 1 for library in libraries.info()):
            return nullcontext()
        return libraries.limit(limits=1)


def blas_threads_for(n_columns: int) -> AbstractContextManager[Any]:
    """Narrow blocks fit in one core's cache, and a second thread only slows them."""
    return one_blas_thread() if n_columns < _WIDE else nullcontext()
