"""What the logs say of jobs that failed."""

import re
from collections.abc import Iterable
from pathlib import Path

from pcmodels.pipeline.planning.plan import Plan

_KILLED = "The job was stopped before it finished: interrupted, or out of memory, time or disk space."


def logs_of(plan: Plan, folders: Iterable[Path]) -> list[Path]:
    """Of the jobs that write to `folders`, download, or belong to the whole run."""
    logs = plan.results / "logs"
    found = [log for folder in folders for log in (logs / folder.relative_to(plan.results)).glob("*.log")]
    return sorted(
        [*found, *logs.glob("downloads/*/*.log"), *logs.glob("comparisons.log"), *logs.glob("report.log")]
    )


def failed_jobs(plan: Plan, folders: Iterable[Path]) -> dict[Path, str]:
    """Their messages, by log."""
    messages, unstarted = {}, []
    for log in logs_of(plan, folders):
        text = log.read_text(encoding="utf-8", errors="replace")
        if not text:
            unstarted.append(log)
        elif not re.search(r"^Finished in .*\n\Z", text, re.M):
            error = re.search(r"^Error: (.*)", text, re.M | re.S)
            messages[log] = error[1].strip() if error else _KILLED
    # When one step of a scheduler's job fails, Snakemake leaves an empty log for each step that was to follow.
    explained = {log.parent for log in messages}
    return messages | {log: _KILLED for log in unstarted if log.parent not in explained}
