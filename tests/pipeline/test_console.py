"""What a run shows of its progress and its failures."""

import io

from pcmodels.pipeline.console.quiet import Progress
from pcmodels.pipeline.planning.failures import failed_jobs


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_bar_and_the_jobs_warnings():
    progress = Progress(Terminal())
    for line in ("1 of 1 steps (100%) done", "Warning (resample.log): This will take hours."):
        progress.pass_on(line)
    progress.show(3, 6)
    assert progress.screen.getvalue().split("\r")[1:] == [
        "\x1b[KWarning (resample.log): This will take hours.\n",
        f"[{'#' * 15:<30}] 3 of 6 steps",
    ]


def test_steps_that_never_started_are_not_blamed(tmp_path):
    logs = {
        "grouped/prepare": "Started\nFinished in 0.4 s, with at most 131 MB\n",
        "grouped/fit_terminal": "Started\nError: No solution.\n",
        "grouped/fit_response": "",
        "killed/fit_terminal": "Started\n",
        "killed/fit_response": "",
        "full_disk/prepare": "",
    }
    for name, text in logs.items():
        (tmp_path / "logs" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "logs" / f"{name}.log").write_text(text)
    failed = failed_jobs(tmp_path / "logs" / f"{name}.log" for name in (*logs, "waiting/prepare"))
    assert {f"{log.parent.name}/{log.stem}": text[:19] for log, text in failed.items()} == {
        "grouped/fit_terminal": "No solution.",
        "killed/fit_terminal": "The job was stopped",
        "full_disk/prepare": "The job was stopped",
    }
