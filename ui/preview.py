"""What a form would run as it stands, for its fields to show."""

from contextlib import suppress
from typing import Any

from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import load_settings
from pepcast.ui.catalogue import CONFIG, OTHER_SETTINGS
from pepcast.ui.checks import SET_TWICE, set_twice
from pepcast.ui.form import Form
from pepcast.ui.settings import spelled

_PRESET = "preset"
_SOURCES = {
    _PRESET: "the preset",
    OTHER_SETTINGS.name: "the other settings",
    CONFIG.name: "the settings file",
}


def preview(form: Form) -> dict[str, Any]:
    """For each field that applies: what runs `if_blank`, a `note`, and a corrected `value`."""
    fields: dict[str, dict[str, str]] = {name: {} for name in form.fields}
    # A setting that is half typed is no fault yet.
    with suppress(InputError):
        fields |= _settings(form)
    for name in set_twice(form):
        fields[name]["note"] = SET_TWICE
    if form.output and form.extensions and form.output != form.typed["output"]:
        fields["output"]["value"] = form.output
    return {"command_line": form.command_line(), "fields": fields}


def _settings(form: Form) -> dict[str, dict[str, str]]:
    keys = [name for name, field in form.fields.items() if field.is_setting and name != _PRESET]
    usual, inherited = load_settings(), form.settings(without=keys)
    sources = [words for name, words in _SOURCES.items() if form.values.get(name)]
    fields = {
        key: {"if_blank": spelled(inherited, key) or form.fields[key].if_unset} for key in keys
    }
    for key, field in fields.items():
        if spelled(inherited, key) != spelled(usual, key):
            source = (
                _SOURCES[OTHER_SETTINGS.name]
                if key in form.other_settings
                else " or ".join(sources)
            )
            opening = f"In place of {field['if_blank']}, from" if form.values[key] else "From"
            field["note"] = f"{opening} {source}."
    if _PRESET in form.fields:
        fields[_PRESET] = {"if_blank": form.other_settings.get(_PRESET, "").strip("[]") or "none"}
    return fields
