"""The page's forms: the fields of each, and when a field applies."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Literal

from pepcast._commands import COMMANDS, Argument, Command
from pepcast.conf.quant import FROM_IONS, FROM_PSMS, NEEDS_FASTA
from pepcast.ui.settings import presets_that_set

# The text of each field, and of each key under "Other settings".
Typed = Mapping[str, str]
Rule = Callable[[Typed], bool]

CHAIN = "experiment"
CHAIN_KINDS = {"DIA": "dia", "MS1 only": "ms1"}
_QUESTIONS = ("control", "contrasts", "covariates", "factors", "trend", "annotations")
_TABLES = (".tsv", ".csv", ".xls", ".xlsx", ".parquet")


@dataclass(frozen=True)
class Field:
    """An argument of the command, or a setting, whose key is then its `name`."""

    name: str
    label: str
    help: str
    holds: Literal["input", "output", "text", "setting", "list setting"] = "setting"
    count: Literal["one", "repeated", "several"] = "one"
    required: bool = False
    choices: tuple[str, ...] = ()
    flag: str | None = None
    applies: Rule = lambda _: True
    # What the job takes an empty list or null for.
    if_unset: str = "none"

    @property
    def is_setting(self) -> bool:
        return self.holds.endswith("setting")


@dataclass(frozen=True)
class Layout:
    name: str
    title: str
    help: str
    fields: tuple[Field, ...]
    fills_folder: bool


OTHER_SETTINGS = Field(
    "settings", "Other settings", "such as seed=1 method=paper", "text", "several"
)
CONFIG = Field("config", "Settings file", "YAML file of settings", "input", flag="--config")
_ENZYME = Field("digest.enzyme", "Enzyme", "such as trypsin, lysc or gluc")
_FIXED = Field("fixed_modifications", "Fixed modifications", "or none", "list setting")
_VARIABLE = Field(
    "library.variable_modifications",
    "Variable modifications",
    "such as Oxidation@M, Phospho@STY",
    "list setting",
)
_CHARGES = Field("library.charges", "Charges", "of the precursors", "list setting")
_LABELS = (
    Field("library.heavy_labels", "Heavy labels", "such as Lys8@K, Arg10@R", "list setting"),
    Field("library.channels", "Channels", "such as mtraq0, mtraq4, mtraq8", "list setting"),
)
_MZ_RANGE = (
    Field("library.min_mz", "Lowest m/z", "of a precursor"),
    Field("library.max_mz", "Highest m/z", "of a precursor"),
)
_ASSAY = (
    Field("assay.heavy_labels", "Heavy labels", "of the standards, or none", "list setting"),
    Field("assay.charges", "Charges", "to choose from", "list setting"),
    Field("assay.min_mz", "Lowest m/z", "of a precursor"),
    Field("assay.max_mz", "Highest m/z", "of a precursor or a fragment"),
    Field("assay.peptides_per_protein", "Peptides", "for each protein"),
    Field("assay.transitions", "Transitions", "for each precursor"),
)
_CONTAMINANTS = Field(
    "library.contaminants", "Contaminants", "add the usual ones", choices=("true", "false")
)
_FDR = Field("dia.fdr", "FDR", "0.01 is 1%")
_COMBINE = Field(
    "quant.combine", "Protein quantity", "how peptides are combined", choices=FROM_IONS + FROM_PSMS
)


def _preset(*keys: str, but: str = "") -> Field:
    """Offers the presets that set one of these keys or sections."""
    choices = tuple(name for name in presets_that_set(keys) if name != but)
    help = "for two, use Other settings: preset=[a,b]"
    return Field("preset", "Preset", help, choices=choices)


def _settings_of(command: str) -> tuple[Field, ...]:
    for_library = _preset(_FIXED.name, "digest", "library", "predict", "dia")
    peptides = _ENZYME, _FIXED, _VARIABLE
    added, not_added = (replace(_CONTAMINANTS, if_unset=each) for each in _CONTAMINANTS.choices)
    # These two refuse a nonspecific digest.
    for_assay = _preset(_FIXED.name, "assay", "predict.preferred_condition", but="hla")
    for_ms1 = _preset(_FIXED.name, _VARIABLE.name, "features", "ms1", but="hla")
    match command:
        case "library":
            charges = replace(_CHARGES, if_unset="the likely ones")
            return for_library, *peptides, not_added, charges, *_MZ_RANGE, *_LABELS
        case "search dia":
            charges = replace(_CHARGES, if_unset="2, 3, 4")
            return for_library, *peptides, added, charges, *_MZ_RANGE, *_LABELS, _FDR
        case "assay":
            return for_assay, _ENZYME, _FIXED, *_ASSAY
        case "search ms1":
            return for_ms1, *peptides, added
        case "digest" | "predict cleavage":
            return (_ENZYME,)
        case "train" | "finetune" | "evaluate":
            return _preset(_FIXED.name), _ENZYME, _FIXED
        case "quant ican":
            return (_COMBINE,)
    return (_FIXED,) if command.startswith("predict") else ()


def _given(name: str) -> Rule:
    return lambda typed: bool(typed.get(name))


def _kind_is(*kinds: str) -> Rule:
    return lambda typed: typed.get("kind") in kinds


def _suffixes(typed: Typed) -> set[str]:
    return {
        PurePath(line.strip(' "')).suffix.lower() for line in typed.get("inputs", "").splitlines()
    }


def _predicts(typed: Typed) -> bool:
    return bool(typed.get("inputs")) or not typed.get("measured")


def _digests(typed: Typed) -> bool:
    return _predicts(typed) and not (_suffixes(typed) and _suffixes(typed) <= set(_TABLES))


def _may_have_design(typed: Typed) -> bool:
    """Another program's report may name its conditions."""
    return bool(typed.get("design")) or any(_suffixes(typed))


