"""Telling a live run from a dead one. The kernel drops these locks when their process ends, however it ends."""

import fcntl
import sys
from pathlib import Path
from typing import IO, Literal

STATE = Path(".snakemake", "pcmodels")
Holder = Literal["workflow", "job"]
_held: list[IO[bytes]] = []


def _open(holder: Holder, folder: Path) -> IO[bytes]:
    (folder / STATE).mkdir(parents=True, exist_ok=True)
    return (folder / STATE / f"{holder}.lock").open("a+b")


def mark_alive(holder: Holder) -> None:
    """Hold a shared lock for the rest of this process's life."""
    _held.append(_open(holder, Path()))
    try:
        fcntl.flock(_held[-1], fcntl.LOCK_SH)
    except OSError:  # a file system without locks, where `clear_after_dead_run` clears nothing
        _held.pop().close()


def clear_after_dead_run(folder: Path, results: Path) -> bool:
    """Remove what a killed run left for `results`. Returns False, and touches nothing, if a run may be alive."""
    locks = sorted((folder / ".snakemake" / "locks").glob("*.output.lock"))
    if not locks:
        return True
    with _open("workflow", folder) as workflow, _open("job", folder) as job:
        try:
            fcntl.flock(workflow, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return not any(_covers(lock, results) for lock in locks)
        try:
            fcntl.flock(job, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            print("Waiting for the last jobs of an interrupted run.", file=sys.stderr)
            fcntl.flock(job, fcntl.LOCK_EX)
        for lock in locks:
            # A lock that lists other outputs belongs to some other workflow in this folder.
            if _covers(lock, results):
                lock.unlink(missing_ok=True)
                lock.with_name(lock.name.replace("output", "input")).unlink(missing_ok=True)
        for partial in (folder / results).rglob(".partial-*"):
            partial.unlink(missing_ok=True)
    return True


def _covers(lock: Path, results: Path) -> bool:
    try:
        return any(Path(line).is_relative_to(results) for line in lock.read_text().splitlines())
    except FileNotFoundError:
        return False
