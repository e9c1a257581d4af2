"""Starting the process that spares local jobs their imports."""

import functools
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from pcmodels.pipeline.planning.warm_client import VARIABLE


def use_warm_server(*, local: bool) -> None:
    if local:
        start_warm_server()
    else:
        os.environ.pop(VARIABLE, None)


@functools.cache
def start_warm_server() -> subprocess.Popen[bytes] | None:
    """It lives as long as this process. Only Linux forks safely once such libraries are loaded."""
    if sys.platform != "linux" or os.environ.get(VARIABLE) == "off":
        return None
    try:
        with socket.socket(socket.AF_UNIX) as listener:
            path = Path(
                tempfile.mkdtemp(prefix="pcmodels-"), "jobs"
            )  # in a folder that only this user can enter
            listener.bind(str(path))
            listener.listen(1024)
            server = subprocess.Popen(
                [sys.executable, "-P", "-m", "pcmodels.pipeline.steps.warm_server", str(listener.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[listener.fileno()],
            )
    except OSError:
        return None
    os.environ[VARIABLE] = f"{os.getsid(0)}:{path}"
    return server
