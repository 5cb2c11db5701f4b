"""Read `key=value` as Hydra does, and also as people type and paste it."""

import re
import shlex
from collections.abc import Iterator, Sequence

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from pepcast.runtime.errors import InputError

_KEY_AND_VALUE = re.compile(r"([+~]{0,2}[A-Za-z_][\w.]*)\s*=\s*(.*)", re.DOTALL)
# Word processors and web pages curl quotes.
_STRAIGHT_QUOTES = str.maketrans("‘’“”", "''\"\"")


def parse_overrides(texts: Sequence[str]) -> list[Override]:
    """A text may keep its quotes for the shell, and may be a whole line of settings."""
    return [override for text in texts for override in _overrides(text)]


def _overrides(text: str) -> list[Override]:
    if (override := _parsed(text)) is not None:
        return [override]
    overrides = []
    for word in _words(text):
        override = _parsed(word) or _parsed(_with_quoted_value(word))
        if override is None:
            raise InputError(
                f"Cannot read the setting {text[:200]!r}. Write key=value or key=[a,b], "
                "and close every bracket and quote."
            )
        overrides.append(override)
    return overrides


def _parsed(text: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(text)
    except (HydraException, RecursionError):
        return None


def _words(text: str) -> list[str]:
    """Split as a shell would, if that gives nothing but settings."""
    lexer = shlex.shlex(text.translate(_STRAIGHT_QUOTES), posix=True)
    # A backslash belongs to a Windows path, or continues the line.
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""
    try:
        words = [word for word in lexer if word != "\\"]
    except ValueError:
        return [text]
    return words if words and all(map(_KEY_AND_VALUE.fullmatch, words)) else [text]


def _with_quoted_value(word: str) -> str:
    """Hydra's grammar has no room for `Dimethyl:2H(4)@K` or `Gln->pyro-Glu` outside quotes."""
    match = _KEY_AND_VALUE.fullmatch(word.strip())
    try:
        return word if match is None else f"{match[1]}={_quoted(match[2])}"
    except (ValueError, RecursionError):
        return word


def _quoted(value: str) -> str:
    items = list(_items(value))
    if len(items) > 1:
        return ",".join(map(_quoted, items))
    value = items[0]
    if value.startswith("[") and value.endswith("]"):
        return f"[{_quoted(value[1:-1])}]"
    if _parsed(f"key={value}") is not None:
        return value
    return QuotedString(value, Quote.single).with_quotes()


def _items(value: str) -> Iterator[str]:
    """Split at the commas outside brackets; ValueError if the brackets do not match."""
    depth = start = 0
    for index, character in enumerate(value):
        depth += (character in "[(") - (character in "])")
        if depth < 0:
            raise ValueError
        if character == "," and depth == 0:
            yield value[start:index].strip()
            start = index + 1
    if depth:
        raise ValueError
    yield value[start:].strip()
