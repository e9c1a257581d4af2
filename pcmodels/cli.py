"""The `pcmodels` command."""

import argparse
import gc
import sys
from collections.abc import Sequence
from pathlib import Path

from pcmodels._version import __version__
from pcmodels.errors import ConfigError, DataError, FitError, counted
from pcmodels.runtime.files import explained, write_text


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="pcmodels", description="Regression for studies with informative visits and a terminal event."
    )
    parser.add_argument("--version", action="version", version=f"pcmodels {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="run a config's analyses and write the report")
    run.add_argument(
        "--verbose", action="store_true", help="show Snakemake's own output, in the place of a summary"
    )
    run.add_argument("config")
    run.add_argument("options", nargs="*", help="passed on to Snakemake, such as --cores 4 or -n")
    check = commands.add_parser(
        "check", help="describe a config's data and list their problems, without fitting"
    )
    check.add_argument("config")
    init = commands.add_parser("init", help="write a starter config for a study's files")
    init.add_argument("data", nargs="+", help="the visits or events, and any table of subjects")
    init.add_argument("--id", help="the column of subjects' ids, where the data leave it open")
    init.add_argument("--sheet", help="the sheet of a workbook")
    init.add_argument("-o", "--output", default="config.yaml", help="default: config.yaml; - prints it")
    commands.add_parser("compile", help="compile the numerical kernels now, rather than in the first run")
    own, options = _split(sys.argv[1:] if arguments is None else list(arguments))
    given = parser.parse_args(own)
    try:
        if given.command == "run":
            return _run(given.config, options, given.verbose)
        if given.command == "check":
            return _check(given.config)
        return (
            _init(given.data, given.sheet, given.id, given.output) if given.command == "init" else _compile()
        )
    except (ConfigError, DataError, FitError) as error:
        print(f"Error{' in the config' * isinstance(error, ConfigError)}:\n{error}", file=sys.stderr)
    except MemoryError:
        print(
            "Error: The data do not fit in memory. Export fewer columns, or allow more memory.",
            file=sys.stderr,
        )
    except OSError as error:
        print(f"Error: {explained(error)}", file=sys.stderr)
    return 1


def _split(words: list[str]) -> tuple[list[str], list[str]]:
    """Our arguments, and those after the config of `run`, which go to Snakemake as they were typed."""
    config = next((place for place, word in enumerate(words) if place and not word.startswith("-")), None)
    if words[:1] != ["run"] or config is None:
        return words, []
    rest = words[config + 1 :]
    verbose = [word for word in rest if word == "--verbose"]
    return words[: config + 1] + verbose, [word for word in rest if word != "--verbose"]


def _run(config: str, options: list[str], verbose: bool) -> int:
    """Snakemake runs in this process, so that signals and the exit status are its own."""
    from pcmodels.pipeline.planning.config_files import read_config
    from pcmodels.pipeline.planning.locations import find_config, show_package_to_jobs
    from pcmodels.pipeline.planning.warming import start_warm_server

    path = find_config(config)
    content = read_config(path)
    show_package_to_jobs()
    start_warm_server()  # first, so that its imports run beside Snakemake's
    from pcmodels.pipeline.console.quiet import run_quietly
    from pcmodels.pipeline.planning.launch import snakemake_launch

    launch = snakemake_launch(path, content, options)
    status = int(not launch.carry_out()) if verbose or launch.only_looks else run_quietly(launch)
    gc.freeze()  # spares the exit a second of collecting what Snakemake loaded
    return status


def _check(config: str) -> int:
    from pcmodels.pipeline.planning.config import Config
    from pcmodels.pipeline.planning.config_files import read_config
    from pcmodels.pipeline.planning.locations import find_config
    from pcmodels.pipeline.planning.plan import Plan
    from pcmodels.pipeline.steps.check import check

    path = find_config(config)
    plan = Plan(Config.checked(read_config(path)), [path])
    plan.check_formulas()
    return 0 if check(plan) else 1


def _init(data: list[str], sheet: str | None, id_name: str | None, output: str) -> int:
    from pcmodels.study.starter.config import starter_config

    text, blanks = starter_config(data, sheet, id_name)
    if output == "-":
        print(text, end="")
        return 0
    if Path(output).exists():
        raise DataError(f"{output} exists already, and was left as it is. Name another file with --output.")
    write_text(output, text)
    task = f"read them and fill in {counted(blanks, 'blank')}" if blanks else "read them"
    print(f"Wrote {output}. Its entries are guesses: {task}, then run `pcmodels check {output}`.")
    return 0


def _compile() -> int:
    from pcmodels.pipeline.steps.compile_kernels import compile_kernels

    compile_kernels()
    return 0
