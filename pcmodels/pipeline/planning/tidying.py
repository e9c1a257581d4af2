"""Keeping what is out of date from looking current. Only files that the workflow wrote are touched."""

import itertools
import re
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from pcmodels.pipeline.planning.plan import SECTIONS, Plan


def remove_stale(plan: Plan, patterns: Iterable[str], folders: set[Path], current: set[Path]) -> None:
    """The outputs that are not `current`, in `folders` and at the top of the results."""
    for pattern in patterns:
        within = Path(re.sub(r"{\w+(,(\{[^{}]*\}|[^{}])*)?}", "*", pattern)).relative_to(plan.results)
        for path in list(plan.results.glob(str(within))):
            owner = plan.results.joinpath(*path.relative_to(plan.results).parts[:2])
            ours = owner in folders or (path.parent == plan.results and (plan.results / "logs").is_dir())
            if ours and path not in current and not path.name.startswith("."):
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()


def set_aside_removed(plan: Plan) -> None:
    """They may have taken hours, so they are moved and not deleted. A folder is ours if it has logs."""
    inputs = [path.resolve() for path in plan.inputs]
    for section in SECTIONS:
        for logs in list((plan.results / "logs" / section).glob("*/")):
            folder = plan.results / section / logs.name
            if logs.name in plan.names(section) or any(
                path.is_relative_to(folder.resolve()) for path in inputs
            ):
                continue
            names = (f"{logs.name}-{copy}" if copy > 1 else logs.name for copy in itertools.count(1))
            place = next(p for name in names if not (p := plan.results / "removed" / section / name).exists())
            place.parent.mkdir(parents=True, exist_ok=True)
            if folder.is_dir():
                shutil.move(folder, place)
                print(
                    f"{logs.name} is no longer in the config. Its files are now in {place}.", file=sys.stderr
                )
            place.mkdir(exist_ok=True)
            shutil.move(logs, place / "logs")
