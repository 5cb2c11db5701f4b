"""Serve the page on this computer alone, until the program is stopped."""

import logging
import socket
import threading
import webbrowser
from collections.abc import Callable
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

from pepcast.runtime.errors import InputError
from pepcast.ui.job_queue import JobQueue
from pepcast.ui.workspace import Workspace

_LOOPBACK = "127.0.0.1"


def serve(port: int, announce: Callable[[str], None], *, open_browser: bool) -> None:
    """Serve the current folder on `port`, or on a free one for 0. `announce` gets the address."""
    if find_spec("flask") is None:
        raise InputError("`pepcast ui` needs Flask. Install pepcast's `ui` extra.")
    from werkzeug.serving import make_server

    from pepcast.ui.app import create_app
    from pepcast.ui.guard import Guard

    # The log of requests would spell out the token.
    logging.getLogger("werkzeug").disabled = True
    workspace, guard = Workspace(Path.cwd()), Guard()
    with _listen(port) as listener, closing(JobQueue(workspace)) as queue:
        app = create_app(workspace, queue, guard)
        server = make_server(_LOOPBACK, port, app, threaded=True, fd=listener.fileno())
        site = f"http://{_LOOPBACK}:{listener.getsockname()[1]}"
        announce(f"{site}/{guard.token}/")
        if open_browser:
            # Some browsers do not return until they are closed.
            address = f"{site}/{guard.ticket}/"
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        server.serve_forever()


def _listen(port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"There is no port {port}. Give one from 1 to 65535, or leave it out.")
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"Cannot use port {port} ({error.strerror}). Give another --port, or leave it out."
        ) from None
