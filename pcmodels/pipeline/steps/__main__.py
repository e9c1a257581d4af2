"""Run one step of the workflow, with a log. The job comes as JSON on standard input."""

import ctypes
import importlib
import json
import os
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


def main(log_path: Path) -> int:
    order = json.load(sys.stdin)
    _set_up_process(str(order.get("threads", 1)))
    try:
        mark_alive("job", Path(order["results"]))
        log_path.parent.mkdir(parents=True, exist_ok=True)
        with log_path.open("w", buffering=1, encoding="utf-8") as log:
            return _run(order, log)
    except OSError as error:  # not even the log can be written
        print(f"Error ({log_path}): {explained(error)}", file=sys.stderr)
        return 1
    finally:
        mark_finished()


def _set_up_process(threads: str) -> None:
    os.environ["PCMODELS_THREADS"] = threads
    for library in ("OPENBLAS", "OMP", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Keep freed memory for reuse: resampling allocates the same arrays over and over.
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt is not None:
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 2**27)
        mallopt(mmap_threshold, 2**25)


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
        print(f"Finished in {time.monotonic() - started:.1f} s", file=log)
        return 0
    return 1


if __name__ == "__main__":
    status = main(Path(sys.argv[1]))
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)  # all files are closed, and unloading numba and pandas would add a third to a small job
