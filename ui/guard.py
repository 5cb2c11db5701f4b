"""Who may talk to the page, and what a browser may do with its answers."""

import re
import secrets

from flask import Flask, Response, abort, redirect, request
from werkzeug import Response as BaseResponse

# Any port, so that an SSH tunnel works. Another name is another site, even if it leads here.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_PAGE_POLICY = "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'"
# The folder may hold anyone's HTML. Sandboxed, its requests fail the origin check.
FILE_POLICY = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; img-src data:; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'; form-action 'none'"
)


class Guard:
    """The token is the first part of every path: a cookie would go to other ports' servers too."""

    def __init__(self) -> None:
        self.token = secrets.token_urlsafe(24)
        # Other users can read a browser's command line, so it gets a ticket that works once.
        self.ticket = secrets.token_urlsafe(24)

    def protect(self, app: Flask) -> None:
        app.before_request(self._admit)
        app.after_request(_restrict)

    def _admit(self) -> BaseResponse | None:
        if not _OWN_HOST.fullmatch(request.host):
            abort(403, "This page answers only at 127.0.0.1 and localhost.")
        if request.origin not in (None, f"http://{request.host}"):
            abort(403, "Another site may not use this page.")
        given = request.path.split("/")[1].encode()
        if secrets.compare_digest(given, self.ticket.encode()):
            self.ticket = secrets.token_urlsafe(24)
            return redirect(f"/{self.token}/")
        if not secrets.compare_digest(given, self.token.encode()):
            abort(403, "Open the whole address that `pepcast ui` printed.")
        return None


def _restrict(response: Response) -> Response:
    response.headers.setdefault("Content-Security-Policy", _PAGE_POLICY)
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Referrer-Policy"] = "same-origin"
    response.headers["Cache-Control"] = "no-store"
    return response
