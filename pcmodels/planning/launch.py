"""The Snakemake command behind `pcmodels run`."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

from pcmodels.errors import DataError
from pcmodels.planning.fingerprints import PACKAGE
from pcmodels.planning.locations import CONFIG_VARIABLE, HOME
from pcmodels.planning.locks import clear_after_dead_run


def snakemake_command(path: Path, config: dict[str, Any], options: list[str]) -> list[str]:
    """Also clears what a killed run left behind. Raises if a live run has the same results folder."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--directory", "-d", default=".")
    parser.add_argument("--config", "-C", nargs="*", default=[])
    parser.add_argument("--profile")
    parser.add_argument("--dry-run", "--dryrun", "-n", action="store_true")
    given, _ = parser.parse_known_args(options)
    overrides = dict(item.partition("=")[::2] for item in given.config)
    results = Path(str(overrides.get("results", config.get("results", "results")))).expanduser()
    if not given.dry_run and not clear_after_dead_run(Path(given.directory), results):
        raise DataError(
            f"Another run is still writing to {results}, and holds its lock. Wait for it to end, or stop it."
        )
    bundled = HOME / "profiles" / str(given.profile).removeprefix("profiles/")
    if given.profile and not Path(given.profile).exists() and bundled.is_dir():
        options = [
            option.replace(given.profile, str(bundled)) if option.split("=")[-1] == given.profile else option
            for option in options
        ]
    if given.profile and Path(given.profile).name == "slurm":
        options = [
            "--workflow-profile",
            "none",
            *options,
        ]  # which would cap the cluster at this machine's cores
    # Snakemake's own reader takes only UTF-8, so the Snakefile is told where to read the config.
    os.environ[CONFIG_VARIABLE] = str(path.resolve())
    os.environ["PYTHONPATH"] = os.pathsep.join(
        filter(None, [str(PACKAGE.parent), os.environ.get("PYTHONPATH")])
    )
    return [sys.executable, "-P", "-m", "snakemake", *options, "--snakefile", str(HOME / "Snakefile")]
