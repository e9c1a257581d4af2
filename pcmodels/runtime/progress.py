"""A progress bar at a terminal, and early notice of work that will take hours."""

import sys
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from typing import TypeVar

from pcmodels.errors import FitWarning

T = TypeVar("T")

LONG_JOB_SECONDS = 3600.0
UNTIMED = 2  # the first items can include compilation, so they say little about the rest
_state = threading.local()


class LongJobWarning(FitWarning):
    """About this run's pace, and not its results."""


def track(items: Iterable[T], total: int, label: str, advice: str = "") -> Iterator[T]:
    """Yield the items. Only the outermost loop of the main thread shows a bar or warns."""
    if getattr(_state, "tracking", False) or threading.current_thread() is not threading.main_thread():
        yield from items
        return
    if sys.stderr is not None and sys.stderr.isatty():
        from tqdm import tqdm

        items = tqdm(items, total=total, desc=label, delay=1.0, leave=False)
    started, warned = 0.0, False
    _state.tracking = True
    try:
        for done, item in enumerate(items, start=1):
            now = time.monotonic()
            if done <= UNTIMED:
                started = now
            elif not warned and now - started > LONG_JOB_SECONDS / 120:
                warned = warn_if_long((now - started) / (done - UNTIMED) * (total - done), label, advice)
            yield item
    finally:
        _state.tracking = False


def warn_if_long(seconds: float, label: str, advice: str) -> bool:
    """Warn if the work is expected to take over an hour, and say whether it is."""
    if seconds > LONG_JOB_SECONDS:
        message = f"{label} will take roughly {seconds / 3600:.1f} hours. {advice}"
        warnings.warn(message.strip(), LongJobWarning, stacklevel=2)
    return seconds > LONG_JOB_SECONDS
