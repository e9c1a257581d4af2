"""From Snakemake's settings to a run: the config as we read it."""

import functools
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pcmodels.pipeline.planning.config import Config
from pcmodels.pipeline.planning.config_files import read_config
from pcmodels.pipeline.planning.locations import CONFIG_VARIABLE, HOME, show_package_to_jobs
from pcmodels.pipeline.planning.plan import Plan
from pcmodels.pipeline.planning.run import Run, refusing
from pcmodels.pipeline.planning.snakemake_internals import Host

RUNS: list[Run] = []  # of this process, for `pcmodels run` to ask how they went


def merged(base: Mapping[str, Any], update: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in update.items():
        nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if nested else value
    return result


def start_run(workflow: Any, config: Mapping[str, Any], rules: Any) -> Run:
    """Takes the Snakefile's own globals. The examples are used only when the user gives no config."""
    host = Host(workflow)
    files, given = ([], dict(config)) if host.is_module else (host.config_files, _reread(config, host))
    own_file = None if host.is_module else os.environ.get(CONFIG_VARIABLE)
    if own_file is None and not files and not given.keys() & {"datasets", "analyses", "simulations"}:
        own_file = str(HOME / "config" / "config.yaml")
    with refusing():
        if own_file is not None:
            files, given = [*files, Path(own_file)], merged(read_config(own_file), given)
        plan = Plan(Config.checked(given), files, host)
    # Jobs must run the very code that was fingerprinted, whatever is on the PATH or in the working directory.
    os.environ["PCMODELS_PYTHON"] = sys.executable
    show_package_to_jobs()
    if host.plans_jobs and not host.is_module:
        host.restore_cores()
    RUNS.append(Run(plan, host, rules))
    return RUNS[-1]


def _reread(config: Mapping[str, Any], host: Host) -> dict[str, Any]:
    """Snakemake reads 010 as 8 and no as false, and lets a repeated key pass."""
    with refusing():
        contents = [read_config(path) for path in host.config_files]
    # A Snakefile that includes ours may have changed the config, and a template has been filled in.
    if not host.is_command_line_config(config) or any("__use_yte__" in content for content in contents):
        return dict(config)
    return functools.reduce(merged, (*contents, host.config_arguments), {})
