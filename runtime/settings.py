"""Compose the settings: defaults, then a YAML file, then overrides."""

import difflib
import itertools
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, cast

import yaml
from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Override, Transformer
from omegaconf import OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from pepcast.conf.checks import SettingError
from pepcast.conf.schema import Settings
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_SETTINGS_BYTES, MAX_SETTINGS_DEPTH, MAX_SETTINGS_REFERENCES
from pepcast.runtime.overrides import parse_overrides

SettingsLike = Settings | Sequence[str] | Mapping[str, Any] | None

_GROUPS = ("method", "model", "executor", "preset")
_HYDRA_LOCK = threading.Lock()
_ABSENT = object()


class _Several(list):
    """Values between commas: a list, for a setting that takes one."""


def load_settings(
    settings: SettingsLike = None, config: str | os.PathLike[str] | None = None
) -> Settings:
    """Resolve Hydra overrides (`["seed=1"]`) or a mapping, on top of the YAML file `config`."""
    if isinstance(settings, Settings):
        return settings
    changes = [] if config is None else list(_flatten(_read_config(Path(config))))
    if isinstance(settings, Mapping):
        changes += _flatten(settings)
    elif settings:
        overrides = parse_overrides([settings] if isinstance(settings, str) else settings)
        changes += map(_key_and_value, overrides)
    choices = {key: _choice(key, value) for key, value in changes if key in _GROUPS}
    tree = OmegaConf.merge(OmegaConf.structured(Settings), _defaults(tuple(choices.values())))
    try:
        for key, value in changes:
            if key not in _GROUPS:
                _apply(tree, key, value)
        return cast(Settings, OmegaConf.to_object(tree))
    except (SettingError, OmegaConfBaseException) as error:
        raise InputError(f"Settings: {str(error).splitlines()[0]}.") from None


def group_choices(group: str) -> list[str]:
    """The names that `preset`, `method`, `model` or `executor` may take."""
    entries = (files("pepcast.conf") / group).iterdir()
    return sorted(entry.name.removesuffix(".yaml") for entry in entries)


def expand_sweep(overrides: Sequence[str]) -> list[list[str]]:
    """List every combination of a Hydra sweep such as `train.learning_rate=1e-3,3e-4`."""
    axes = []
    for override in parse_overrides(overrides):
        if not override.is_sweep_override():
            axes.append([str(override.input_line)])
        elif override.is_discrete_sweep():
            key = override.key_or_group
            axes.append([f"{key}={value}" for value in override.sweep_string_iterator()])
        else:
            raise InputError(f"Setting {override.input_line}: list the values, as in a=1,2,3.")
    return [list(combination) for combination in itertools.product(*axes)]


def settings_as_dict(settings: Settings) -> dict[str, Any]:
    return asdict(settings)


def _apply(tree: Any, key: str, value: Any) -> None:
    try:
        value = _in_shape(tree, key, value)
        OmegaConf.update(tree, key, value, merge=isinstance(value, Mapping))
    except InputError:
        raise
    except (ConfigKeyError, ConfigAttributeError):
        raise InputError(f"There is no setting {key!r}. {_known_near(tree, key)}") from None
    except (OmegaConfBaseException, ValueError, TypeError) as error:
        raise InputError(f"Setting {key}={value}: {str(error).splitlines()[0]}.") from None


def _in_shape(tree: Any, key: str, value: Any) -> Any:
    """Take one value as a list of one, and a list as one value where things act together."""
    if key == "digest.enzyme":
        return _joined(value)
    if not OmegaConf.is_list(OmegaConf.select(tree, key, throw_on_resolution_failure=False)):
        if isinstance(value, _Several) and OmegaConf.select(tree, key, default=_ABSENT) != _ABSENT:
            raise _several_values(key)
        return value
    items = list(value) if isinstance(value, _Several) else _as_list(value)
    return list(map(_joined, items)) if key == "library.channels" and items else items


def _as_list(value: Any) -> Any:
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):
        # The quotes that the manual puts around brackets for the shell.
        return parse_overrides([f"list={value}"])[0].value()
    is_reference = isinstance(value, str) and "${" in value
    return [value] if isinstance(value, str | int | float) and not is_reference else value


