"""Numba kernels that cost nothing until the first call.

A plain `njit` would import numba, for about 0.3 s, in every start of the workflow and in jobs that run no kernel.
Numba finds the kernels that one calls among its module's globals, so the first call puts the real ones there.
"""

import contextlib
import functools
import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

_lock = threading.RLock()
# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile with numba on first use, without the GIL and with an on-disk cache.

    Reading a tuple's field costs a reference count, so kernels do that outside their loops.
    """

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        namespace = function.__globals__
        if "_kernel_digest" not in namespace:
            _bind_module(namespace)
        result: R = namespace[function.__name__](*args, **kwargs)
        return result

    call.kernel_source = function  # type: ignore[attr-defined]
    return call


def _bind_module(namespace: dict[str, Any]) -> str:
    """Replace a module's kernels, its own and imported, by numba's. Returns a digest of their source files."""
    import numba

    with _lock:
        if "_kernel_digest" in namespace:
            return str(namespace["_kernel_digest"])
        sources = {
            name: value.kernel_source for name, value in namespace.items() if hasattr(value, "kernel_source")
        }
        digest = hashlib.sha256(Path(namespace["__file__"]).read_bytes())
        for name, source in sources.items():
            if source.__globals__ is not namespace:
                digest.update(_bind_module(source.__globals__).encode())
                namespace[name] = source.__globals__[source.__name__]
        for name, source in sources.items():
            if source.__globals__ is namespace:
                # Numba's cache watches one file. This makes it notice edits to imported kernels too.
                source.__qualname__ += f"_{digest.hexdigest()[:8]}_{_processor()}"
                options = _OPTIONS | {"inline": "always" if name.startswith("_inline") else "never"}
                try:
                    namespace[name] = numba.njit(cache=True, **options)(source)
                    _survive_full_disk(namespace[name])
                except RuntimeError:  # neither the install folder nor the user's cache is writable
                    namespace[name] = numba.njit(**options)(source)
        namespace["_kernel_digest"] = digest.hexdigest()
        return digest.hexdigest()


@functools.cache
def _processor() -> str:
    """Nodes of several types that write to one cache file at once could be handed each other's machine code."""
    from numba.core.registry import cpu_target

    return hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode()).hexdigest()[:6]


def _survive_full_disk(dispatcher: Any) -> None:
    """A kernel that cannot be saved still works."""
    if (cache := getattr(dispatcher, "_cache", None)) is not None:  # absent under NUMBA_DISABLE_JIT
        save = cache.save_overload

        def save_if_possible(*arguments: Any) -> None:
            with contextlib.suppress(OSError):
                save(*arguments)

        cache.save_overload = save_if_possible
