"""The Snakemake command behind `pcmodels run`."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from pcmodels.errors import DataError
from pcmodels.pipeline.planning.locations import CONFIG_VARIABLE, HOME
from pcmodels.pipeline.planning.locks import clear_after_dead_run
from pcmodels.pipeline.planning.snakemake_internals import command_line
from pcmodels.runtime.files import user_path

LEAST_FREE_BYTES = 2**22  # below this, Snakemake cannot be trusted to write even its own records


class Launch(NamedTuple):
    carry_out: Callable[[], bool]
    directory: Path
    only_looks: bool  # a dry run, or --touch
    quiet: set[str]  # what --quiet hides, such as `all` or `progress`


def snakemake_launch(path: Path, config: dict[str, Any], options: list[str]) -> Launch:
    """Also clears what a killed run left behind. Raises if a live run has the same results folder."""
    # Snakemake's own reader takes only UTF-8, so the Snakefile is told where to read the config.
    os.environ[CONFIG_VARIABLE] = str(path.resolve())
    given, carry_out = command_line(
        ["--snakefile", str(HOME / "Snakefile"), *_with_bundled_profiles(options)]
    )
    directory, overrides = (
        Path(given.directory or "."),
        dict(own.partition("=")[::2] for own in given.config or ()),
    )
    results = user_path(str(overrides.get("results", config.get("results", "results"))))
    for folder in (directory, directory / results):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if (usage := shutil.disk_usage(existing)).free < LEAST_FREE_BYTES and usage.total:
            raise DataError(
                f"The disk that holds {folder.absolute()} is full. Free some space, and run again."
            )
    dry_run = given.dryrun or given.executor == "dryrun"
    if not (dry_run or given.unlock):
        clear_after_dead_run(directory, results)
    quiet = {level.name.lower() for level in given.quiet or ()}
    return Launch(carry_out, directory, dry_run or given.touch, quiet)


def _with_bundled_profiles(options: list[str]) -> list[str]:
    """`--profile slurm` means ours, unless the user has a folder of that name."""

    def resolved(name: str) -> str:
        bundled = HOME / "profiles" / name.removeprefix("profiles/")
        return str(bundled) if name and not Path(name).exists() and bundled.is_dir() else name

    words = [
        word
        for option in options
        for word in (option.split("=", 1) if option.startswith("--profile=") else [option])
    ]
    return [resolved(word) if before == "--profile" else word for before, word in zip(["", *words], words)]
