"""The settings as the page shows them: the common ones as fields, and all in a list to search."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pepcast import conf

_FOLDER = Path(conf.__file__).parent
_ENTRY = re.compile(r"( *)(\w+):(?: +(.*))?")


@dataclass(frozen=True)
class Field:
    """`name` is the setting's key. Left blank, it changes nothing."""

    name: str
    label: str
    help: str
    is_list: bool = False
    choices: tuple[str, ...] = ()

    def override(self, text: str) -> str:
        if self.is_list:
            items = [] if text.lower() == "none" else re.split(r"[,;\s]+", text.strip("[]"))
            text = f"[{','.join(filter(None, items))}]"
        return f"{self.name}={text}"


def common_fields(command: str) -> list[Field]:
    presets = tuple(sorted(path.stem for path in (_FOLDER / "preset").glob("*.yaml")))
    preset = Field("preset", "Preset", "settings for a kind of sample", choices=presets)
    enzyme = Field("digest.enzyme", "Enzyme", "such as trypsin, lysc, gluc or nonspecific")
    fixed = Field("fixed_modifications", "Fixed modifications", "or none", is_list=True)
    variable = Field(
        "library.variable_modifications",
        "Variable modifications",
        "such as Oxidation@M, Phospho@STY",
        is_list=True,
    )
    precursors = [
        Field("library.charges", "Charges", "of the precursors", is_list=True),
        Field("library.min_mz", "Lowest m/z", "of a precursor"),
        Field("library.max_mz", "Highest m/z", "of a precursor"),
    ]
    if command in ("library", "assay", "search dia"):
        return [preset, enzyme, fixed, variable, *precursors]
    if command == "search ms1":
        return [preset, enzyme, fixed, variable]
    if command in ("digest", "predict cleavage"):
        return [enzyme]
    if command in ("train", "finetune", "evaluate"):
        return [preset, enzyme, fixed]
    return []


def reference_text() -> str:
    parts = []
    for section, text in _sections():
        parts.append(f"===== {section}.KEY=VALUE =====\n{text}" if section else text)
    return "\n".join(parts)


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
