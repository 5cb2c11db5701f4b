"""The routes of the page."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from flask import Blueprint, Flask, Response, abort, request, send_file, send_from_directory
from werkzeug.exceptions import HTTPException

from pepcast import report
from pepcast._commands import COMMANDS
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_SETTINGS_BYTES
from pepcast.runtime.outputs.record import REPORT
from pepcast.ui.form import read_form
from pepcast.ui.guard import FILE_POLICY, Guard
from pepcast.ui.job_queue import JobQueue
from pepcast.ui.jobs import Job
from pepcast.ui.settings import common_fields, reference, reference_text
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
        return Response(reference_text(), mimetype="text/plain")

    @routes.get("/api/settings")
    def settings() -> list[dict[str, str]]:
        return reference()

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
        if path.name == REPORT and (protein := request.args.get("protein")):
            # Loads pandas, which the page needs for nothing else.
            from pepcast.report.page import protein_page

            workspace.check_input(workspace.relative(str(path.parent)))
            page = protein_page(path.parent, protein).encode(errors="replace")
            response = Response(page, mimetype="text/html")
        else:
            response = send_file(path, as_attachment=path.suffix not in (".html", ".json"))
        response.headers["Content-Security-Policy"] = FILE_POLICY
        return response

    return routes


def _job_routes(workspace: Workspace, queue: JobQueue) -> Blueprint:
    routes = Blueprint("jobs", __name__)

    @routes.get("/api/commands")
    def commands() -> dict[str, Any]:
        described = [
            asdict(each) | {"settings": list(map(asdict, common_fields(each.name)))}
            for each in COMMANDS
        ]
        return {"folder": str(workspace.root), "commands": described}

    @routes.post("/api/command-line")
    def command_line() -> dict[str, str]:
        return {"command_line": read_form(request.json).command_line()}

    @routes.get("/api/jobs")
    def jobs() -> list[dict[str, Any]]:
        return [job.describe() for job in queue.jobs]

    @routes.post("/api/check")
    def check() -> dict[str, str | None]:
        form = read_form(request.json)
        form.check(workspace)
        return {"question": queue.question(form)}

    @routes.post("/api/jobs")
    def start() -> list[dict[str, Any]]:
        form = read_form(request.json)
        form.check(workspace)
        queue.add(form)
        return jobs()

    @routes.post("/api/jobs/<int:number>/cancel")
    def cancel(number: int) -> list[dict[str, Any]]:
        queue.cancel(numbered(number))
        return jobs()

    @routes.post("/api/jobs/<int:number>/release")
    def release(number: int) -> list[dict[str, Any]]:
        queue.release(numbered(number))
        return jobs()

    def numbered(number: int) -> Job:
        if number >= len(queue.jobs):
            abort(404, "There is no such job.")
        return queue.jobs[number]

    return routes


def _refusal(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return Response(error.description, error.code, mimetype="text/plain")
    return Response(str(error).encode(errors="replace"), 400, mimetype="text/plain")
