"""The process that `warm_client` hands jobs to. It ends when the workflow closes its standard input."""

import contextlib
import gc
import importlib
import json
import os
import select
import shutil
import signal
import socket
import sys
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from pcmodels.pipeline.steps.execution import execute, limit_library_threads


def _start_numba() -> None:
    """The first kernel that a process loads is slow, whichever it is."""
    import numpy as np

    from pcmodels.runtime.arrays import scaled_rows

    scaled_rows(np.ones((1, 1)), np.ones(1))


def _preparations() -> list[Callable[[], object]]:
    """In the order in which jobs need them."""
    steps = "pcmodels.pipeline.steps"
    early = (
        f"{steps}.ingest",
        "pandas",
        "pyarrow.parquet",
        f"{steps}.fitting",
        "formulaic",
        f"{steps}.inference",
    )
    late = (
        "scipy.optimize",
        "scipy.sparse",
        f"{steps}.figures",
        "matplotlib.backends.backend_pdf",
        "fontTools.subset",
        f"{steps}.report",
    )
    imports = [partial(importlib.import_module, name) for name in (*early, *late)]
    return [*imports[: len(early)], _start_numba, *imports[len(early) :]]


def _work(connection: socket.socket) -> None:
    _, streams, _, _ = socket.recv_fds(connection, 1, 2)
    for stream, number in zip(streams, (1, 2)):
        os.dup2(stream, number)
    function, order, log, folder, environment = json.loads(connection.makefile("rb").readline())
    os.chdir(folder)
    os.environ.update(environment)
    connection.sendall(b".")

    def follow_the_job() -> None:
        with contextlib.suppress(OSError):
            connection.recv(1)
        os._exit(1)  # it was stopped, so its work stops too

    threading.Thread(target=follow_the_job, daemon=True).start()
    connection.sendall(str(execute(function, order, Path(log))).encode())


def serve(listener: socket.socket) -> None:
    limit_library_threads()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    remaining = _preparations()
    while sys.stdin not in (
        ready := select.select([listener, sys.stdin], [], [], 0 if remaining else None)[0]
    ):
        if not ready:
            remaining.pop(0)()
            gc.freeze()  # so that a fork's collector neither scans nor copies the libraries
            continue
        connection, _ = listener.accept()
        if not os.fork():
            try:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                listener.close()
                _work(connection)
            finally:
                os._exit(0)
        connection.close()


if __name__ == "__main__":
    inherited = socket.socket(fileno=int(sys.argv[1]))
    try:
        serve(inherited)
    finally:
        shutil.rmtree(Path(inherited.getsockname()).parent, ignore_errors=True)
        os._exit(0)
