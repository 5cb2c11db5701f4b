"""A real `pepcast ui`, with real jobs, used through a real browser."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from tests.chromium import browser_context
from tests.report.folders import search_details, write_experiment, write_folder

pytest.importorskip("flask")
expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = "<img src=x onerror=window.ran=1>"


@pytest.fixture(scope="module")
def context():
    with browser_context() as window:
        yield window


@contextmanager
def serving(folder):
    command = [sys.executable, "-m", "pepcast", "ui", "--no-browser", "--json"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        printed = "".join(process.stdout.readline() for _ in range(3))
        process.address = json.loads(printed)["address"]
        try:
            yield process
        finally:
            process.terminate()


@pytest.fixture
def server(tmp_path):
    with serving(tmp_path) as process:
        yield process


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
    (tmp_path / "my data" / "run.json").touch()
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
    expect(third.get_by_role("status")).not_to_have_text("running")
    expect(third.get_by_role("progressbar")).to_be_hidden()


def test_a_small_screen_answers_asks_before_replacing_and_remembers(context, tmp_path):
    (tmp_path / "p.fasta").write_text(">P1\nMAGICPEPTIDEKELVISLIVESR\n")
    write_folder(tmp_path / "made in a terminal", "search dia", {})
    page = context.new_page()
    page.set_viewport_size({"width": 1366, "height": 657})
    run = page.get_by_role("button", name="Run", exact=True)
    with serving(tmp_path) as server:
        page.goto(f"{server.address}#finetune")
        expect(page.locator("#field-kind")).to_have_value("all")
        expect(run).to_be_in_viewport(ratio=1)
        run.click()
        expect(page.locator("#problem")).to_be_in_viewport(ratio=1)

        page.get_by_role("link", name="Digest", exact=True).click()
        expect(page.locator("h1")).to_have_text("Digest")
        page.get_by_role("textbox", name="Enzyme").fill("lysc")
        page.get_by_role("button", name="All settings").click()
        page.get_by_label("Search the settings").fill("keil hard_cut")
        expect(page.locator("#reference li:visible")).to_have_count(1)
        page.get_by_label("Use digest.method").click()
        expect(page.locator("#field-settings")).to_have_value("digest.method=learned")
        first = run_job(
            page, "Digest", fasta="p.fasta", output="p.tsv", settings="digest.method=rules"
        )
        expect(run).to_be_disabled()
        expect(first.get_by_role("status")).to_be_in_viewport()
        expect(first.get_by_role("status")).to_have_text("done")
        page.reload()
        expect(page.get_by_role("textbox", name="Enzyme")).to_have_value("lysc")

    with serving(tmp_path) as server:
        page.goto(server.address)
        expect(page.locator(".job")).to_have_count(2)
        expect(page.locator(".job").last.get_by_role("link", name="Open report")).to_be_visible()
        expect(first).to_contain_text("rows to p.tsv")
        with page.expect_download() as download:
            first.get_by_role("link", name="Download").click()
        assert "MAGICPEPTIDEK" in download.value.path().read_text()
        first.get_by_role("button", name="Edit").click()
        expect(page.locator("#command-line")).to_contain_text("-o p.tsv digest.enzyme=lysc")
        page.locator("#field-output").fill("half typed")
        for answer, jobs in (("No", 2), ("Yes, run", 3)):
            first.get_by_role("button", name="Run again").click()
            expect(page.locator("#question")).to_contain_text("p.tsv exists. Replace it?")
            page.get_by_role("button", name=answer, exact=True).click()
            expect(page.locator(".job")).to_have_count(jobs)
        expect(first.get_by_role("status")).to_have_text("replaced")
        expect(page.locator("#field-output")).to_have_value("half typed")
        first.get_by_role("button", name="Edit").click()
        page.get_by_role("button", name="Yes, replace").click()
        expect(page.locator("#field-output")).to_have_value("p.tsv")


def test_a_job_is_held_when_the_one_that_makes_its_input_is_cancelled(context, server, tmp_path):
    (tmp_path / "slow").mkdir()
    os.mkfifo(tmp_path / "slow" / "run.json")
    page = context.new_page()
    page.goto(server.address)
    slow = run_job(page, "Redraw a report", folder="slow")
    (tmp_path / "a.mzML").write_text("<mzML/>")
    (tmp_path / "l.tsv").write_text("peptide\tcharge\n")
    search = run_job(page, "Search DIA", runs="a.mzML", library="l.tsv", output="found")
    quant = run_job(page, "Quantify DIA", inputs="found", output="changed")
    report = run_job(page, "Redraw a report", folder="changed")
    for job in (search, slow):
        job.get_by_role("button", name="Cancel").click()
        expect(job.get_by_role("status")).to_have_text("cancelled")
    for job in (quant, report):
        expect(job.get_by_role("status")).to_have_text("held")
    report.get_by_role("button", name="Run anyway").click()
    expect(report.get_by_role("status")).to_have_text("failed")
    expect(quant).to_contain_text("The job that makes found did not finish")


def test_the_fields_show_what_will_run_and_a_fault_is_marked(context, server, tmp_path):
    (tmp_path / "p.fasta").write_text(">P1\nMAGICPEPTIDEKELVISLIVESR\n")
    page = context.new_page()
    page.goto(f"{server.address}#library")
    charges, output = page.get_by_label("Charges"), page.locator("#field-output")
    expect(charges).to_have_attribute("placeholder", "the likely ones")
    page.get_by_label("Preset").select_option("hla")
    expect(charges).to_have_attribute("placeholder", "1, 2, 3")
    output.fill("lib.tsv")
    page.locator("#field-format").select_option("skyline")
    page.locator("#field-inputs").fill("p.fasta")
    expect(output).to_have_value("lib.blib")
    charges.fill("2")
    page.get_by_label("Other settings").fill("library.charges=3")
    expect(page.get_by_text("Keep one of the two")).to_be_visible()
    page.get_by_role("button", name="Run", exact=True).click()
    expect(charges).to_have_attribute("aria-invalid", "true")
    expect(charges).to_be_focused()

    page.get_by_role("link", name="Search DIA").click()
    expect(page.locator("h1")).to_have_text("Search DIA")
    expect(charges).to_be_visible()
    page.locator("#field-library").fill("lib.blib")
    expect(charges).to_be_hidden()

    (tmp_path / "bad.tsv").write_text("no\tlibrary\n")
    failed = run_job(page, "Convert a library", library="bad.tsv", output="l.msp")
    expect(failed.get_by_role("status")).to_have_text("failed")
    failed.get_by_role("button", name="Edit").click()
    expect(page.locator("#field-library")).to_have_attribute("aria-invalid", "true")


def test_a_design_is_made_from_runs_and_one_form_queues_both_jobs(context, server, tmp_path):
    runs = [f"{name}.mzML" for name in ("WT_1", "WT_2", "KO_1", "KO_2")]
    for name in runs:
        (tmp_path / name).write_text("<mzML/>")
    (tmp_path / "l.tsv").write_text("peptide\tcharge\n")
    context.grant_permissions(["clipboard-write"])
    page = context.new_page()
    page.goto(server.address)
    for name, text in {"runs": "\n".join(runs), "library": "l.tsv", "output": "out"}.items():
        page.locator(f"#field-{name}").fill(text)
    page.get_by_role("button", name="Make or edit").click()
    verdict = page.locator("#design-verdict")
    expect(verdict).to_contain_text("KO against WT")
    page.get_by_label("condition, row 3").fill("")
    expect(verdict).to_contain_text("Row 3: the condition is blank")
    page.evaluate("text => navigator.clipboard.writeText(text)", "<b>\r\n<b>\r\n")
    page.keyboard.press("ControlOrMeta+v")
    expect(verdict).to_contain_text("<b> against WT")
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Make or edit").click()
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#field-design")).to_have_value("design.tsv")
    assert (tmp_path / "design.tsv").read_text().endswith("WT_2\tWT\nKO_1\t<b>\nKO_2\t<b>\n")

    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.locator(".job h3")).to_have_text(["Quantify DIA", "Search DIA"])
    page.get_by_role("button", name="Cancel").last.click()
    expect(page.locator(".job").first).to_contain_text("The job that makes out/search did not")


def test_browse_opens_folders_shows_every_tick_and_takes_a_d_as_a_file(context, server, tmp_path):
    (tmp_path / "runs" / "a.d").mkdir(parents=True)
    (tmp_path / "b.mzML").touch()
    page = context.new_page()
    page.goto(server.address)
    page.get_by_label("Browse for Runs").click()
    page.get_by_role("checkbox", name="b.mzML").check()
    page.get_by_text("runs/", exact=True).dblclick()
    expect(page.get_by_role("checkbox", name="a.d")).to_be_visible()
    page.get_by_role("button", name="Tick all files").click()
    expect(page.locator("#picker-ticked button")).to_have_text(["b.mzML ×", "runs/a.d ×"])
    page.get_by_label("Untick b.mzML").click()
    page.get_by_role("button", name="Choose").click()
    expect(page.locator("#field-runs")).to_have_value("runs/a.d")


def test_a_served_report_leads_to_all_of_a_proteins_evidence(
    context, server, tmp_path, monkeypatch
):
    monkeypatch.setattr("pepcast.report.hits.MOST_FURTHER_HITS", 0)
    write_experiment(tmp_path / "found")
    page = context.new_page()
    page.goto(f"{server.address}files/found/report.html")
    expect(page.locator(".hit")).to_have_count(1)
    page.get_by_role("link", name="Show all the evidence").click()
    expect(page.locator(".hit")).to_have_count(3)
    with page.expect_download() as download:
        page.get_by_role("button", name="PNG").first.click()
    assert download.value.path().read_bytes().startswith(b"\x89PNG")
