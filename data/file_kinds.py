"""Say what a file is, for the reader that was given the wrong kind."""

from collections.abc import Mapping

import pandas as pd

from pepcast.data.file_format import Kind, format_of
from pepcast.data.tables.programs import program_of
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath


def require_kind(
    source: StrPath | pd.DataFrame,
    accepted: Kind,
    wanted: str,
    advice: Mapping[Kind, str] | None = None,
) -> None:
    """Refuse a file that is plainly of no `accepted` kind; one that cannot be told passes.

    `wanted` names what the reader takes, as in "a FASTA file". `advice` says, for some kinds,
    what to do with such a file instead.
    """
    if isinstance(source, pd.DataFrame) or (found := format_of(source)).kind & accepted:
        return
    program = program_of(source)
    words = found.words if program is None else program.description
    remedies = [text for kind, text in (advice or {}).items() if kind & found.kind]
    remedy = remedies[0] if remedies else "Check the path, and the order of the arguments."
    raise InputError(f"{source}: this is {words}, but {wanted} was wanted. {remedy}")


def advice_on_intensities(source: StrPath | pd.DataFrame) -> str:
    """What to say of another program's result that gave no fragment intensities; else ""."""
    if (program := program_of(source)) is None:
        return ""
    if program.intensity_export:
        return f"It is {program.description}. {program.intensity_export}"
    return f"It is {program.description}, and has no fragments."
