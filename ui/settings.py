"""The settings as the page shows them: their values, the presets, and a list to search."""

import re
from collections.abc import Iterator
from functools import cache
from operator import attrgetter
from pathlib import Path

from omegaconf import OmegaConf

from pepcast import conf
from pepcast.conf.schema import Settings

_FOLDER = Path(conf.__file__).parent
_ENTRY = re.compile(r"( *)(\w+):(?: +(.*))?")


@cache
def presets_that_set(keys: tuple[str, ...]) -> list[str]:
    """`keys` may name whole sections."""
    presets = {path.stem: OmegaConf.load(path) for path in sorted(_FOLDER.glob("preset/*.yaml"))}
    return [
        name
        for name, tree in presets.items()
        if any(OmegaConf.select(tree, key) is not None for key in keys)
    ]


def spelled(settings: Settings, key: str) -> str:
    """A setting's value as it would be typed into its field; "" for null or an empty list."""
    value = attrgetter(key)(settings)
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if isinstance(value, bool | None):
        return "" if value is None else str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


@cache
def reference() -> list[dict[str, str]]:
    """Each setting's `key`, `default` and `meaning`, from the comments of the YAML files."""
    settings = []
    for section, text in _sections():
        parents: list[str] = []
        comment: list[str] = []
        for line in text.splitlines():
            if line.lstrip().startswith("#") and "@package" not in line:
                comment.append(line.lstrip("# "))
            elif entry := _ENTRY.fullmatch(line):
                parents[len(entry[1]) // 2 :] = [entry[2]]
                if entry[3] is not None:
                    key = ".".join(filter(None, [section, *parents]))
                    settings.append({"key": key, "default": entry[3], "meaning": " ".join(comment)})
                comment = []
    return settings


def _sections() -> Iterator[tuple[str, str]]:
    files = {path.stem: path for path in sorted(_FOLDER.glob("*.yaml"))}
    files |= {"model": _FOLDER / "model/compact.yaml", "executor": _FOLDER / "executor/local.yaml"}
    yield "", files.pop("config").read_text("utf-8").partition("\n\n")[2]
    for section, path in files.items():
        yield section, path.read_text("utf-8")
