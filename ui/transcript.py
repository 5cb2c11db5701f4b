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


class Transcript:
    def __init__(self) -> None:
        self.lines: deque[str] = deque(maxlen=_MOST_LINES)
        self.progress: dict[str, Any] | None = None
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
        if bar := _BAR.fullmatch(line):
            percent = int(bar["percent"]) if bar["percent"] else None
            self.progress = {"text": f"{bar['what']}: {bar['count']}", "percent": percent}
        elif line.isspace():
            self.progress = None
        return bar is not None
