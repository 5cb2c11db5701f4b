"""Compose the settings: defaults, then a YAML file, then overrides."""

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
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from pepcast.conf.checks import SettingError
from pepcast.conf.schema import Settings
from pepcast.runtime.errors import InputError
from pepcast.runtime.limits import MAX_SETTINGS_BYTES, MAX_SETTINGS_DEPTH, MAX_SETTINGS_REFERENCES

SettingsLike = Settings | Sequence[str] | Mapping[str, Any] | None

_GROUPS = ("method", "model", "executor")
_HYDRA_LOCK = threading.Lock()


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
        changes += map(_single_value, _parse([settings] if isinstance(settings, str) else settings))
    choices = {key: value for key, value in changes if key in _GROUPS}
    for group, choice in choices.items():
        _check_choice(group, choice)
    tree = OmegaConf.merge(OmegaConf.structured(Settings), _defaults(tuple(choices.items())))
    try:
        for key, value in changes:
            if key not in _GROUPS:
                _apply(tree, key, value)
        return cast(Settings, OmegaConf.to_object(tree))
    except (SettingError, OmegaConfBaseException) as error:
        raise InputError(f"Settings: {str(error).splitlines()[0]}.") from None


def expand_sweep(overrides: Sequence[str]) -> list[list[str]]:
    """List every combination of a Hydra sweep such as `train.learning_rate=1e-3,3e-4`."""
    axes = []
    for override in _parse(overrides):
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
        OmegaConf.update(tree, key, value, merge=isinstance(value, Mapping))
    except (ConfigKeyError, ConfigAttributeError):
        raise InputError(f"There is no setting {key!r}. {_known_near(tree, key)}") from None
    except (OmegaConfBaseException, ValueError, TypeError) as error:
        raise InputError(f"Setting {key}={value}: {str(error).splitlines()[0]}.") from None


def _known_near(tree: Any, key: str) -> str:
    node, path = OmegaConf.to_container(tree), []
    for part in key.split("."):
        if not isinstance(node, dict) or not isinstance(node.get(part), dict):
            break
        node = node[part]
        path.append(part)
    where = f"under {'.'.join(path)}" if path else "at the top"
    return f"The settings {where} are: {', '.join(map(str, node or ()))}."


def _check_choice(group: str, choice: Any) -> None:
    known = sorted(
        entry.name.removesuffix(".yaml") for entry in (files("pepcast.conf") / group).iterdir()
    )
    if choice not in known:
        raise InputError(f"Setting {group}={choice}: choose one of {', '.join(known)}.")


@cache
def _defaults(choices: tuple[tuple[str, str], ...]) -> dict[str, Any]:
    with _HYDRA_LOCK:
        # The caller may be a Hydra application itself, and Hydra allows one at a time.
        outer = GlobalHydra.instance().hydra
        GlobalHydra.instance().clear()
        try:
            with initialize_config_module("pepcast.conf", version_base="1.3"):
                tree = compose("config", [f"{group}={choice}" for group, choice in choices])
        finally:
            GlobalHydra.instance().hydra = outer
    return cast(dict[str, Any], OmegaConf.to_container(tree))


def _parse(overrides: Sequence[str]) -> list[Override]:
    parsed = []
    for text in overrides:
        try:
            parsed.append(OverridesParser.create().parse_override(text))
        except (HydraException, RecursionError):
            raise InputError(
                f"Cannot read the setting {text!r}. Write key=value or key=[a,b], "
                "and quote a value that holds brackets or '='."
            ) from None
    return parsed


def _single_value(override: Override) -> tuple[str, Any]:
    if override.is_delete():
        raise InputError(f"Setting {override.input_line}: a setting cannot be deleted. Change it.")
    if override.is_sweep_override():
        raise InputError(
            f"Setting {override.input_line} has several values. "
            "Write a list as [a,b], or sweep with `train --multirun`."
        )
    return override.key_or_group, override.value()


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
