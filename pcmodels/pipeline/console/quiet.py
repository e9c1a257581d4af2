"""Running Snakemake in this process, with its messages in a log and one display of progress."""

import contextlib
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from pcmodels.errors import shorten
from pcmodels.pipeline.console.outcome import outcome_lines
from pcmodels.pipeline.planning.keeper import Keeper
from pcmodels.pipeline.planning.launch import Launch
from pcmodels.pipeline.planning.provenance import Ledger, Record, digests
from pcmodels.pipeline.planning.startup import RUNS
from pcmodels.runtime.files import write_text

MOST_LINES, MOST_LIVE_WARNINGS, PROGRESS_LINES = 40, 3, 4


class Progress:
    """A bar at a terminal, and otherwise a few lines."""

    def __init__(self, screen: TextIO) -> None:
        self.screen, self.lines, self.warnings, self.reached = screen, 0, 0, 0

    def pass_on(self, line: str) -> None:
        """The jobs' own warnings, such as of hours to come."""
        if line.startswith("Warning (") and self.warnings < MOST_LIVE_WARNINGS:
            self.warnings += 1
            self._print(shorten(line.strip(), 400))

    def show(self, done: int, total: int) -> None:
        if not total:
            return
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
def _diverted(log: Path, *, shows_progress: bool) -> Iterator[Progress]:
    """Standard error goes to a file, so that jobs which outlive this process have somewhere to write."""
    with os.fdopen(os.dup(2), "w") as screen, log.open("ab") as writer, log.open("rb") as reader:
        progress, ended = Progress(screen), threading.Event()

        def follow() -> None:
            rest, last = b"", False
            while not last:
                last = ended.wait(0.1)
                *lines, rest = (rest + reader.read()).split(b"\n")
                for line in lines:
                    progress.pass_on(line.decode(errors="replace"))
                if RUNS and shows_progress:
                    progress.show(*RUNS[-1].progress)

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


def run_quietly(launch: Launch) -> int:
    """Whatever was no run of jobs, such as a refusal or a listing, shows as it was written."""
    home, directory = Path.cwd(), launch.directory.absolute()
    with tempfile.NamedTemporaryFile(prefix="pcmodels-", suffix=".log") as file:
        with _diverted(Path(file.name), shows_progress=not launch.quiet & {"all", "progress"}) as progress:
            try:
                status = int(not launch.carry_out())
            except SystemExit as stop:
                status = stop.code if isinstance(stop.code, int) else 1
        text = Path(file.name).read_text(errors="replace")
    if not RUNS or not (RUNS[-1].started or (RUNS[-1].runs_jobs and not status)):
        sys.stderr.write(text[max(text.find("Error in the config"), 0) :])
        return status
    os.chdir(directory)
    run = RUNS[-1]
    if run.started:
        with contextlib.suppress(OSError):  # a full disk, which the jobs have reported
            run.notices += _keep_log(run.plan.results, text)
    errors = "\n".join(run.errors or (text.splitlines()[-12:] if status else ()))
    lines = (
        run.notices
        if run.started or "all" in launch.quiet
        else ["Nothing to be done: the results are up to date."]
    )
    if errors or "all" not in launch.quiet:
        lines = [*lines, *outcome_lines(run, errors, MOST_LINES - progress.lines - len(lines), home)]
    for line in lines:
        print(line.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))
    return status


def _keep_log(results: Path, text: str) -> list[str]:
    log, keeper = results / "logs" / "snakemake.log", Keeper(Ledger(results))
    keeper.make_way(log)
    write_text(log, text)
    Record("console", {}, logs=digests(results, [log])).write(results)
    return keeper.sort_out(has_new_report=False)
