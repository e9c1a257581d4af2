"""Every use of Snakemake that its manual does not promise. tests/pipeline/test_snakemake_internals.py pins each."""

import contextlib
import io
import logging
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Protocol

from pcmodels.errors import ConfigError

Mode = Literal["run", "touch", "look"]


class Listener(Protocol):
    def before_jobs(self) -> None:
        """Once, under Snakemake's lock, before it starts or touches anything."""

    def before_job(self, outputs: Sequence[str]) -> None:
        """Just before Snakemake deletes a job's old outputs and log."""

    def progressed(self, done: int, total: int) -> None: ...

    def after_jobs(self) -> None:
        """Once, however the run ended, if `before_jobs` returned."""


class _Events(logging.Handler):
    """Takes the events that a logger plugin gets. A plugin hears of them too late, from a queue."""

    def __init__(self, listener: Listener) -> None:
        super().__init__()
        self._listener, self._directory, self._started = listener, Path.cwd(), False

    def emit(self, record: logging.LogRecord) -> None:
        from snakemake_interface_logger_plugins.common import LogEvent

        fields = vars(record)
        if fields.get("event") == LogEvent.JOB_STARTED and not self._started:
            self._listener.before_jobs()
            self._started = True
        elif fields.get("event") == LogEvent.JOB_INFO:
            self._listener.before_job(fields["output"])
        elif fields.get("event") == LogEvent.PROGRESS:
            self._listener.progressed(fields["done"], fields["total"])

    def close(self) -> None:
        if self._started:
            self._started = False
            try:
                with contextlib.chdir(self._directory):
                    self._listener.after_jobs()
            except Exception:  # which Snakemake would swallow
                traceback.print_exc()
        super().close()


class Host:
    """The Snakemake workflow that our rules are part of, alone or as a module. Make it while they are parsed."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._modifier = workflow, workflow.modifier

    @property
    def plans_jobs(self) -> bool:
        """False on a compute node, where Snakemake starts again to run what it was sent."""
        return bool(self._workflow.is_main_process)

    @property
    def is_module(self) -> bool:
        return not self._modifier.is_main_snakefile()

    @property
    def config_files(self) -> list[Path]:
        return list(self._workflow.config_settings.configfiles)

    @property
    def config_arguments(self) -> Mapping[str, Any]:
        """Those of `--config`."""
        return self._workflow.config_settings.config or {}

    def is_command_line_config(self, config: Mapping[str, Any]) -> bool:
        return bool(config == self._workflow.config_settings.overwrite_config)

    def with_prefix(self, path: Path) -> Path:
        """Where a module's `prefix` puts a path."""
        return Path(str(self._modifier.modify_path(str(path))))

    # The rest is known only once the DAG is being built.

    @property
    def mode(self) -> Mode:
        if self._workflow.executor_plugin is None or self._workflow.dryrun:
            return "look"
        return "touch" if self._workflow.touch else "run"

    @property
    def runs_locally(self) -> bool:
        return not self._workflow.non_local_exec

    @property
    def deletes_outputs(self) -> bool:
        return (
            self.mode == "look"
            and not self._workflow.output_settings.dryrun
            and any(word.startswith("--delete-a") for word in sys.argv)
        )

    def can_make(self, path: Path) -> bool:
        return any(rule.is_producer(str(path)) for rule in self._workflow.rules)

    def force(self, output: str) -> None:
        """As `--forcerun` does, but without making the file a target."""
        self._workflow.dag.forcefiles.add(output)

    def unfinished_outputs(self) -> set[str]:
        """Of the jobs that Snakemake means to run, and that have not succeeded."""
        return {str(path) for job in self._workflow.dag.needrun_jobs() for path in job.output}

    def tell(self, listener: Listener) -> None:
        logging.getLogger("snakemake.logging").addHandler(_Events(listener))

    def restore_cores(self) -> None:
        """The default profile's `cores: all` outranks the user's profile, and would cap a cluster's jobs."""
        workflow = self._workflow
        has_profile = os.environ.get("SNAKEMAKE_PROFILE") or any(w.startswith("--prof") for w in sys.argv)
        if "snakemake" not in sys.argv[0] or not (has_profile or workflow.resource_settings.nodes):
            return
        from snakemake.cli import get_argument_parser
        from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

        options = sys.argv[1 : sys.argv.index("--") if "--" in sys.argv else None]
        profiles = [
            name for name in get_argument_parser().parse_args(options).profile or [] if name != "none"
        ]
        own = get_argument_parser(profiles=profiles).parse_args(options)
        remote = (
            own.executor and ExecutorPluginRegistry().get_plugin(own.executor).common_settings.non_local_exec
        )
        if own.cores is not None or remote:
            workflow.resource_settings.cores = workflow.global_resources["_cores"] = own.cores


def without_prefix(path: Path) -> Any:
    """An input that a module's `prefix` leaves as it is."""
    from snakemake.io import local

    return local(str(path))


def ignoring_dates(path: Path) -> Any:
    """A job with this input reruns only if it is forced, lacks an output, or follows a job that runs.

    `ancient` would also stop the last of these, and can keep a stale job further down from being scheduled.
    """
    from snakemake.io import checkpoint_target

    return checkpoint_target(str(path))


def command_line(arguments: list[str]) -> tuple[Any, Callable[[], bool]]:
    """Snakemake's own reading of its options, with their profiles, and the call that carries them out."""
    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception

    def carry_out() -> bool:
        try:
            return bool(args_to_api(options, parser))
        except Exception as error:
            print_exception(error)
            return False

    sys.argv = ["snakemake", *arguments]
    with contextlib.redirect_stderr(io.StringIO()) as said:  # it names the profiles, even with --quiet
        try:
            parser, options = parse_args(None)
        except SystemExit:
            print(said.getvalue(), end="", file=sys.__stderr__)
            raise
        except Exception as error:
            raise ConfigError(str(error)) from None
    return options, carry_out


def locks_in(directory: Path) -> Iterator[tuple[list[Path], list[Path]]]:
    """For each run that has locked `directory`, the files of its lock and the outputs that it covers."""
    for lock in (directory / ".snakemake" / "locks").glob("*.output.lock"):
        try:
            outputs = [directory / line for line in lock.read_text().splitlines()]
        except FileNotFoundError:
            continue
        yield [lock, lock.with_name(lock.name.replace("output", "input"))], outputs
