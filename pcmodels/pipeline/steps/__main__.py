"""What every rule calls. The job comes as JSON on standard input, and the argument is its log."""

import os
import sys

from pcmodels.pipeline.planning.warm_client import hand_over

if __name__ == "__main__":
    order = sys.stdin.read()
    if (status := hand_over(order, sys.argv[1])) is None:
        from pathlib import Path

        from pcmodels.pipeline.steps.execution import execute

        status = execute(order, Path(sys.argv[1]))
    os._exit(status)  # all files are closed, and unloading numba and pandas would add a third to a small job
