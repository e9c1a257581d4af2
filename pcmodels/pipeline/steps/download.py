"""Fetching a data file whose checksum is known."""

import http.client
import ssl
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import Any

from pcmodels.errors import DataError
from pcmodels.files.limits import check_size
from pcmodels.pipeline.planning.locations import check_address
from pcmodels.pipeline.steps.job import Job
from pcmodels.runtime.files import atomic, file_digest

WAITS = (1, 2, 4)  # seconds
PASSING_CODES = (408, 429, 500, 502, 503, 504)


class _SecureRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *arguments: Any) -> urllib.request.Request | None:
        check_address(arguments[-1])
        return super().redirect_request(*arguments)


class _PassingError(Exception):
    """A failure that another try may not have."""


def download(job: Job) -> None:
    url, expected = job.settings["url"], job.settings["sha256"].lower()
    check_address(url)
    with atomic(job.output("file")) as temporary:
        for wait in (*WAITS, None):
            try:
                _fetch(url, temporary)
                break
            except _PassingError as error:
                if wait is None:
                    raise _failure(url, f"{error}, in each of {len(WAITS) + 1} tries") from None
                job.note([f"Trying again in {wait} s: {error}"])
                time.sleep(wait)
        if (digest := file_digest(temporary)) != expected:
            raise DataError(
                f"{url} has the SHA-256 {digest}, not {expected}: it is another file, or incomplete."
            )


def _fetch(url: str, path: Path) -> None:
    try:
        with (
            urllib.request.build_opener(_SecureRedirects).open(url, timeout=60) as response,
            path.open("wb") as file,
        ):
            while block := response.read(2**20):
                file.write(block)
                check_size(url, file.tell())
            if response.length:  # what is left of the announced length
                raise _PassingError(
                    f"it was cut short after {file.tell():,} of {file.tell() + response.length:,} bytes"
                )
    except urllib.error.HTTPError as error:
        if error.code in PASSING_CODES:
            raise _PassingError(error) from None
        raise _failure(url, error) from None
    except http.client.IncompleteRead:
        raise _PassingError("it was cut short") from None
    except (ConnectionError, TimeoutError, http.client.HTTPException, ssl.SSLError) as error:
        raise _PassingError(error) from None
    except urllib.error.URLError as error:
        if isinstance(error.reason, ConnectionResetError | TimeoutError):
            raise _PassingError(error.reason) from None
        raise _failure(url, error.reason) from None


def _failure(url: str, reason: object) -> DataError:
    return DataError(
        f"{url} could not be downloaded ({reason}). If you have the file, set `local_data` to its folder."
    )
