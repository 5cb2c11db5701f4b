import signal
import time

import pytest

import pepcast
from pepcast.cli.main import main
from pepcast.workflows.jobs import folder_job


def plainly(number):
    signal.raise_signal(number)


def inside_a_library_that_wraps_errors(number):
    try:
        signal.raise_signal(number)
    except BaseException as error:
        raise SystemError("returned a result with an exception set") from error


def where_python_drops_exceptions(number):
    class Finalised:
        def __del__(self):
            signal.raise_signal(number)

    Finalised()
    for _ in range(3000):
        time.sleep(0.01)


def twice(number):
    try:
        signal.raise_signal(number)
    finally:
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    "receive", [plainly, inside_a_library_that_wraps_errors, where_python_drops_exceptions, twice]
)
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_stopped_job_leaves_old_results_whole(
    tmp_path, monkeypatch, capsys, receive, number, status
):
    def job(output, settings):
        with folder_job("demo", output, [], settings) as running:
            (running.folder / "result.tsv").write_text("half")
            receive(number)

    (tmp_path / "result.tsv").write_text("old")
    monkeypatch.setitem(vars(pepcast), "run_demo", job)
    handler = signal.getsignal(number)
    assert main(["demo", "-o", str(tmp_path)]) == status
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"result.tsv": "old"}
    assert capsys.readouterr().err == "Stopped.\n"
    assert signal.getsignal(number) == handler
