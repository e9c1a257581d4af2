"""Running one step of the workflow, with a log."""

import importlib
import json
import os
import resource
import sys
import time
import traceback
import warnings
from pathlib import Path
from typing import Any, TextIO

from pcmodels.errors import ConfigError, DataError, FitError, FitWarning
from pcmodels.pipeline.planning.locks import mark_alive, mark_finished
from pcmodels.pipeline.planning.provenance import Record, digests
from pcmodels.pipeline.steps.job import Job
from pcmodels.runtime.files import explained


def execute(text: str, log_path: Path) -> int:
    order = json.loads(text)
    os.environ["PCMODELS_THREADS"] = str(order.get("threads", 1))
    limit_library_threads()
    try:
        mark_alive("job", Path(order["results"]))
        log_path.parent.mkdir(parents=True, exist_ok=True)
        with log_path.open("w", buffering=1, encoding="utf-8") as log:
            print("Started", file=log)
            return _run(order, log)
    except OSError as error:  # not even the log can be written
        print(f"Error ({log_path}): {explained(error)}", file=sys.stderr)
        return 1
    finally:
        mark_finished()
        sys.stdout.flush()
        sys.stderr.flush()


def limit_library_threads() -> None:
    for library in ("OPENBLAS", "OMP", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"


def _make(order: dict[str, Any], log: TextIO) -> None:
    module, function = order["step"].split(":")
    inputs, outputs = (
        {name: list(map(Path, paths)) for name, paths in order[key].items()} for key in ("inputs", "outputs")
    )
    results = Path(order["results"])
    read = digests(results, (path for name, paths in inputs.items() for path in paths if name != "downloads"))
    step = getattr(importlib.import_module(f"pcmodels.pipeline.steps.{module}"), function)
    step(Job(order["settings"], inputs, outputs, log, order["hints"]))
    if "record" in order:
        written = digests(results, (path for paths in outputs.values() for path in paths))
        Record(
            **order["record"], inputs=read, outputs=written, log=str(Path(log.name).relative_to(results))
        ).write(results)


def _run(order: dict[str, Any], log: TextIO) -> int:
    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        print(f"Warning: {message}", file=log)
        if issubclass(category, FitWarning):
            print(f"Warning ({log.name}): {message}", file=sys.stderr)

    warnings.showwarning, started = show, time.monotonic()
    try:
        _make(order, log)
    except OSError as error:
        print(f"Error: {explained(error)}", file=log)
    except (ConfigError, DataError, FitError) as error:
        print(f"Error: {error}", file=log)
    except MemoryError:
        print("Error: The job ran out of memory. Allow it more, or use fewer rows or terms.", file=log)
    except Exception:
        print(f"Error: pcmodels has a fault. Please report this:\n{traceback.format_exc()}", file=log)
    else:
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
            20 if sys.platform == "darwin" else 10
        )
        print(f"Finished in {time.monotonic() - started:.1f} s, with at most {megabytes:.0f} MB", file=log)
        return 0
    return 1
