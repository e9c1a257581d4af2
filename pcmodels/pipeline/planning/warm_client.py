"""Jobs that start with their libraries loaded.

A small analysis is over a dozen jobs, each of which would spend most of its time on imports. So a local run keeps
one process that has made them, and each job hands its work to a fork of it. Failing that, a job does its own work.
"""

import json
import os
import socket
import sys

VARIABLE = "PCMODELS_WARM"  # the socket's path, after the id of the session that may use it


def hand_over(function: str, order: str, log: str) -> int | None:
    """The job's exit status, or None if there is nobody to hand it to."""
    session, _, path = os.environ.get(VARIABLE, "").partition(":")
    if session != str(os.getsid(0)):  # a scheduler's job must stay within its allocation
        return None
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(path)
            socket.send_fds(connection, [b"."], [sys.stdout.fileno(), sys.stderr.fileno()])
            connection.sendall(
                json.dumps([function, order, log, os.getcwd(), dict(os.environ)]).encode() + b"\n"
            )
            started = connection.recv(1)
        except OSError:
            return None
        return int(connection.recv(1) != b"0") if started else None
