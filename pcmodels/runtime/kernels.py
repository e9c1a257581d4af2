"""Numba kernels that cost nothing until the first call."""

import functools
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

_lock = threading.Lock()
# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile with numba on first use, without the GIL and with an on-disk cache.

    A kernel may call only kernels of its own module, because the cache watches one file.
    """

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        namespace = function.__globals__
        if not namespace.get("_kernels_bound"):
            _bind_module(namespace)
        result: R = namespace[function.__name__](*args, **kwargs)
        return result

    call.kernel_source = function  # type: ignore[attr-defined]
    return call


def _bind_module(namespace: dict[str, Any]) -> None:
    import numba

    with _lock:
        for name, value in list(namespace.items()):
            source = getattr(value, "kernel_source", None)
            if source is None or source.__globals__ is not namespace:
                continue
            # Private helpers sit in inner loops, where a call would cost more than its work.
            options = _OPTIONS | {"inline": "always" if name.startswith("_inline") else "never"}
            try:
                namespace[name] = numba.njit(cache=True, **options)(source)
            except RuntimeError:  # neither the install folder nor the user's cache is writable
                namespace[name] = numba.njit(**options)(source)
        namespace["_kernels_bound"] = True