def _rules_of(command: str) -> dict[str, Rule]:
    """For the fields that the job reads only sometimes."""
    match command:
        case "library":
            predicted = dict.fromkeys(
                [each.name for each in (_VARIABLE, _CHARGES, *_LABELS)], _predicts
            )
            digested = dict.fromkeys([_ENZYME.name, _CONTAMINANTS.name], _digests)
            return predicted | digested | {"spectra": _given("measured")}
        case "search dia" | "search ms1":
            names = (field.name for field in _settings_of(command) if field not in (*_LABELS, _FDR))
            return dict.fromkeys(names, lambda typed: not typed.get("library"))
        case "train" | "finetune" | "evaluate":
            return {
                **dict.fromkeys(["fasta", _ENZYME.name], _kind_is("all", "cleavage", "precursor")),
                "spectra": _kind_is("all", "fragment", "rt"),
                "calibrate": _kind_is("rt", "fragment", "mobility"),
            }
        case "quant dia":
            return dict.fromkeys(_QUESTIONS, _may_have_design)
        case "quant ms1" | "quant ican":
            for_fasta = {"fasta": lambda typed: typed.get(_COMBINE.name) in NEEDS_FASTA}
            return dict.fromkeys(_QUESTIONS, _given("design")) | for_fasta
    return {}


def _field_of(argument: Argument) -> Field:
    shared = ("name", "label", "help", "holds", "count", "required", "choices", "flag")
    field = Field(**{name: getattr(argument, name) for name in shared})
    if field.name == "proteins":
        return replace(field, help="paste accessions or genes, or choose a file of them")
    return replace(field, flag="-o") if field.holds == "output" else field


def _layout(command: Command) -> Layout:
    further = () if command.name in ("report", "share") else (OTHER_SETTINGS, CONFIG)
    rules = _rules_of(command.name)
    fields = tuple(
        replace(field, applies=rules.get(field.name, field.applies))
        for field in (*map(_field_of, command.arguments), *_settings_of(command.name), *further)
    )
    outputs = (each.metavar for each in command.arguments if each.holds == "output")
    fills_folder = next(outputs, None) in ("DIR", "MODELS")
    return Layout(command.name, command.title, command.help, fields, fills_folder)


def _chain_fields(jobs: Mapping[str, Layout]) -> Iterator[Field]:
    def of_search(name: str) -> Rule:
        def applies(typed: Typed) -> bool:
            search = jobs[f"search {CHAIN_KINDS.get(typed.get('kind', ''), 'dia')}"]
            return any(each.name == name and each.applies(typed) for each in search.fields)

        return applies

    search, quant = ({f.name: f for f in jobs[name].fields} for name in ("search dia", "quant dia"))
    kinds = tuple(CHAIN_KINDS)
    yield Field("kind", "Kind of runs", "how they were measured", "text", "one", True, kinds)
    yield search.pop("runs")
    yield replace(search.pop("fasta"), help="the proteins to search for; or give a library")
    yield replace(search.pop("library"), help="a spectral library, in place of a FASTA")
    yield search.pop("models")
    yield replace(quant["design"], help="table of run and condition", required=True)
    yield replace(search.pop("output"), help="folder for search/ and quant/, each with its report")
    yield from (replace(quant[name], applies=_given("design")) for name in _QUESTIONS)
    yield from (replace(field, applies=of_search(name)) for name, field in search.items())


_JOBS = {command.name: _layout(command) for command in COMMANDS}
_ABOUT_CHAIN = (
    "search runs, then find the proteins that change between conditions: two jobs in a row"
)
LAYOUTS = {
    CHAIN: Layout(CHAIN, "Runs to changed proteins", _ABOUT_CHAIN, (*_chain_fields(_JOBS),), True),
    **_JOBS,
}
