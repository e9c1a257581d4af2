"""The Snakemake command behind `pcmodels run`."""

import argparse
import os
import shutil
from pathlib import Path
from typing import Any, NamedTuple

from pcmodels.errors import DataError
from pcmodels.pipeline.planning.locations import CONFIG_VARIABLE, HOME, show_package_to_jobs
from pcmodels.pipeline.planning.locks import clear_after_dead_run

LEAST_FREE_BYTES = 2**22  # below this, Snakemake cannot be trusted to write even its own records


class Launch(NamedTuple):
    arguments: list[str]
    directory: Path
    dry_run: bool


def snakemake_launch(path: Path, config: dict[str, Any], options: list[str]) -> Launch:
    """Also clears what a killed run left behind. Raises if a live run has the same results folder."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--directory", "-d", default=".")
    parser.add_argument("--config", "-C", nargs="*", default=[])
    parser.add_argument("--profile")
    parser.add_argument("--dry-run", "--dryrun", "-n", action="store_true")
    parser.add_argument("--unlock", action="store_true")
    given, _ = parser.parse_known_args(options)
    overrides = dict(item.partition("=")[::2] for item in given.config)
    results = Path(str(overrides.get("results", config.get("results", "results")))).expanduser()
    for folder in (Path(given.directory), Path(given.directory) / results):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if (usage := shutil.disk_usage(existing)).free < LEAST_FREE_BYTES and usage.total:
            raise DataError(
                f"The disk that holds {folder.absolute()} is full. Free some space, and run again."
            )
    if not (given.dry_run or given.unlock):
        clear_after_dead_run(Path(given.directory), results)
    bundled = HOME / "profiles" / str(given.profile).removeprefix("profiles/")
    if given.profile and not Path(given.profile).exists() and bundled.is_dir():
        options = [
            option.replace(given.profile, str(bundled)) if option.split("=")[-1] == given.profile else option
            for option in options
        ]
    # Snakemake's own reader takes only UTF-8, so the Snakefile is told where to read the config.
    os.environ[CONFIG_VARIABLE] = str(path.resolve())
    show_package_to_jobs()
    return Launch([*options, "--snakefile", str(HOME / "Snakefile")], Path(given.directory), given.dry_run)
