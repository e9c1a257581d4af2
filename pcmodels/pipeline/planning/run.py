"""One run of the workflow: which jobs are stale, what they are told, and what happens when some fail."""

import contextlib
import functools
import hashlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from pcmodels.pipeline.planning import locks, tidying
from pcmodels.pipeline.planning.failures import failed_jobs, logs_of
from pcmodels.pipeline.planning.fingerprints import Fingerprints
from pcmodels.pipeline.planning.plan import SECTIONS, Plan, Wildcards
from pcmodels.pipeline.planning.provenance import Record, current_records, job_name
from pcmodels.pipeline.planning.recipes import Recipe, Recipes, recipe_of
from pcmodels.pipeline.planning.warming import use_warm_server

UNREAD = ("marker", "after")  # inputs that only decide whether and when a job runs


class Run:
    """Every rule has one extra input, the marker. It is new to a stale job, and `ancient` to a current one."""

    def __init__(self, plan: Plan, *, plans_jobs: bool) -> None:
        self.plan, self._plans_jobs = plan, plans_jobs
        self._prints = Fingerprints(locks.STATE / "fingerprints.json")
        self._recipes = Recipes(plan, self._prints)
        self._rules: set[str] = set()  # that the targets need
        self._folders: set[Path] = set()  # likewise
        self._outputs: list[str] = []  # every rule's patterns
        self.started, self.errors, self._partial_report = False, "", False
        key = hashlib.sha256(os.fsencode(plan.results.resolve())).hexdigest()[:8]
        self._marker = locks.STATE / key / "data-settings-or-code"
        if plans_jobs:
            locks.mark_alive("workflow", plan.results)
            self._marker.parent.mkdir(parents=True, exist_ok=True)
            if not self._marker.exists():
                self._marker.touch()
            self._current = self._current_records()

    def marker(self, rule: str) -> Callable[[Wildcards], Any]:
        from snakemake.io import ancient

        def marker(wildcards: Wildcards) -> Any:
            named = dict(wildcards.items())
            self._rules.add(rule)
            self._folders.update(
                self.plan.results / part / named[key] for part, key in SECTIONS.items() if key in named
            )
            if not self._plans_jobs or job_name(rule, named) in self._current:
                return ancient(str(self._marker))
            return self._renewed_marker

        return marker

    @functools.cached_property
    def _renewed_marker(self) -> str:
        """New in content too, since Snakemake passes over a small file that has only been touched."""
        self._marker.write_text(str(time.time_ns()))
        dates = (
            path.lstat().st_mtime
            for folder in self.plan.written
            for path in (folder, *folder.rglob("*"))
            if path.exists()
        )
        latest = max([time.time(), *dates]) + 1  # a copy from another machine may be dated in the future
        os.utime(self._marker, (latest, latest))
        return str(self._marker)

    def job(self, rule: str) -> Callable[..., str]:
        """What a step is told. Snakemake does not watch a parameter that depends on `input`; the records do."""

        def job(wildcards: Wildcards, input: Any, output: Any, threads: int) -> str:
            named = dict(wildcards.items())
            recipe = recipe_of(self._recipes, rule, named)
            record = {"rule": rule, "wildcards": named, "recipe": recipe.digest(self._prints)}
            self._prints.save()
            return self._order(recipe, _by_name(input), _by_name(output), threads=threads, record=record)

        return job

    def _order(
        self, recipe: Recipe, inputs: Mapping[str, list[str]], outputs: Mapping[str, list[str]], **rest: Any
    ) -> str:
        parts = {"step": recipe.step, "settings": recipe.settings, "hints": recipe.hints}
        return json.dumps(
            parts | {"results": str(self.plan.results), "inputs": inputs, "outputs": outputs, **rest}
        )

    def _current_records(self) -> dict[str, Record]:
        def digest(rule: str, wildcards: dict[str, str]) -> str | None:
            try:
                return recipe_of(self._recipes, rule, wildcards).digest(self._prints)
            except (AttributeError, KeyError, TypeError):  # no longer in the config, or of another release
                return None

        records = current_records(self.plan.results, digest, self._prints.file)
        self._prints.save()
        return records

    def start(self, outputs: Iterable[str], *, local: bool) -> None:
        """Stale files go before any job runs, so that no failure can leave them looking current."""
        self.started = True
        use_warm_server(local=local)
        self._outputs = [str(pattern) for pattern in outputs]
        locks.forget_other_hosts(self.plan.results)
        os.utime(self._marker, (0, 0))  # Snakemake has planned, and would refuse outputs older than it
        if "report" in self._rules:
            tidying.set_aside_removed(self.plan)
        self._remove_stale()
        kept = {self.plan.results / record.log for record in self._current.values()}
        for log in logs_of(self.plan, self._folders):
            if log not in kept:
                log.unlink()

    def _remove_stale(self) -> set[Path]:
        made = {self.plan.results / name for record in self._current.values() for name in record.outputs}
        tidying.remove_stale(self.plan, self._outputs, self._folders, made)
        return made

    def finish_after_failure(self) -> str:
        """Write the report of all that did finish, and say what did not."""
        plan, failed = self.plan, failed_jobs(self.plan, self._folders)
        lines = [
            f"\nError in {' '.join(log.relative_to(plan.results / 'logs').with_suffix('').parts)} (log: {log}):\n{text}"
            for log, text in failed.items()
        ]
        self.errors = "\n".join(lines)
        self._current = self._current_records()
        with contextlib.suppress(OSError):  # a full disk, which the jobs have reported
            made = self._remove_stale()
            if "report" in self._rules and self._write_partial_report(made, failed):
                self._partial_report = True
                lines.append(f"\n{plan.path('report.html')} names what failed, and has everything else.")
        return "\n".join(lines)

    def finished(self) -> set[Path]:
        """The outputs that are now up to date, and any report of a run that failed."""
        made = {
            self.plan.results / name for record in self._current_records().values() for name in record.outputs
        }
        return made | ({self.plan.results / "report.html"} if self._partial_report else set())

    def _write_partial_report(self, made: set[Path], failed: Mapping[Path, str]) -> bool:
        plan = self.plan

        def messages(section: str, name: str) -> list[str]:
            return [
                text for log, text in failed.items() if log.parent == plan.results / "logs" / section / name
            ]

        failures: dict[str, dict[str, str]] = {section: {} for section in SECTIONS}
        for section in SECTIONS:
            for name in plan.names(section):
                if not made.issuperset(map(Path, plan.shown_files(section, name))):
                    dataset = plan.config.analyses[name].dataset if section == "analyses" else ""
                    inherited = [f"Its dataset, {dataset}, failed."] * bool(
                        dataset and messages("data", dataset)
                    )
                    texts = (
                        messages(section, name) or inherited or ["The run stopped before this was finished."]
                    )
                    failures[section][name] = "\n".join(dict.fromkeys(texts))
        finished = [name for name in plan.names("analyses") if name not in failures["analyses"]]
        summaries = {"summaries": [plan.path("analyses", name, "summary.json") for name in finished]}
        comparisons = [plan.path("comparisons")] * (len(finished) > 1)
        if comparisons and not self._run_step(
            self._recipes.comparison_figures(), summaries, {"figures": comparisons}
        ):
            comparisons = []
        report = self._recipes.report()
        report.settings["failures"] = failures
        return self._run_step(
            report,
            {"comparisons": comparisons},
            {"report": [plan.path("report.html")], "word": [plan.path("report.docx")]},
        )

    def _run_step(
        self, recipe: Recipe, inputs: Mapping[str, list[str]], outputs: Mapping[str, list[str]]
    ) -> bool:
        """It leaves no record, so the next run replaces its outputs."""
        command = [
            sys.executable,
            "-P",
            "-m",
            "pcmodels.pipeline.steps",
            self.plan.path("logs", "partial_report.log"),
        ]
        return (
            subprocess.run(
                command, input=self._order(recipe, inputs, outputs), text=True, check=False
            ).returncode
            == 0
        )


def _by_name(files: Any) -> dict[str, list[str]]:
    named = ((name, paths) for name, paths in files.items() if name not in UNREAD)
    return {name: [str(paths)] if isinstance(paths, str) else list(map(str, paths)) for name, paths in named}
