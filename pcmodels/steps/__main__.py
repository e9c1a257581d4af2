"""Run one step of the workflow, with a log."""

import argparse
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
from pcmodels.planning.locks import mark_alive
from pcmodels.steps.job import Job


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m pcmodels.steps", description=__doc__)
    parser.add_argument("job", type=json.loads)
    parser.add_argument("--input", nargs="*", type=Path, default=[])
    parser.add_argument("--output", nargs="+", type=Path, required=True)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--threads", default="1")
    parser.add_argument("--hint", default="")
    arguments = parser.parse_args()
    _set_up_process(arguments.threads)
    arguments.log.parent.mkdir(parents=True, exist_ok=True)
    with arguments.log.open("w", buffering=1, encoding="utf-8") as log:
        return _run(arguments, log)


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
    mark_alive("job")


def _run(arguments: argparse.Namespace, log: TextIO) -> int:
    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        print(f"Warning: {message}", file=log)
        if issubclass(category, FitWarning):
            print(f"Warning ({arguments.log}): {message}", file=sys.stderr)

    warnings.showwarning = show
    started, (module, function) = time.monotonic(), arguments.job["step"].split(":")
    try:
        step = getattr(importlib.import_module(f"pcmodels.steps.{module}"), function)
        step(Job(arguments.job["settings"], arguments.input, arguments.output, log, arguments.hint))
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
    status = main()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)  # all files are closed, and unloading numba and pandas would add a third to a small job
