"""The page's routes, called in this process: nothing here opens a socket or runs a job."""

import pandas as pd
import pytest

pytest.importorskip("flask")

from pepcast import load_settings
from pepcast.runtime.settings import settings_as_dict
from pepcast.ui.app import create_app
from pepcast.ui.guard import Guard
from pepcast.ui.workspace import Workspace


class Queue:
    def __init__(self):
        self.jobs, self.forms = [], []

    def under_way(self):
        return []

    def add(self, form):
        self.forms.append(form)


class Site:
    def __init__(self, folder):
        self.guard, self.queue = Guard(), Queue()
        self.client = create_app(Workspace(folder), self.queue, self.guard).test_client()

    def get(self, path, **options):
        return self.client.get(f"/{self.guard.token}/{path}", buffered=True, **options)

    def start(self, command="search dia", headers=None, **fields):
        sound = {"runs": "run.mzML", "library": "run.mzML", "output": "out"}
        form = {"command": command, "fields": sound | fields}
        return self.client.post(f"/{self.guard.token}/api/jobs", json=form, headers=headers)


@pytest.fixture
def site(tmp_path):
    inside = tmp_path / "lab"
    for folder in ("plain", "linking"):
        (inside / folder).mkdir(parents=True)
    (tmp_path / "private.txt").write_text("seed: 1")
    for name in ("run.mzML", "page.html", ".hidden"):
        (inside / name).write_text("ours")
    for link in ("link.txt", "linking/model.json", "table.skipped.tsv"):
        (inside / link).symlink_to(tmp_path / "private.txt")
    return Site(inside)


@pytest.mark.parametrize("prefix", ["", "/wrong", "/é"])
@pytest.mark.parametrize("path", ["/", "/api/jobs", "/files/run.mzML"])
def test_nothing_is_served_without_the_token(site, prefix, path):
    assert site.get(path[1:]).status_code == 200
    assert site.client.get(prefix + path).status_code == 403


def test_the_browsers_ticket_works_once(site):
    ticket = f"/{site.guard.ticket}/"
    assert site.client.get(ticket).location == f"/{site.guard.token}/"
    assert site.client.get(ticket).status_code == 403


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://localhost"}, 200),
        ({"Origin": "http://localhost:9000", "Host": "localhost:9000"}, 200),
        ({"Origin": "http://localhost:9000"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://localhost.example", "Host": "localhost.example"}, 403),
    ],
)
def test_only_the_page_itself_starts_jobs(site, headers, status):
    assert site.start(headers=headers).status_code == status
    assert len(site.queue.forms) == (status == 200)


def test_listings_and_files_stay_inside_the_folder(site):
    names = [entry["name"] for entry in site.get("api/listing").json]
    assert names == ["linking", "plain", "page.html", "run.mzML"]
    for path in ("api/listing?folder=..", "files/../private.txt", "files/link.txt", "files/%00"):
        answer = site.get(path)
        assert (answer.status_code, "outside" in answer.text) == (400, True)


def test_a_page_from_the_folder_is_sandboxed(site):
    policy = site.get("files/page.html").headers["Content-Security-Policy"]
    assert policy.startswith("sandbox")
    assert "allow-same-origin" not in policy


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"runs": "run.mzML\n../private.txt"}, "outside"),
        ({"library": "link.txt"}, "outside"),
        ({"models": "linking"}, "outside"),
        ({"output": "plain/../../out"}, "outside"),
        ({"output": "table"}, "outside"),
        ({"config": "../private.txt"}, "outside"),
        ({"settings": "seed=1 executor.address=../private.txt"}, "outside"),
        ({"settings": "--output=elsewhere"}, "setting"),
        ({"settings": "sed=1"}, "no setting"),
        ({"output": "."}, "Name a file"),
        ({"runs": " "}, "Fill in “Runs”"),
        ({"library": "a\nb"}, "one value"),
        ({"runs": 3}, "Reload"),
        ({"command": "ui"}, "Reload"),
        ({"command": "train", "kind": "--help"}, "choose one of"),
    ],
)
def test_a_form_that_is_incomplete_or_reaches_outside_is_refused(site, fields, cause):
    answer = site.start(**fields)
    assert (answer.status_code, site.queue.forms) == (400, [])
    assert cause in answer.text


def test_the_list_of_settings_is_whole_and_its_defaults_can_be_used(site):
    listed = site.get("api/settings").json
    keys = set(pd.json_normalize(settings_as_dict(load_settings())))
    assert keys - {each["key"] for each in listed} == {"method"}
    assert next(each for each in listed if each["key"] == "seed")["meaning"].startswith(
        "Seeds every"
    )
    load_settings([f"{each['key']}={each['default']}" for each in listed])


def test_a_tilde_is_the_home_folder(site, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "lab"))
    assert site.start(output="~/out").status_code == 200
    assert site.queue.forms[0].output == str(tmp_path / "lab/out")
