"""Threads for independent pieces of work. The pieces never depend on the number of threads."""

import functools
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

from pcmodels.errors import ConfigError

T = TypeVar("T")
R = TypeVar("R")

THRESHOLD_FACTOR = 1  # tests lower it
MOST_THREADS_PER_CORE = 4  # more would only take memory
QUEUED_PER_THREAD = 256
_worker = threading.local()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """PCMODELS_THREADS, or else the cores that this process may use."""
    setting = os.environ.get("PCMODELS_THREADS")
    if setting is None:
        return _cores()
    if not setting.isdecimal() or int(setting) < 1:
        raise ConfigError(f"PCMODELS_THREADS must be a whole number from 1 up, not '{setting}'.")
    return min(int(setting), MOST_THREADS_PER_CORE * _cores())


def map_in_threads(
    work: Callable[[T], R], items: Iterable[T], *, size: float = math.inf, threshold: float = 0
) -> Iterator[R]:
    """Like `map`, in order. Work whose size is under the threshold, or that is inside a thread, stays in this one."""
    pieces: Sequence[Any] = items if isinstance(items, range) else list(items)
    threads = min(thread_count(), len(pieces)) if size >= threshold * THRESHOLD_FACTOR else 1
    if threads <= 1 or getattr(_worker, "busy", False):
        yield from map(work, pieces)
        return
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_worker, "busy", True))
    try:
        # `pool.map` would queue every piece at once, which for millions of resamples takes gigabytes.
        queued: deque[Future[R]] = deque()
        for piece in pieces:
            queued.append(pool.submit(work, piece))
            if len(queued) > QUEUED_PER_THREAD * threads:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def batches(whole: range, size: int) -> list[range]:
    """Cut a range into pieces of `size`."""
    return [whole[start : start + size] for start in range(0, len(whole), size)]


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Keep BLAS from competing with our threads, and its rounding from depending on them."""
    if all(library.num_threads == 1 for library in _controller().lib_controllers):
        return nullcontext()
    limit: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limit


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
