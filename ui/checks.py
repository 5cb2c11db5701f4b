"""Refuse at Run what would otherwise fail only when the job's turn comes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.channels import Channels
from pepcast.data.chemistry.modifications import parse_site_rule
from pepcast.data.file_format import Kind
from pepcast.data.file_kinds import require_kind
from pepcast.data.libraries.write import choose_format
from pepcast.data.proteome.enzymes import enzyme
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import refuse_overwriting
from pepcast.runtime.outputs.folder import find_result
from pepcast.runtime.outputs.record import RUN_RECORD
from pepcast.runtime.settings import settings_as_dict
from pepcast.ui.catalogue import CONFIG, OTHER_SETTINGS, Field
from pepcast.ui.dependencies import makers_of
from pepcast.ui.designs import check_design_file
from pepcast.ui.form import Form, list_items
from pepcast.ui.wording import Refusal, blaming, fields_named
from pepcast.workflows.jobs import files_of_models
from pepcast.workflows.runs import name_runs

SET_TWICE = f"Also set under “{OTHER_SETTINGS.label}”. Keep one of the two."
_KINDS = {
    "fasta": (Kind.FASTA, "a FASTA file"),
    "library": (Kind.LIBRARY | Kind.TABLE, "a library"),
    "peptides": (Kind.TABLE, "a table"),
    "run": (Kind.RUN, "a run"),
    # An MS1 search also takes tables of features.
    "runs": (Kind.RUN | Kind.TABLE, "a run"),
}
_RULE_SETTINGS = (
    *("fixed_modifications", "library.variable_modifications"),
    *("library.heavy_labels", "assay.heavy_labels"),
)
_FILE_SETTINGS = (
    *("digest.protein_list", "digest.expression", "dia.proteins"),
    *("dia.entrapment", "library.entrapment"),
)


def check_form(form: Form, under_way: Sequence[Form]) -> None:
    """An input need not exist yet if one of the jobs `under_way` makes it."""
    for field in form.fields.values():
        _check_filled_in(form, field)
    steps = form.steps()
    if form.output:
        with blaming(form, "output"):
            _check_output(form)
    for number, step in enumerate(steps):
        makers = makers_of(step, [*under_way, *steps[:number]])
        _check_inputs(step, makers, form)
    _check_settings(form)
    if form.value("design"):
        with blaming(form, "design"):
            check_design_file(form, under_way)


def set_twice(form: Form) -> list[str]:
    keys = (name for name, field in form.fields.items() if field.is_setting)
    return [key for key in keys if form.values[key] and key in form.other_settings]


def _check_filled_in(form: Form, field: Field) -> None:
    values, label = form.values[field.name], f"“{field.label}”"
    if field.required and not values:
        raise Refusal(f"Fill in {label}.", [field.name])
    if field.count == "one" and len(values) > 1:
        raise Refusal(f"{label} takes one value. Remove the others.", [field.name])
    if field.choices and not set(values) <= set(field.choices):
        raise Refusal(f"{label}: choose one of {', '.join(field.choices)}.", [field.name])
    if field.name in set_twice(form):
        raise Refusal(f"{label}: {SET_TWICE}", [field.name, OTHER_SETTINGS.name])


def _check_output(form: Form) -> None:
    name, workspace = form.output or "", form.workspace
    workspace.check_output(name)
    output = workspace.resolve(name)
    for path in (output, *output.parents) if form.layout.fills_folder else output.parents:
        if path.is_file():
            raise InputError(f"{path} is a file, and a folder is needed. Choose another name.")
    if not form.layout.fills_folder:
        if output.is_dir():
            raise InputError(f"{name} is a folder. Give the name of a file.")
        refuse_overwriting(output, [workspace.root / each for _, each in form.inputs])
    if "format" in form.fields:
        choose_format(name, form.value("format"))


def _check_inputs(step: Form, makers: Mapping[str, Form], shown: Form) -> None:
    """`shown` is the form on the page, which `step` may be a part of."""
    if step.name.startswith("search"):
        _require_one(shown, "fasta", "library", not_both=True)
        with blaming(shown, "runs"):
            name_runs(step.values["runs"])
    elif step.name == "library":
        _require_one(shown, "inputs", "measured", not_both=False)
    for field, name in step.inputs:
        with blaming(shown, field.name):
            step.workspace.check_input(name)
            if name not in makers and name not in step.pasted:
                _check_file(step, field, name)


def _require_one(form: Form, *names: str, not_both: bool) -> None:
    given = sum(bool(form.values[name]) for name in names)
    if not given or (given > 1 and not_both):
        labels = " or ".join(f"“{form.fields[name].label}”" for name in names)
        raise Refusal(f"Fill in {labels}{', not both' if given else ''}.", names)


def _check_file(step: Form, field: Field, name: str) -> None:
    path = step.workspace.resolve(name)
    if not path.exists():
        raise InputError(f"{name}: no such file, and no job in the list makes it. Check the path.")
    if not (path.is_file() or path.is_dir()):
        raise InputError(f"{name} is a pipe or a device. Save it as a file.")
    if field.name in _KINDS:
        require_kind(path, *_KINDS[field.name])
    elif field.name == "models" and not files_of_models(path):
        raise InputError(f"{name}: no model here. Give the output of Train or Fine-tune.")
    elif field.name == "folder" and not (path / RUN_RECORD).exists():
        raise InputError(f"{name}: no {RUN_RECORD} here. Give a folder that pepcast has written.")
    elif field.name == "inputs" and step.name in ("quant dia", "quant ms1") and path.is_dir():
        find_result(path, step.name.replace("quant", "search"))


def _check_settings(form: Form) -> None:
    for key in filter(form.values.get, _RULE_SETTINGS):
        with blaming(form, key):
            _check_rules(list_items(form.typed[key]))
    settings = _loaded_settings(form)
    with blaming(form, _home(form, "digest.enzyme")):
        enzyme(settings.digest.enzyme)
    with blaming(form, _home(form, "library.channels")):
        Channels.of(settings.library.channels, [], [])
    with blaming(form, _free_field(form)):
        _check_rules(rule for key in _RULE_SETTINGS for rule in attrgetter(key)(settings))
        # Some settings name files. Any other text passes, as a relative path would.
        for text in _texts(settings_as_dict(settings)):
            form.workspace.resolve(text)
        for key in _FILE_SETTINGS:
            name = attrgetter(key)(settings)
            if name not in (None, "shuffled") and not form.workspace.resolve(name).exists():
                raise InputError(f"{key}={name}: no such file. Check the path.")


def _loaded_settings(form: Form) -> Settings:
    try:
        return form.settings()
    except InputError as error:
        with blaming(form, None if fields_named(form, str(error)) else _free_field(form)):
            raise


def _home(form: Form, key: str) -> str | None:
    return key if form.values.get(key) else _free_field(form)


def _free_field(form: Form) -> str | None:
    """The one that holds the settings that have no field of their own."""
    return next(filter(form.values.get, (OTHER_SETTINGS.name, CONFIG.name)), None)


def _check_rules(rules: Iterable[str]) -> None:
    for rule in rules:
        parse_site_rule(rule)


def _texts(tree: Any) -> Iterator[str]:
    if isinstance(tree, str):
        yield tree
    elif isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from _texts(branch)
