"""The routes of the page."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from flask import Blueprint, Flask, Response, abort, request, send_file, send_from_directory
from werkzeug.exceptions import HTTPException

from pepcast import report
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_SETTINGS_BYTES
from pepcast.runtime.outputs.record import REPORT
from pepcast.ui.catalogue import LAYOUTS
from pepcast.ui.checks import check_form
from pepcast.ui.design_grid import with_channels, with_pasted
from pepcast.ui.design_runs import Runs
from pepcast.ui.designs import judge_design, open_design, save_design
from pepcast.ui.form import Form, read_form
from pepcast.ui.guard import FILE_POLICY, Guard
from pepcast.ui.job_queue import JobQueue
from pepcast.ui.jobs import QueuedJob
from pepcast.ui.preview import preview
from pepcast.ui.settings import reference
from pepcast.ui.wording import Refusal, blaming
from pepcast.ui.workspace import Workspace

_ASSETS = Path(__file__).parent / "assets"


def create_app(workspace: Workspace, queue: JobQueue, guard: Guard) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = MAX_SETTINGS_BYTES
    guard.protect(app)
    of_jobs = _job_routes(workspace, queue), _design_routes(workspace, queue)
    for routes in (_page_routes(), _folder_routes(workspace), *of_jobs):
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
            # Only here, as it is slow to load.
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

    @routes.get("/api/forms")
    def forms() -> dict[str, Any]:
        def without_rules(items: list[tuple[str, Any]]) -> dict[str, Any]:
            return {name: value for name, value in items if not callable(value)}

        layouts = [asdict(layout, dict_factory=without_rules) for layout in LAYOUTS.values()]
        return {"folder": str(workspace.root), "forms": layouts}

    @routes.post("/api/preview")
    def shown() -> dict[str, Any]:
        return preview(read_form(request.json, workspace))

    @routes.get("/api/jobs")
    def jobs() -> list[dict[str, Any]]:
        return [job.describe() for job in queue.jobs]

    @routes.post("/api/check")
    def check() -> dict[str, str | None]:
        return {"question": queue.question(checked_form())}

    @routes.post("/api/jobs")
    def start() -> list[dict[str, Any]]:
        queue.add(checked_form())
        return jobs()

    @routes.post("/api/jobs/<int:number>/cancel")
    def cancel(number: int) -> list[dict[str, Any]]:
        queue.cancel(numbered(number))
        return jobs()

    @routes.post("/api/jobs/<int:number>/release")
    def release(number: int) -> list[dict[str, Any]]:
        queue.release(numbered(number))
        return jobs()

    def checked_form() -> Form:
        form = read_form(request.json, workspace)
        check_form(form, queue.under_way())
        return form

    def numbered(number: int) -> QueuedJob:
        if number >= len(queue.jobs):
            abort(404, "There is no such job.")
        return queue.jobs[number]

    return routes


def _design_routes(workspace: Workspace, queue: JobQueue) -> Blueprint:
    routes = Blueprint("design", __name__)

    @routes.post("/api/design/open")
    def opened() -> dict[str, Any]:
        form = read_form(request.json, workspace)
        with blaming(form):
            return open_design(form, queue.under_way())

    @routes.post("/api/design/paste")
    def pasted() -> list[list[str]]:
        return with_pasted(*sent("grid", "text", "row", "column"))

    @routes.post("/api/design/channels")
    def channels() -> list[list[str]]:
        return with_channels(*sent("grid", "channels"))

    @routes.post("/api/design/check")
    def judged() -> dict[str, Any]:
        grid, runs = sent("grid", "runs")
        return judge_design(read_form(request.json, workspace), grid, Runs(**runs))

    @routes.post("/api/design/save")
    def saved() -> dict[str, str]:
        return {"name": save_design(read_form(request.json, workspace), *sent("grid", "name"))}

    def sent(*names: str) -> list[Any]:
        return [request.json[name] for name in names]

    return routes


def _refusal(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return Response(error.description, error.code, mimetype="text/plain")
    marked = {"Faulty-Fields": " ".join(error.fields)} if isinstance(error, Refusal) else None
    return Response(str(error).encode(errors="replace"), 400, marked, mimetype="text/plain")
