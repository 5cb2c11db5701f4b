"""Hand `key=value` to Hydra's parser, with the quotes that it needs and without the shell's."""

import re
from collections.abc import Sequence

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from pepcast.runtime.errors import InputError

# Word processors and web pages curl quotes.
_STRAIGHT_QUOTES = str.maketrans("‘’“”", "''\"\"")
_BETWEEN_OVERRIDES = re.compile(r"""\s[\s\\]*(?=['"]?[\w.]+=)""")
# One value of a list. Hydra has no room for `Dimethyl:2H(4)@K` or `Gln->pyro-Glu` outside quotes.
_ITEM = re.compile(r"[^\s\[\](),](?:[^\[\](),]|\([^()]*\)|\[[^\[\]]*\])*")


def parse_overrides(texts: Sequence[str]) -> list[Override]:
    """A text may keep its quotes for the shell, and may be a whole line of settings."""
    words = (word for text in texts for word in ([text] if _parsed(text) else split_line(text)))
    return list(map(_override, words))


def split_line(text: str) -> list[str]:
    """Split typed or pasted settings, without the quotes and line ends that a shell needs."""
    words = _BETWEEN_OVERRIDES.split(text.translate(_STRAIGHT_QUOTES).strip().rstrip("\\").strip())
    unquoted = (re.sub(r"""^(['"])(.*)\1$""", r"\2", word) for word in words if word)
    return [re.sub(r"""^([\w.]+=)(['"])(\[.*\])\2$""", r"\1\3", word) for word in unquoted]


def _override(word: str) -> Override:
    key, equals, value = word.partition("=")
    if override := _parsed(word) or _parsed(key.strip() + equals + _ITEM.sub(_quoted, value)):
        return override
    raise InputError(
        f"Cannot read the setting {word[:200]!r}. Write key=value or key=[a,b], "
        "and close every bracket and quote."
    )


def _parsed(text: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(text)
    except (HydraException, RecursionError):
        return None


def _quoted(match: re.Match[str]) -> str:
    item = match[0].strip()
    return item if _parsed(f"key={item}") else QuotedString(item, Quote.single).with_quotes()
