"""Follow what a job writes to stderr: its messages, and its progress bar."""

import codecs
import re
from collections import deque
from typing import Any

_MOST_LINES = 200
_ESCAPE_CODE = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")
# tqdm writes "what:  45%|███  | 9/20 [00:01<00:02, 9it/s]", or "what: 9it [00:01, 9it/s]".
_BAR = re.compile(
    r"(?P<what>.*?): +(?:(?P<percent>\d+)%)?(?:\|.*\| +)?"
    r"(?P<count>\d[\d/?]*)(?:it)? \[\d+:.*\] *"
)
# A bar of long steps names their unit: "2/6 [01:10<02:20, 35.00s/run]".
_STEPS = re.compile(
    r"(?P<done>\d+)/(?P<total>\d+) \[[\d:]+<(?P<left>[\d:?]+), +[\d.?]+(?:s/)?(?P<unit>[a-z]+)"
)


class Transcript:
    def __init__(self) -> None:
        self.lines: deque[str] = deque(maxlen=_MOST_LINES)
        self.progress: dict[str, Any] | None = None
        # Such as "run 3 of 6". It lasts while the bars within a step come and go.
        self.step: dict[str, Any] | None = None
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._unfinished = ""

    def feed(self, chunk: bytes) -> None:
        text = _ESCAPE_CODE.sub("", self._unfinished + self._decoder.decode(chunk))
        *finished, self._unfinished = re.split(r"[\r\n]", text)
        for line in finished:
            if not self._read_bar(line) and line.strip():
                self.lines.append(line.rstrip())
        # A bar stands unfinished until the next one overwrites it.
        self._read_bar(self._unfinished)

    def _read_bar(self, line: str) -> bool:
        bar = _BAR.fullmatch(line)
        if bar and (steps := _STEPS.search(line)) and steps["unit"] != "it":
            self.step, self.progress = _step(steps), None
        elif bar:
            percent = int(bar["percent"]) if bar["percent"] else None
            self.progress = {"text": f"{bar['what']}: {bar['count']}", "percent": percent}
        elif line.isspace():
            self.progress = None
        return bar is not None


def _step(steps: re.Match[str]) -> dict[str, Any] | None:
    done, total = int(steps["done"]), int(steps["total"])
    if done == total or total == 1:
        return None
    text = f"{steps['unit']} {done + 1} of {total}"
    if "?" not in steps["left"]:
        parts = reversed(steps["left"].split(":"))
        seconds = sum(int(part) * 60**power for power, part in enumerate(parts))
        text += f", about {_duration(seconds)} left"
    return {"text": text, "percent": 100 * done // total}


def _duration(seconds: int) -> str:
    if seconds < 90:
        return f"{seconds} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
