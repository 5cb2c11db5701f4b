"""The pages of today's manual, and the examples of the last release's, by page."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
TODAY = {page.stem: page.read_text("utf-8") for page in sorted(ROOT.glob("docs/*.md"))}
_STORED = (ROOT / "tests/fixtures/manual_0.2.md").read_text("utf-8")
RELEASED = dict(page.split("\n", 1) for page in _STORED.split("\n## ")[1:])


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.M | re.S)
