"""What every rule runs. The arguments are a function and a log, and its job comes as JSON on standard input."""

import os
import sys

from pcmodels.pipeline.planning.warm_client import hand_over

if __name__ == "__main__":
    (function, log), order = sys.argv[1:], sys.stdin.read()
    if (status := hand_over(function, order, log)) is None:
        from pathlib import Path

        from pcmodels.pipeline.steps.execution import execute

        status = execute(function, order, Path(log))
    os._exit(status)  # all files are closed, and unloading numba and pandas would add a third to a small job
