"""Running Snakemake in this process, with its messages in a log and one display of progress."""

import contextlib
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from pcmodels.errors import shorten
from pcmodels.pipeline.console.outcome import outcome_lines
from pcmodels.pipeline.planning.startup import RUNS

MOST_LINES, MOST_LIVE_WARNINGS, PROGRESS_LINES = 40, 3, 4
NOTHING_TO_DO = "Nothing to be done"


class Progress:
    """A bar at a terminal, and otherwise a few lines."""

    def __init__(self, screen: TextIO) -> None:
        self.screen, self.lines, self.warnings, self.reached = screen, 0, 0, 0
        self.total = 1

    def read(self, line: str) -> None:
        if found := re.match(r"(\d+) of (\d+) steps", line):
            self._show(int(found[1]), int(found[2]))
        elif found := re.match(r"total +(\d+)", line):
            self._show(0, int(found[1]))
        elif line.startswith("Warning (") and self.warnings < MOST_LIVE_WARNINGS:  # such as of hours to come
            self.warnings += 1
            self._print(shorten(line.strip(), 400))

    def _show(self, done: int, total: int) -> None:
        if total < self.total:  # a scheduler's job counts its own steps, in the log that a failure quotes
            return
        self.total = total
        if self.screen.isatty():
            print(
                f"\r[{'#' * (30 * done // total):<30}] {done:,} of {total:,} steps",
                end="",
                file=self.screen,
                flush=True,
            )
        elif (quarter := PROGRESS_LINES * done // total) > self.reached:
            self.reached = quarter
            self._print(f"{done:,} of {total:,} steps done")

    def _print(self, text: str) -> None:
        self.clear()
        self.lines += 1
        print(text, file=self.screen, flush=True)

    def clear(self) -> None:
        print("\r\x1b[K" * self.screen.isatty(), end="", file=self.screen, flush=True)


@contextlib.contextmanager
def _diverted(log: Path) -> Iterator[Progress]:
    """Standard error goes to a file, so that jobs which outlive this process have somewhere to write."""
    with os.fdopen(os.dup(2), "w") as screen, log.open("ab") as writer, log.open("rb") as reader:
        progress, ended = Progress(screen), threading.Event()

        def follow() -> None:
            rest, last = b"", False
            while not last:
                last = ended.wait(0.1)
                *lines, rest = (rest + reader.read()).split(b"\n")
                for line in lines:
                    progress.read(line.decode(errors="replace"))

        follower = threading.Thread(target=follow, daemon=True)
        os.dup2(writer.fileno(), 2)
        follower.start()
        try:
            yield progress
        finally:
            sys.stderr.flush()
            os.dup2(screen.fileno(), 2)
            ended.set()
            follower.join()
            progress.clear()


def _snakemake(arguments: list[str]) -> int:
    from snakemake.cli import main

    sys.argv = ["snakemake", *arguments]
    try:
        main()
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    return 0


def run_quietly(arguments: list[str], directory: Path) -> int:
    """Whatever was no run of jobs, such as a wrong option or a listing, shows as Snakemake wrote it."""
    home, directory = Path.cwd(), directory.absolute()
    with tempfile.NamedTemporaryFile(prefix="pcmodels-", suffix=".log") as file:
        with _diverted(Path(file.name)) as progress:
            status = _snakemake(arguments)
        text = Path(file.name).read_text(errors="replace")
    idle = not status and NOTHING_TO_DO in text
    if not RUNS or not (RUNS[-1].started or idle):
        sys.stderr.write(text[max(text.find("Error in the config"), 0) :])
        return status
    os.chdir(directory)
    run, lines = RUNS[-1], [f"{NOTHING_TO_DO}: the results are up to date."] * idle
    lines += [line for line in text.splitlines() if " is no longer in the config. " in line][:3]
    log = run.plan.results / "logs" / "snakemake.log"
    with contextlib.suppress(OSError):  # a full disk, which the jobs have reported
        if not idle:
            log.write_text(text, encoding="utf-8")
    errors = run.errors.strip() or ("\n".join(text.splitlines()[-12:]) if status else "")
    lines += outcome_lines(run, errors, MOST_LINES - progress.lines - len(lines), home)
    print("\n".join(lines).encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))
    return status
