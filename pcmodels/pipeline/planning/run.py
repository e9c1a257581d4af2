"""Where the records meet Snakemake: which jobs are stale, what they are told, and what happens around them."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pcmodels.errors import ConfigError, DataError, listing
from pcmodels.pipeline.planning import locks
from pcmodels.pipeline.planning.failures import failed_jobs, write_partial_report
from pcmodels.pipeline.planning.fingerprints import Fingerprints
from pcmodels.pipeline.planning.keeper import FOLDER_DATE, Keeper
from pcmodels.pipeline.planning.orders import order_of
from pcmodels.pipeline.planning.plan import SECTIONS, Plan, Wildcards
from pcmodels.pipeline.planning.provenance import Digests, Ledger, Record, job_name
from pcmodels.pipeline.planning.recipes import Recipes, recipe_of
from pcmodels.pipeline.planning.snakemake_internals import Host, ignoring_dates
from pcmodels.pipeline.planning.warming import use_warm_server
from pcmodels.runtime.files import explained, is_future


@contextlib.contextmanager
def refusing() -> Iterator[None]:
    """End Snakemake with our own message, which it would bury in a traceback."""
    try:
        yield
    except (ConfigError, DataError, OSError) as error:
        heading = "Error in the config:\n" if isinstance(error, ConfigError) else "Error: "
        print(heading + (explained(error) if isinstance(error, OSError) else str(error)), file=sys.stderr)
        sys.exit(2)


@dataclass(frozen=True, eq=False)
class _Job:
    """One of ours in the DAG. Its outputs are spelt as Snakemake spells them."""

    rule: str
    wildcards: dict[str, str]
    outputs: list[str]
    log: Path

    @property
    def name(self) -> str:
        return job_name(self.rule, self.wildcards)

    @property
    def paths(self) -> list[Path]:
        return [*map(Path, self.outputs), self.log]


class Run:
    """A rule uses `verdict`, `job` and `call`. The host calls the methods of a `Listener`."""

    def __init__(self, plan: Plan, host: Host, rules: Any) -> None:
        self.plan, self._host, self._rules = plan, host, rules
        self._prints = Fingerprints(locks.STATE / "fingerprints.json")
        self._recipes = Recipes(plan, self._prints)
        self._functions: dict[str, str] = {}  # by rule
        self._jobs: dict[str, _Job] = {}  # by first output
        self._inputs: dict[str, list[Path]] = {}  # by job
        self._planned: set[_Job] = set()
        self.runs_jobs = False  # no dry run, listing or --touch
        self.started, self.progress, self.has_partial_report = False, (0, 0), False
        self.errors: list[str] = []
        self.notices: list[str] = []

    # What a rule uses

    def call(self, rule: str, function: str) -> str:
        """The shell command that hands the job to `function`."""
        self._functions[rule] = function
        runner = '"$PCMODELS_PYTHON" -P -m pcmodels.pipeline.steps'
        return f"printf %s {{params.job:q}} | {runner} {function} {{log:q}}"

    def job(self, rule: str) -> Callable[..., str]:
        """What the function is told. Snakemake asks again just before the job starts."""

        def job(wildcards: Wildcards, input: Any, output: Any, threads: int) -> str:
            named = dict(wildcards.items())
            recipe = recipe_of(self._recipes, rule, named)
            inputs = {name: paths for name, paths in input.items() if name not in ("verdict", "sources")}
            self._inputs[job_name(rule, named)] = list(map(Path, input))
            digests = recipe.digests(self._functions[rule], self._prints)
            return order_of(
                self.plan.results, rule, named, recipe, inputs, dict(output.items()), digests, threads
            )

        return job

    def verdict(self, rule: str) -> Callable[[Wildcards], list[str]]:
        """An input function that forces a stale job, and keeps the dates of files from rerunning a current one."""

        def verdict(wildcards: Wildcards) -> list[str]:
            named, patterns = dict(wildcards.items()), getattr(self._rules, rule)
            outputs, (log,) = (
                [str(own).format(**named) for own in of] for of in (patterns.output, patterns.log)
            )
            job = self._jobs.setdefault(outputs[0], _Job(rule, named, outputs, Path(log)))
            self.open()
            if not self._host.plans_jobs:
                return []
            if self._host.deletes_outputs:
                self._refuse_to_delete(job)
            if self._is_current(job):
                return [ignoring_dates(Path(__file__))]
            self._host.force(outputs[0])
            return []

        return verdict

    def data_files(self, wildcards: Wildcards) -> list[str]:
        self.open()
        return self.plan.data_files(wildcards)

    def published_file(self, wildcards: Wildcards) -> list[str]:
        self.open()
        return self.plan.published_file(wildcards)

    @functools.cache  # noqa: B019  (a run lasts as long as its process)
    def open(self) -> None:
        """At the first of our jobs in the DAG. By then every rule is known, and so is what Snakemake is to do."""
        with refusing():
            self.plan.find_files()
            if self._host.mode == "look":
                return
            self.runs_jobs = self._host.mode == "run"
            self._host.tell(self)
            if self._host.plans_jobs:
                locks.mark_alive("workflow", self.plan.results)
                self._judge()

    # The records

    @functools.cached_property
    def _ledger(self) -> Ledger:
        return Ledger(self.plan.results, self._prints.file)

    @functools.cached_property
    def _current(self) -> dict[str, Record]:
        return self._ledger.current(self._wanted)

    @functools.cached_property
    def _keeper(self) -> Keeper:
        return Keeper(self._ledger)

    def _judge(self) -> None:
        self._current = self._ledger.current(self._wanted)
        self._prints.save()

    def _wanted(self, job: Record | _Job) -> Digests | None:
        try:
            return recipe_of(self._recipes, job.rule, job.wildcards).digests(
                self._functions[job.rule], self._prints
            )
        except (AttributeError, KeyError, TypeError):  # no longer in the config, or of another release
            return None

    def _is_current(self, job: _Job) -> bool:
        if (
            job.rule == "download"
        ):  # its checksum says all, and Snakemake fetches a missing one if it is needed
            return self._prints.file(Path(job.outputs[0])) in ("", job.wildcards["sha256"])
        return job.name in self._current

    def made(self) -> set[Path]:
        """The outputs that were up to date when the records were last read."""
        names = (name for record in self._current.values() for name in (*record.outputs, *record.folders))
        return {self.plan.results / name for name in names}

    def written(self) -> set[Path]:
        """By this run's jobs. They are out of date already if the data changed meanwhile."""
        finished = self._planned - self._unfinished() if self.started else ()
        return {Path(output) for job in finished for output in job.outputs}

    def _unfinished(self) -> set[_Job]:
        outputs = self._host.unfinished_outputs()
        return {job for output, job in self._jobs.items() if output in outputs}

    # Around the jobs

    def before_jobs(self) -> None:
        if not self._host.plans_jobs:
            return
        self._planned = self._unfinished()
        with refusing():
            if not self.runs_jobs:
                self._refuse_to_touch()
                return
            if not self._planned:
                return
            self.plan.check_formulas()
            self.started = True
            use_warm_server(local=self._host.runs_locally)
            locks.forget_other_hosts(self.plan.results)
            if any(job.rule == "report" for job in self._planned):
                self.notices += self._keeper.set_aside_removed(self.plan)
            self._withdraw_stale()
            for job in self._planned:  # so that any log is of this run
                self._keeper.withdraw(job.log)

    def before_job(self, outputs: Sequence[str]) -> None:
        if not self.runs_jobs or (job := self._jobs.get(next(iter(outputs), ""))) is None:
            return
        if self._host.plans_jobs:  # a checkpoint of another workflow can add jobs at any time
            self._planned.add(job)
        with refusing():
            if in_the_way := [path for path in job.paths if os.path.lexists(path)]:
                self._ledger.read(job.name)  # an earlier attempt may have failed
                for path in in_the_way:
                    self._keeper.make_way(path)
            # Snakemake fails a job whose input is dated in the future.
            for path in self._inputs.get(job.name, ()):
                for dated in filter(is_future, (path, path / FOLDER_DATE)):
                    if path not in self.plan.inputs:
                        os.utime(dated)

    def progressed(self, done: int, total: int) -> None:
        self.progress = done, total

    def after_jobs(self) -> None:
        if not self._planned:
            return
        unfinished = self._unfinished()
        if not self.runs_jobs:
            self._record_touched(self._planned - unfinished)
            return
        self._ledger.read_all()
        self._judge()
        self.notices += self._changed_data(unfinished)
        with contextlib.suppress(OSError):  # a full disk, which the jobs have reported
            if unfinished:
                self._after_failure(unfinished)
            has_new_report = any(job.rule == "report" for job in self._planned - unfinished)
            self.notices += self._keeper.sort_out(has_new_report=has_new_report)
        report = [f"{self.plan.results / 'report.html'} names what failed, and has everything else."]
        for text in (*self.errors, *(report if self.has_partial_report else ()), *self.notices):
            print(f"\n{text}", file=sys.stderr)

    def _withdraw_stale(self) -> None:
        """So that no failure can leave them looking current. Analyses outside the DAG are left alone."""
        results, keeper, made = self.plan.results, self._keeper, self.made()
        in_dag = {_owner(job.wildcards) for job in self._jobs.values()} | {None}
        for job in self._planned:
            for path in () if self._is_current(job) else map(Path, job.outputs):
                keeper.withdraw(path)
        running = {job.name for job in self._planned}
        for name, record in self._ledger.records.items():
            if name not in self._current and record.rule != "download" and _owner(record.wildcards) in in_dag:
                for part in (*record.folders, *record.outputs, *(() if name in running else record.logs)):
                    if results / part not in made:
                        keeper.withdraw(results / part)
                if name not in running and not any((results / part).exists() for part in record.folders):
                    self._ledger.forget(record)

    def _after_failure(self, unfinished: set[_Job]) -> None:
        failed, logs = failed_jobs(job.log for job in unfinished), self.plan.results / "logs"
        self.errors = [
            f"Error in {' '.join(log.relative_to(logs).with_suffix('').parts)} (log: {log}):\n{text}"
            for log, text in failed.items()
        ]
        self._withdraw_stale()  # another rule may have changed the data since the start
        if any(job.rule == "report" for job in unfinished) and "report" not in self._current:
            self.has_partial_report = write_partial_report(
                self.plan, self._recipes, self._functions, self._keeper, self.made(), failed
            )

    def _changed_data(self, unfinished: set[_Job]) -> list[str]:
        records = [self._ledger.records.get(job.name) for job in self._jobs.values() if job not in unfinished]
        read = {path: digest for record in records if record for path, digest in record.sources.items()}
        return [
            f"Warning: {path} changed after it was read. The results and the report's checksum are of its "
            "earlier content. Run again to update them."
            for path, digest in read.items()
            if self._prints.file(Path(path)) not in ("", digest)
        ]

    # Options that would lose or mislabel something

    def _refuse_to_touch(self) -> None:
        changed = sorted(
            job.outputs[0]
            for job in self._planned
            if not self._is_current(job) and any(map(os.path.exists, job.outputs)) and not self._can_keep(job)
        )
        if changed:
            raise DataError(
                "--touch keeps results after a change of code or libraries. It cannot keep these, whose settings, "
                f"data or content are not known to be the same as when they were made: {listing(changed, 4)}.\n"
                "Nothing was changed. Run without --touch, or give as targets only the results to keep."
            )

    def _can_keep(self, job: _Job) -> bool:
        record, wanted = self._ledger.records.get(job.name), self._wanted(job)
        return bool(
            record and wanted and record.settings == wanted.settings and self._ledger.is_intact(record)
        )

    def _record_touched(self, jobs: set[_Job]) -> None:
        for job in filter(self._can_keep, jobs):
            if wanted := self._wanted(job):
                replace(self._ledger.records[job.name], code=wanted.code).write(self.plan.results)

    def _refuse_to_delete(self, job: _Job) -> None:
        with refusing():
            if files := [file for output in job.outputs for file in self._keeper.users_files(Path(output))]:
                raise DataError(
                    f"--delete-all-output would delete what may be your work: {listing(files)}. "
                    "Nothing was deleted. Move them, and run it again."
                )


def _owner(wildcards: Mapping[str, str]) -> tuple[str, str] | None:
    """The dataset, analysis or simulation that a job belongs to."""
    return next(((key, wildcards[key]) for key in SECTIONS.values() if key in wildcards), None)
