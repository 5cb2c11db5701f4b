"""The system's Firefox, over WebDriver BiDi: Playwright drives only its own build."""

import json
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count

import pytest

from tests.shared_data import missing

_PATIENCE_SECONDS = 120


class Tab:
    def __init__(self, socket):
        self._socket, self._numbers, self.errors = socket, count(1), []
        self._send("session.new", capabilities={})
        self._send("session.subscribe", events=["log.entryAdded"])
        self._context = self._send("browsingContext.create", type="tab")["context"]

    def open(self, address):
        self._send("browsingContext.navigate", context=self._context, url=address, wait="complete")

    def evaluate(self, expression):
        answer = self._send(
            "script.evaluate",
            expression=f"(async () => JSON.stringify(await ({expression}) ?? null))()",
            target={"context": self._context},
            awaitPromise=True,
            userActivation=True,
        )
        assert answer["type"] == "success", answer
        return json.loads(answer["result"]["value"])

    def _send(self, method, **params):
        number = next(self._numbers)
        self._socket.send(json.dumps({"id": number, "method": method, "params": params}))
        while True:
            message = json.loads(self._socket.recv(_PATIENCE_SECONDS))
            if message.get("method") == "log.entryAdded" and message["params"]["level"] == "error":
                self.errors.append(message["params"]["text"])
            if message.get("id") == number:
                assert message["type"] == "success", message
                return message["result"]


@contextmanager
def firefox_tab(profile):
    """Yield a tab whose script errors fail the test. Downloads land in `profile`."""
    program = next(filter(None, map(shutil.which, ["firefox-esr", "firefox"])), None)
    if program is None:
        missing("needs Firefox on PATH, such as Debian's `firefox-esr` package")
    client = pytest.importorskip("websockets.sync.client")
    preferences = {
        "browser.download.folderList": 2,
        "browser.download.dir": str(profile),
        "browser.download.viewableInternally.enabledTypes": "",
        "network.dns.disabled": True,
    }
    lines = [f"user_pref({json.dumps(k)}, {json.dumps(v)});" for k, v in preferences.items()]
    (profile / "user.js").write_text("\n".join(lines))
    command = [program, "--headless", "--profile", profile, "--remote-debugging-port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as browser:
        try:
            address = next(line.split()[-1] for line in browser.stderr if "ws://" in line)
            with client.connect(f"{address}/session", proxy=None, open_timeout=None) as socket:
                tab = Tab(socket)
                yield tab
                assert tab.errors == []
        finally:
            browser.terminate()