def _joined(value: Any) -> Any:
    return "+".join(map(str, value)) if isinstance(value, list | tuple) else value


def _known_near(tree: Any, key: str) -> str:
    node = cast(dict[str, Any], OmegaConf.to_container(tree))
    keys = list(dict.fromkeys([*(name for name, _ in _flatten(node)), *_GROUPS]))
    last = key.rpartition(".")[2]
    meant = [name for name in keys if name.rpartition(".")[2] == last]
    meant = meant or difflib.get_close_matches(key, keys, n=1, cutoff=0.8)
    if not meant:
        spelt = difflib.get_close_matches(last, [k.rpartition(".")[2] for k in keys], 1, 0.8)
        meant = [name for name in keys if name.rpartition(".")[2] in spelt]
    if meant:
        return f"Did you mean {' or '.join(meant)}?"
    path = []
    for part in key.split("."):
        if not isinstance(node.get(part), dict):
            break
        node = node[part]
        path.append(part)
    where = f"under {'.'.join(path)}" if path else "at the top"
    return f"The settings {where} are: {', '.join(map(str, node))}."


def _choice(group: str, value: Any) -> str:
    """The override that makes Hydra choose `value`. Only presets can be several, or none."""
    names = [value]
    if group == "preset":
        listed = _as_list(value or [])
        names = [str(name).lower() for name in (listed if isinstance(listed, Sequence) else names)]
    elif isinstance(value, _Several):
        raise _several_values(group)
    known = group_choices(group)
    for name in names:
        if name not in known:
            raise InputError(f"Setting {group}={name}: choose one of {', '.join(known)}.")
    return (
        f"+preset=[{','.join(dict.fromkeys(names))}]" if group == "preset" else f"{group}={value}"
    )


@cache
def _defaults(choices: tuple[str, ...]) -> dict[str, Any]:
    with _HYDRA_LOCK:
        # The caller may be a Hydra application itself, and Hydra allows one at a time.
        outer = GlobalHydra.instance().hydra
        GlobalHydra.instance().clear()
        try:
            with initialize_config_module("pepcast.conf", version_base="1.3"):
                tree = compose("config", list(choices))
        finally:
            GlobalHydra.instance().hydra = outer
    return cast(dict[str, Any], OmegaConf.to_container(tree))


def _key_and_value(override: Override) -> tuple[str, Any]:
    key = override.key_or_group
    if override.is_delete():
        raise InputError(f"Setting {override.input_line}: a setting cannot be deleted. Change it.")
    if override.is_choice_sweep():
        return key, _Several(override.sweep_iterator(Transformer.encode))
    if override.is_sweep_override():
        raise _several_values(key)
    return key, override.value()


def _several_values(key: str) -> InputError:
    return InputError(
        f"Setting {key} has several values. Give one, or sweep with `train --multirun`."
    )


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", os.fspath(value) if isinstance(value, Path) else value


def _read_config(path: Path) -> Mapping[str, Any]:
    try:
        with path.open("rb") as handle:
            content = handle.read(MAX_SETTINGS_BYTES + 1)
        if len(content) > MAX_SETTINGS_BYTES:
            raise InputError(f"{path}: too large for a settings file. Check the path.")
        _refuse_expansion(path, content)
        tree = yaml.safe_load(content)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except (yaml.YAMLError, ValueError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path}: not valid YAML ({cause}). Correct that line.") from None
    if tree is not None and not isinstance(tree, dict):
        raise InputError(f"{path}: expected lines of `key: value`. See docs/settings.md.")
    return tree or {}


def _refuse_expansion(path: Path, content: bytes) -> None:
    """Aliases and deep nesting let a small file take any amount of memory."""
    depth = references = 0
    for event in yaml.parse(content, Loader=yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        references += event.value.count("${") if isinstance(event, yaml.ScalarEvent) else 0
        if references > MAX_SETTINGS_REFERENCES:
            raise InputError(f"{path}: too many references (${{...}}). Write the values out.")
        if isinstance(event, yaml.AliasEvent) or depth > MAX_SETTINGS_DEPTH:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise InputError(f"{path}, line {line}: alias or deep nesting. Write the value out.")
