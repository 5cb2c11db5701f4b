"""Put a job's messages in the words of its form: labels in place of flags and keys."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pepcast.runtime.errors import InputError
from pepcast.ui.catalogue import OTHER_SETTINGS
from pepcast.ui.form import Form
from pepcast.ui.settings import reference

# A whole command in backticks is advice for a terminal, and stays.
_FLAG_OR_KEY = re.compile(
    r"`pepcast [^`]*`|(?<![^\s(`])(?P<name>--?[a-z-]+|[a-z][\w.]*\w)"
    r"(?:=(?P<value>\[[^]]*]|[^\s,:;)]*[^\s,.:;)]))?(?![\w/-]|\.\w)"
)
_PLAINER = {
    r"^Settings?:? (?=\S+[= ])": "",
    r"Value '.*' of type '.*' could not be converted to Float": "give a number",
    r"Value '.*' of type '.*' could not be converted to Integer": "give whole numbers",
    r", or sweep with `train --multirun`": "",
    r", and the order of the arguments": "",
    r" after -o\b": " under -o",
}


class Refusal(InputError):
    """`fields` names those that the page should mark."""

    def __init__(self, message: str, fields: Sequence[str]) -> None:
        super().__init__(message)
        self.fields = list(fields)


@contextmanager
def blaming(form: Form, name: str | None = None) -> Iterator[None]:
    """Make a fault in the block one of the field `name`, or of those that its message names."""
    try:
        yield
    except Refusal:
        raise
    except InputError as error:
        message, named = in_the_pages_words(form, str(error)), fields_named(form, str(error))
        name = next(_quoted_fields(form, message), name)
        if name in form.fields:
            label = f"“{form.fields[name].label}”"
            message, named = message if label in message else f"{label}: {message}", [name]
        raise Refusal(message, named) from None


def in_the_pages_words(form: Form, message: str) -> str:
    def label(found: re.Match[str]) -> str:
        name = _field_meant(form, found)
        if name is None or name == OTHER_SETTINGS.name:
            if name and found["name"] not in form.other_settings:
                hints.add(f" Settings without a field go under “{OTHER_SETTINGS.label}”.")
            return found[0]
        value = f" = {found['value']}" if found["value"] else ""
        return f"“{form.fields[name].label}”{value}"

    hints: set[str] = set()
    message = message.replace(f"{form.workspace.root}{os.sep}", "")
    for file in form.pasted:
        message = message.replace(file, "--proteins")
    for pattern, plainer in _PLAINER.items():
        message = re.sub(pattern, plainer, message)
    return _FLAG_OR_KEY.sub(label, message) + "".join(hints)


def fields_named(form: Form, message: str) -> list[str]:
    """Those whose flag or key is in the message, and those that hold a file that it names."""
    message = message.replace(f"{form.workspace.root}{os.sep}", "")
    named = [_field_meant(form, found) for found in _FLAG_OR_KEY.finditer(message)]
    for name, field in form.fields.items():
        files = form.values[name] if field.holds in ("input", "output") else []
        if any(re.match(rf"(error: )?{re.escape(file)}[:, /]", message) for file in files):
            named.insert(0, name)
    return list(dict.fromkeys(filter(None, [*_quoted_fields(form, message), *named])))


def _quoted_fields(form: Form, message: str) -> Iterator[str]:
    """Those whose text a design's reader quotes."""
    for name, field in form.fields.items():
        for value in form.values[name] if field.holds == "text" else []:
            if any(f"{word} {value!r}" in message for word in ("control", "contrast", "no column")):
                yield name


def _field_meant(form: Form, found: re.Match[str]) -> str | None:
    word = found["name"] or ""
    if word.startswith("-"):
        return next((name for name, field in form.fields.items() if field.flag == word), None)
    # Without a dot or a value, "preset" and "seed" are plain words.
    if not (found["value"] or re.search("[._]", word)):
        return None
    if word in form.fields and form.fields[word].is_setting and word not in form.other_settings:
        return word
    is_key = word in form.other_settings or any(each["key"] == word for each in reference())
    return OTHER_SETTINGS.name if is_key and OTHER_SETTINGS.name in form.fields else None
