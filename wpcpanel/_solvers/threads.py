"""Holding BLAS to one thread, for work in which its threads only get in each other's way.

numpy and scipy each bring a pool of threads that spin after every call. When many short calls
alternate between the two, as in a fit of moderate size, the pools fight for the cores.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

# Floating-point operations from which one call gains more from threads than they cost.
_WORTH_THREADS = 2e8

_lock = threading.Lock()
_holders: list[bool] = []
_limiter: list[Any] = []


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _set(limited: bool) -> None:
    if limited and not _limiter:
        _limiter.append(_controller().limit(limits=1, user_api="blas"))
    elif _limiter and not limited:
        _limiter.pop().restore_original_limits()


@contextmanager
def one_thread(strict: bool) -> Iterator[None]:
    """Limit BLAS inside the block. The last block to end, in any thread, restores the limits.

    Unless a block is `strict`, `threads_if_large` may lift the limit for a single call.
    """
    with _lock:
        _holders.append(strict)
        _set(True)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(strict)
            _set(bool(_holders))


@contextmanager
def threads_if_large(operations: float) -> Iterator[None]:
    """Give one large call the threads that the user allows."""
    if operations < _WORTH_THREADS:
        yield
        return
    with _lock:
        _set(any(_holders))
    try:
        yield
    finally:
        with _lock:
            _set(bool(_holders))
