"""Telling a live run from a dead one.

Each process holds a lock on a file of its own, which the kernel drops however the process ends. On a shared file
system such a lock may be seen only on its own node, so a file from another host proves nothing either way.
"""

import atexit
import contextlib
import fcntl
import os
import socket
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Literal

from pcmodels.errors import DataError
from pcmodels.pipeline.planning.snakemake_internals import locks_in
from pcmodels.runtime.files import partial_files

STATE = Path(".snakemake", "pcmodels")
Holder = Literal["workflow", "job"]
_held: list[tuple[Path, IO[str]]] = []


def mark_alive(holder: Holder, results: Path) -> None:
    """Until `mark_finished`, or the end of this process."""
    path = (STATE / "alive" / f"{holder}@{socket.gethostname()}@{os.getpid()}").absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(str(results.resolve()), encoding="utf-8")
    _held.append((path, path.open("r+", encoding="utf-8")))
    with contextlib.suppress(OSError):  # a file system without locks, where nothing is taken for dead
        fcntl.flock(_held[-1][1], fcntl.LOCK_EX)
    atexit.register(mark_finished)


def mark_finished() -> None:
    while _held:
        path, file = _held.pop()
        path.unlink(missing_ok=True)
        file.close()


def _marks(folder: Path, results: Path) -> Iterator[tuple[Path, str, str]]:
    """The files of the processes that write to `results`, each with its holder and host."""
    for path in sorted((folder / STATE / "alive").glob("*@*@*")):
        with contextlib.suppress(FileNotFoundError):
            if path.read_text(encoding="utf-8") == str((folder / results).resolve()):
                holder, host, _ = path.name.split("@")
                yield path, holder, host


def _has_ended(path: Path, *, wait: bool = False) -> bool:
    try:
        with path.open("r+") as file:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True


def forget_other_hosts(results: Path) -> None:
    """For the run that holds Snakemake's lock: whatever else has left a mark is over."""
    for path, _, host in _marks(Path(), results):
        if host != socket.gethostname() or _has_ended(path):
            path.unlink(missing_ok=True)


def clear_after_dead_run(folder: Path, results: Path) -> None:
    """Remove what a killed run left for `results`. Raises, and touches nothing, if a run may be alive."""
    target = (folder / results).resolve()
    locks = [  # one that lists other outputs belongs to some other workflow in this folder
        file
        for files, outputs in locks_in(folder)
        if any(output.resolve().is_relative_to(target) for output in outputs)
        for file in files
    ]
    if not locks:
        return
    marks = list(_marks(folder, results))
    hosts = sorted({host for _, _, host in marks} - {socket.gethostname()})
    workflows = [path for path, holder, _ in marks if holder == "workflow"]
    if hosts or not workflows:
        raise DataError(
            f"A run{' on ' + ', '.join(hosts) if hosts else ''} holds the lock on {results}, and this machine cannot "
            "tell if it is alive. Once it and its jobs have ended, run this command with --unlock, and then without."
        )
    if not all(map(_has_ended, workflows)):
        raise DataError(
            f"Another run is still writing to {results}, and holds its lock. Wait for it to end, or stop it."
        )
    for path, _, _ in marks:
        if not _has_ended(path):
            print("Waiting for the last jobs of an interrupted run.", file=sys.stderr)
            _has_ended(path, wait=True)
    for leftover in [*locks, *(path for path, _, _ in marks), *partial_files(folder / results)]:
        leftover.unlink(missing_ok=True)
