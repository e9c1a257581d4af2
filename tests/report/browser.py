"""Opening a page in headless Chromium, through its DevTools protocol on loopback."""

import json
import os
import shutil
import subprocess
import time
import urllib.request
from contextlib import closing, contextmanager

import pytest
import websocket

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update "
    "--disable-sync --remote-debugging-port=0 --window-size=1280,800"
)


class Page:
    def __init__(self, socket):
        self.socket, self.events, self.sent = socket, [], 0

    def receive(self):
        message = json.loads(self.socket.recv())
        if "method" in message:
            self.events.append(message)
        return message

    def call(self, method, **parameters):
        self.sent += 1
        self.socket.send(json.dumps({"id": self.sent, "method": method, "params": parameters}))
        while (message := self.receive()).get("id") != self.sent:
            pass
        return message["result"]

    def evaluate(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"]

    def seen(self, *methods):
        return [event["params"] for event in self.events if event["method"] in methods]


@contextmanager
def opened(path, profile):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs Chromium")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    arguments = [
        program,
        *FLAGS.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        *as_root,
        f"--user-data-dir={profile}",
        "about:blank",
    ]
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            with closing(
                websocket.create_connection(
                    _page_address(profile), suppress_origin=True, timeout=120, http_no_proxy=["127.0.0.1"]
                )
            ) as socket:
                page = Page(socket)
                for domain in ("Page", "Network", "Log", "Runtime"):
                    page.call(f"{domain}.enable")
                page.call("Page.navigate", url=path.as_uri())
                while page.evaluate("location.protocol + document.readyState") != "file:complete":
                    time.sleep(0.05)
                yield page
        finally:
            process.terminate()


def _page_address(profile):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(1200):
        ports = (
            (profile / "DevToolsActivePort").read_text().split()
            if (profile / "DevToolsActivePort").exists()
            else []
        )
        if ports:
            with direct.open(f"http://127.0.0.1:{ports[0]}/json") as response:
                for target in json.load(response):
                    if target["type"] == "page":
                        return target["webSocketDebuggerUrl"]
        time.sleep(0.1)
    pytest.fail("Chromium did not start")
