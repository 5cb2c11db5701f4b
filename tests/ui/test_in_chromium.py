"""A real `pepcast ui`, with real jobs, used through a real browser."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

from tests.chromium import browser_context
from tests.report.folders import search_details, write_folder

pytest.importorskip("flask")
expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = "<img src=x onerror=window.ran=1>"


@pytest.fixture(scope="module")
def context():
    with browser_context() as window:
        yield window


@pytest.fixture
def server(tmp_path):
    command = [sys.executable, "-m", "pepcast", "ui", "--no-browser", "--json"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        process.address = json.loads("".join(process.stdout.readline() for _ in range(3)))[
            "address"
        ]
        yield process
        process.terminate()


def run_job(page, title, **fields):
    page.get_by_role("link", name=title, exact=True).click()
    expect(page.locator("h1")).to_have_text(title)
    for name, text in fields.items():
        page.locator(f"#field-{name}").fill(text)
    before = page.locator(".job").count()
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.locator(".job")).to_have_count(before + 1)
    return page.locator(".job").nth(-1 - before)


def test_files_are_chosen_jobs_run_and_a_report_opens(context, server, tmp_path):
    (tmp_path / "my data").mkdir()
    (tmp_path / "my data" / f"{MARKUP}.fasta").write_text(">P1\nMAGICPEPTIDEKELVISLIVESR\n")
    (tmp_path / "yaml.py").write_text("raise SystemExit('a file of the folder was imported')")
    write_folder(tmp_path / "found #1", "search dia", search_details()).unlink()
    page = context.new_page()
    page.goto(f"{server.address}#digest")
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.locator("#problem")).to_have_text("Fill in “FASTA”.")

    page.get_by_label("Browse for FASTA").click()
    page.get_by_label("Open my data").click()
    page.get_by_role("checkbox", name=MARKUP).check()
    page.get_by_role("button", name="Choose").click()
    digest = run_job(page, "Digest", output="peptides.tsv", settings="digest.method=rules")
    line = f"pepcast digest 'my data/{MARKUP}.fasta' -o peptides.tsv digest.method=rules"
    expect(page.locator("#command-line")).to_have_text(line)
    failing = run_job(page, "Redraw a report", folder="my data")
    drawing = run_job(page, "Redraw a report", folder="found #1")

    expect(drawing.get_by_role("status")).to_have_text("done")
    assert "rows to peptides.tsv" in digest.inner_text()
    assert "ELVISLIVESR" in (tmp_path / "peptides.tsv").read_text()
    assert "no readable run.json" in failing.locator(".problem").inner_text()
    assert page.evaluate("window.ran") is None
    with context.expect_page() as opened:
        drawing.get_by_role("link", name="Open report").click()
    expect(opened.value.get_by_role("group", name="Peptides")).to_contain_text("1–8 of 60")


def test_jobs_are_cancelled_and_none_outlives_the_page(context, server, tmp_path):
    # Reading a pipe that nobody writes to makes a job that lasts, and costs nothing.
    # The last job has its own, or closing the first one's pipe could end it too.
    for name in ("slow", "slower"):
        (tmp_path / name).mkdir()
        os.mkfifo(tmp_path / name / "run.json")
    page = context.new_page()
    page.goto(server.address)
    first, second, third = (
        run_job(page, "Redraw a report", folder=name) for name in ("slow", "slow", "slower")
    )
    expect(first.get_by_role("progressbar")).to_be_visible()
    expect(second.get_by_role("status")).to_have_text("waiting")
    second.get_by_role("button", name="Cancel").click()
    expect(second.get_by_role("status")).to_have_text("cancelled")
    with (tmp_path / "slow" / "run.json").open("w"):
        first.get_by_role("button", name="Cancel").click()
        expect(first.get_by_role("status")).to_have_text("cancelled")
    assert "Stopped." in first.locator(".log").text_content()

    page.reload()
    expect(third.get_by_role("status")).to_have_text("running")
    process = psutil.Process(server.pid)
    sockets = process.net_connections()
    assert [each.laddr.ip for each in sockets if each.status == "LISTEN"] == ["127.0.0.1"]
    (job,) = process.children()
    server.send_signal(signal.SIGINT)
    assert server.wait(120) == 130
    assert not job.is_running()
    expect(page.locator("#offline")).to_be_visible()
