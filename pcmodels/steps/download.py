"""Fetching a data file whose checksum is known."""

import hashlib
import http.client
import urllib.request
from typing import Any

from pcmodels.data.limits import check_size
from pcmodels.errors import DataError
from pcmodels.planning.locations import check_address
from pcmodels.runtime.files import atomic
from pcmodels.steps.job import Job


class _SecureRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *arguments: Any) -> urllib.request.Request | None:
        check_address(arguments[-1])
        return super().redirect_request(*arguments)


def download(job: Job) -> None:
    url, expected = job.settings["url"], job.settings["sha256"].lower()
    check_address(url)
    digest = hashlib.sha256()
    with atomic(job.outputs[0]) as temporary, temporary.open("wb") as file:
        try:
            with urllib.request.build_opener(_SecureRedirects).open(url, timeout=60) as response:
                while block := response.read(2**20):
                    digest.update(block)
                    file.write(block)
                    check_size(url, file.tell())
        except (OSError, http.client.HTTPException) as error:
            raise DataError(
                f"{url} could not be downloaded ({error}). If you have the file, set `local_data` to its folder."
            ) from None
        if digest.hexdigest() != expected:
            raise DataError(
                f"{url} has the SHA-256 {digest.hexdigest()}, not {expected}: it is another file."
            )
