"""The routes of the page."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from flask import Blueprint, Flask, Response, abort, request, send_file, send_from_directory
from werkzeug.exceptions import HTTPException

from pepcast import conf, report
from pepcast._commands import COMMANDS
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_SETTINGS_BYTES
from pepcast.ui.form import read_form
from pepcast.ui.guard import FILE_POLICY, Guard
from pepcast.ui.jobs import JobQueue
from pepcast.ui.workspace import Workspace

_ASSETS = Path(__file__).parent / "assets"


def create_app(workspace: Workspace, queue: JobQueue, guard: Guard) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = MAX_SETTINGS_BYTES
    guard.protect(app)
    for routes in (_page_routes(), _folder_routes(workspace), _job_routes(workspace, queue)):
        app.register_blueprint(routes, url_prefix=f"/{guard.token}")
    for kind in (InputError, OSError, HTTPException):
        app.register_error_handler(kind, _refusal)
    return app


def _page_routes() -> Blueprint:
    routes = Blueprint("page", __name__)

    @routes.get("/", defaults={"name": "index.html"})
    @routes.get("/assets/<name>")
    def asset(name: str) -> Response:
        return send_from_directory(_ASSETS, name)

    @routes.get("/theme.css")
    def theme() -> Response:
        return send_file(Path(report.__file__).parent / "assets" / "theme.css")

    @routes.get("/settings")
    def settings_reference() -> Response:
        folder = Path(conf.__file__).parent
        sections = {path.stem: path for path in sorted(folder.glob("*.yaml"))}
        sections |= {"model": folder / "model/compact.yaml"}
        sections |= {"executor": folder / "executor/local.yaml"}
        parts = [sections.pop("config").read_text("utf-8").partition("\n\n")[2]]
        for name, path in sections.items():
            parts.append(f"===== {name}.KEY=VALUE =====\n{path.read_text('utf-8')}")
        return Response("\n".join(parts), mimetype="text/plain")

    return routes


def _folder_routes(workspace: Workspace) -> Blueprint:
    routes = Blueprint("folder", __name__)

    @routes.get("/api/listing")
    def listing() -> list[dict[str, Any]]:
        return workspace.listing(request.args.get("folder", ""))

    @routes.get("/files/<path:name>")
    def file(name: str) -> Response:
        path = workspace.resolve(name)
        if not path.is_file():
            abort(404, f"{name}: no such file.")
        response = send_file(path, as_attachment=path.suffix not in (".html", ".json"))
        response.headers["Content-Security-Policy"] = FILE_POLICY
        return response

    return routes


def _job_routes(workspace: Workspace, queue: JobQueue) -> Blueprint:
    routes = Blueprint("jobs", __name__)

    @routes.get("/api/commands")
    def commands() -> dict[str, Any]:
        return {"folder": str(workspace.root), "commands": [asdict(each) for each in COMMANDS]}

    @routes.post("/api/command-line")
    def command_line() -> dict[str, str]:
        return {"command_line": read_form(request.json).command_line()}

    @routes.get("/api/jobs")
    def jobs() -> list[dict[str, Any]]:
        described = [job.describe() for job in queue.jobs]
        for job in described:
            if job["report"]:
                job["report"] = workspace.relative(job["report"])
        return described

    @routes.post("/api/jobs")
    def start() -> list[dict[str, Any]]:
        form = read_form(request.json)
        form.check(workspace)
        queue.add(form)
        return jobs()

    @routes.post("/api/jobs/<int:number>/cancel")
    def cancel(number: int) -> list[dict[str, Any]]:
        if number >= len(queue.jobs):
            abort(404, "There is no such job.")
        queue.jobs[number].cancel()
        return jobs()

    return routes


def _refusal(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return Response(error.description, error.code, mimetype="text/plain")
    return Response(str(error).encode(errors="replace"), 400, mimetype="text/plain")
