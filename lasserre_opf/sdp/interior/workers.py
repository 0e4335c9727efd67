"""Threads for the built-in solver.

Most of its matrices are too small for a threaded BLAS, whose idle threads would only spin. So BLAS gets one thread,
and independent batches run side by side; it gets them all for the one large factorisation.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

import cvxopt.cholmod  # noqa: F401 (the controller finds only the libraries that are loaded)
import numpy as np
import scipy.linalg  # noqa: F401
import threadpoolctl

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")


@cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def default_threads() -> int:
    """As many as BLAS would use, which follows OPENBLAS_NUM_THREADS and its like."""
    return max((library["num_threads"] for library in _blas().info()), default=1)


class Workers:
    def __init__(self, threads: int = 1, pool: ThreadPoolExecutor | None = None) -> None:
        self._threads, self._pool = threads, pool

    def map(self, function: Callable[[_Item], _Value], items: Iterable[_Item]) -> list[_Value]:
        def quietly(item: _Item) -> _Value:
            with np.errstate(all="ignore"):
                return function(item)

        return list(map(function, items) if self._pool is None else self._pool.map(quietly, items))

    def in_blas(self) -> AbstractContextManager[Any]:
        return nullcontext() if self._pool is None else _blas().limit(limits=self._threads)


@contextmanager
def started(threads: int) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(threads) if threads > 1 else None
    try:
        with _blas().limit(limits=1), np.errstate(all="ignore"):
            yield Workers(threads, pool)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
