"""Stream the records of an XML file in bounded memory. Entities are refused.

lxml's `iterparse` would hold a record of any size, and stop at a byte in a foreign encoding.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, TypeAlias

from lxml import etree

from pepcast.data.files import iter_utf8, text_head
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_XML_RECORD_BYTES, MAX_XML_RECORD_TAGS
from pepcast.runtime.outputs.atomic import StrPath

Element: TypeAlias = Any

# Small, so that the tree of one chunk stays in the processor's cache.
_CHUNK_BYTES = 2**16
_PROLOG_PART = re.compile(r"\s*(?:<\?.*?\?>|<!--.*?-->)", re.S)
_ROOT = re.compile(r"\s*<(?:[\w.-]+:)?([\w.-]+)[\s/>]")


def xml_root(path: StrPath) -> str:
    """The name of the root element, or "" for a file that is not XML."""
    head, position = text_head(path), 0
    while part := _PROLOG_PART.match(head, position):
        position = part.end()
    if head[position:].lstrip().startswith("<!DOCTYPE"):
        raise InputError(
            f"{path}: has a DOCTYPE, which can declare XML entities and which no "
            "mass-spectrometry format uses. Check that this is the right file."
        )
    root = _ROOT.match(head, position)
    return root[1] if root else ""


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def iter_records(
    path: StrPath, wanted: Sequence[str], ignored: Sequence[str] = ()
) -> Iterator[Element]:
    """Yield each outermost element with a `wanted` name, which is valid until the next one.

    `ignored` names the other elements that are many, so that they do not count as one record.
    """
    if not xml_root(path):
        raise InputError(f"{path}: not an XML file. Check that this is the right file.")
    parser = etree.XMLPullParser(
        tag=[f"{{*}}{name}" for name in (*wanted, *ignored)],
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        huge_tree=True,
        collect_ids=False,
        remove_blank_text=True,
        remove_comments=True,
        remove_pis=True,
    )
    size = tags = 0
    chunks = iter_utf8(path, _CHUNK_BYTES)
    try:
        # libxml2 takes nothing before the declaration.
        for chunk in chain([next(chunks).lstrip()], chunks):
            size, tags = size + len(chunk), tags + chunk.count(b"<")
            if size > MAX_XML_RECORD_BYTES or tags > MAX_XML_RECORD_TAGS:
                raise InputError(
                    f"{path}: one XML record is over {MAX_XML_RECORD_BYTES >> 20} MB or "
                    f"{MAX_XML_RECORD_TAGS:,} tags. Check that this is the right file."
                )
            parser.feed(chunk)
            records = [record for _, record in parser.read_events() if _is_outermost(record)]
            yield from (record for record in records if local_name(record) in wanted)
            if records:
                _forget_up_to(records.pop(), records)
                size = tags = 0
        parser.close()
    except etree.XMLSyntaxError as error:
        cause = str(error.msg).partition("\n")[0][:120]
        raise InputError(
            f"{path}, line {error.lineno}: the XML is damaged or cut short ({cause}). "
            "Copy or convert the file again."
        ) from None


@contextmanager
def located(path: StrPath, record: Element) -> Iterator[None]:
    """Report a ValueError, met while reading `record`, with its file and line."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        name = record.get("id") or record.get("num") or record.get("spectrum", "")
        raise InputError(
            f"{path}, line {record.sourceline}: {local_name(record)} {name[:80]!r} cannot be read "
            f"({str(error)[:120]}). Convert or export the file again."
        ) from None


def _is_outermost(element: Element) -> bool:
    parent = element.getparent()
    return parent is None or parent.tag != element.tag


def _forget_up_to(last: Element, earlier: list[Element]) -> None:
    """Free what has been read. The parser still needs `last` and its ancestors."""
    # lxml frees at once only the elements that Python no longer refers to.
    earlier.clear()
    last.clear(keep_tail=True)
    for element in (last, *last.iterancestors()):
        while element.getprevious() is not None:
            del element.getparent()[0]
