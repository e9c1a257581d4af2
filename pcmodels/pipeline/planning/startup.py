"""From Snakemake's settings to a run: the config as we read it, and the cores that were meant."""

import os
import sys
from collections.abc import Mapping
from typing import Any

from pcmodels.pipeline.planning.config import Config
from pcmodels.pipeline.planning.config_files import read_config
from pcmodels.pipeline.planning.locations import CONFIG_VARIABLE, HOME, show_package_to_jobs
from pcmodels.pipeline.planning.plan import Plan
from pcmodels.pipeline.planning.run import Run

RUNS: list[Run] = []  # of this process, for `pcmodels run` to ask how they went


def merged(base: Mapping[str, Any], update: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in update.items():
        nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if nested else value
    return result


def start_run(workflow: Any, config: Mapping[str, Any]) -> Run:
    """The examples are used only when the user gives no config of their own."""
    files, given = list(workflow.overwrite_configfiles), _reread(config, workflow.config_settings)
    own_file = os.environ.get(CONFIG_VARIABLE)
    if own_file is None and not files and not given.keys() & {"datasets", "analyses", "simulations"}:
        own_file = str(HOME / "config" / "config.yaml")
    if own_file is not None:
        files, given = [*files, own_file], merged(read_config(own_file), given)
    plan = Plan(Config.checked(given), files)
    # Jobs must run the very code that was fingerprinted, whatever is on the PATH or in the working directory.
    os.environ["PCMODELS_PYTHON"] = sys.executable
    show_package_to_jobs()
    if workflow.is_main_process:
        _restore_cores(workflow)
    RUNS.append(Run(plan, plans_jobs=workflow.is_main_process))
    return RUNS[-1]


def _reread(config: Mapping[str, Any], settings: Any) -> dict[str, Any]:
    """Snakemake reads 010 as 8 and no as false, and lets a repeated key pass."""
    contents = [read_config(path) for path in settings.configfiles]
    # A workflow that has this one as a module passes a config of its own, and a template has been filled in.
    if config != settings.overwrite_config or any("__use_yte__" in content for content in contents):
        return dict(config)
    given: dict[str, Any] = {}
    for content in (*contents, settings.config or {}):
        given = merged(given, content)
    return given


def _restore_cores(workflow: Any) -> None:
    """The default profile's `cores: all` outranks the user's profile, and would cap a cluster's jobs."""
    has_profile = os.environ.get("SNAKEMAKE_PROFILE") or any(word.startswith("--prof") for word in sys.argv)
    if "snakemake" not in sys.argv[0] or not (has_profile or workflow.resource_settings.nodes):
        return
    from snakemake.cli import get_argument_parser
    from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

    options = sys.argv[1 : sys.argv.index("--") if "--" in sys.argv else None]
    profiles = [name for name in get_argument_parser().parse_args(options).profile or [] if name != "none"]
    own = get_argument_parser(profiles=profiles).parse_args(options)
    remote = own.executor and ExecutorPluginRegistry().get_plugin(own.executor).common_settings.non_local_exec
    if own.cores is not None or remote:
        workflow.resource_settings.cores = workflow.global_resources["_cores"] = own.cores
