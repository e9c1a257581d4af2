import hashlib
import http.server
import io
import threading

import pytest

import pcmodels as pcm
from pcmodels.pipeline.steps import download
from pcmodels.pipeline.steps.job import Job

BODY = b"id,t\n" + b"1,2\n" * 1000


@pytest.mark.parametrize(
    ("answers", "error"),
    [
        ([503, "short", 200], None),
        (["short"] * 4, "cut short after 100 of 4,005 bytes"),
        ([503] * 4, "503.*in each of 4 tries"),
        ([404], "404"),
    ],
)
def test_only_passing_failures_are_retried(answers, error, tmp_path, monkeypatch):
    monkeypatch.setattr(download, "WAITS", (0, 0, 0))
    remaining, target = list(answers), tmp_path / "data.csv"

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            answer = remaining.pop(0)
            self.send_response(200 if answer == "short" else answer)
            self.send_header("Content-Length", str(len(BODY)))
            self.end_headers()
            self.wfile.write(BODY[:100] if answer == "short" else BODY)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        settings = {
            "url": f"http://127.0.0.1:{server.server_port}/",
            "sha256": hashlib.sha256(BODY).hexdigest(),
        }
        job = Job(settings, {}, {"file": [target]}, io.StringIO(), {})
        try:
            if error is None:
                download.download(job)
            else:
                with pytest.raises(pcm.DataError, match=error):
                    download.download(job)
        finally:
            server.shutdown()
    assert not remaining
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [BODY] * (error is None)
