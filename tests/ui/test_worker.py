import signal
import subprocess
import sys

WATCH = """
import os, stat, time
from pepcast.ui.worker import watch_stdin
watch_stdin()
print(stat.S_ISFIFO(os.fstat(0).st_mode), flush=True)
time.sleep(120)
"""


def test_no_library_finds_the_watched_pipe_on_stdin_and_closing_it_still_stops_the_job():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WATCH], **pipes) as job:
        assert job.stdout.readline().strip() == b"False"
        job.stdin.close()
        assert job.wait() == -signal.SIGTERM
