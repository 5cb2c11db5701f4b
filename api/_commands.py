"""Every job and its arguments, as data. The command line and the browser form are built from it."""

from dataclasses import dataclass, replace
from typing import Literal

from pepcast.conf.model import KINDS


@dataclass(frozen=True)
class Argument:
    """`name` is the parameter of the Python function; with no `flag` it is positional."""

    name: str
    flag: str | None
    metavar: str
    label: str
    help: str
    holds: Literal["input", "output", "text"] = "input"
    # "repeated" takes one file a flag, so that positional files may follow it.
    count: Literal["one", "repeated", "several"] = "one"
    required: bool = False
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Command:
    name: str
    function: str
    title: str
    help: str
    arguments: tuple[Argument, ...]


def _input(name: str, metavar: str, label: str, help: str) -> Argument:
    return Argument(name, None, metavar, label, help, required=True)


def _inputs(name: str, metavar: str, label: str, help: str) -> Argument:
    return replace(_input(name, metavar, label, help), count="several")


def _output(metavar: str, help: str) -> Argument:
    return Argument("output", "--output", metavar, "Output", help, "output", required=True)


def _kind(*choices: str) -> Argument:
    return Argument(
        "kind",
        None,
        "",
        "Model",
        "what the model predicts; a precursor's is charges and detectability",
        "text",
        "one",
        True,
        choices,
    )


def _flag(name: str, metavar: str, label: str, help: str) -> Argument:
    return Argument(name, f"--{name}", metavar, label, help)


def _flag_of_several(name: str, metavar: str, label: str, help: str) -> Argument:
    return replace(_flag(name, metavar, label, help), count="several")


def _fasta(help: str) -> Argument:
    return replace(_flag("fasta", "FASTA", "FASTA", f"{help}; may be repeated"), count="repeated")


_FORMATS = (
    *("native", "spectronaut", "skyline", "proteinpilot", "diann"),
    *("openswath", "msp", "mgf", "dlib"),
)

_RUN_FORMATS = "mzML, mzXML, Thermo .raw or Bruker .d"

_TO_TABLE = _output("TABLE", "table to write: .tsv, .csv, .xlsx or .parquet")
_TO_FOLDER = _output("DIR", "folder for the results and their report")
_TO_MODELS = _output("MODELS", "folder for the model; other models in it stay")
_TO_LIBRARY = _output("LIBRARY", "library to write: .parquet, .tsv, .blib, .msp, .mgf or .dlib")
_FORMAT = replace(
    _flag("format", "", "Format", "format to write; by default the extension decides"),
    holds="text",
    choices=_FORMATS,
)
_MODELS = _flag(
    "models", "MODELS", "Models", "folder or zip of models; by default the shipped ones"
)
_CALIBRATE = _flag(
    "calibrate",
    "TABLE",
    "Calibrants",
    "measured times, mobilities or spectra, to predict on their scale",
)
_SPECTRA = _flag_of_several(
    "spectra", "RUN", "Spectra", "runs or MGF, for identifications without intensities"
)
_TRAINING_DATA = (
    _inputs("inputs", "INPUT", "Identifications", "search results, libraries or peptide lists"),
    _fasta("the proteins that cleavage sites are read from"),
    _SPECTRA,
)
_PROTEINS = _inputs("fasta", "FASTA", "FASTA", "protein sequences")
_PEPTIDES = _inputs("peptides", "PEPTIDES", "Peptides", "tables with a peptide column")
_DESIGN = _flag(
    "design",
    "TABLE",
    "Design",
    "table of run and condition; or SDRF, MSstats, FragPipe. Without one, nothing is tested",
)
_QUESTIONS = (
    replace(
        _flag(
            "control",
            "CONDITION",
            "Control",
            "condition to compare with; by default one named like WT or vehicle, else the first",
        ),
        holds="text",
    ),
    Argument(
        "contrasts",
        "--contrast",
        "CONTRAST",
        "Contrasts",
        "such as 'B - A' or '(B + C)/2 - A'; `pairs` for all pairs; `any` for any difference",
        "text",
        "repeated",
    ),
    Argument(
        "covariates",
        "--covariate",
        "COLUMN",
        "Covariates",
        "column of the design to adjust for, such as age; may be repeated",
        "text",
        "repeated",
    ),
    Argument(
        "factors",
        "--factor",
        "COLUMN",
        "Factors",
        "column of a factorial design, such as genotype; give it for each factor",
        "text",
        "repeated",
    ),
    replace(
        _flag("trend", "COLUMN", "Trend", "column of times or doses to test a slope over"),
        holds="text",
    ),
    _flag("annotations", "FILE", "GO annotations", "GO terms of the proteins, for enrichment"),
)

GROUPS = {
    "predict": "predict cleavage, charges, retention time, fragments or mobility",
    "search": "identify peptides and proteins in DIA or MS1-only runs",
    "quant": "find the proteins that change between conditions",
}

COMMANDS = (
    Command(
        "demo",
        "run_demo",
        "Demo",
        "run the whole flow on simulated runs",
        (_output("DIR", "folder for the simulated inputs and every result"),),
    ),
    Command(
        "filter",
        "filter_spectra",
        "Filter spectra",
        "drop spectra that disagree with their replicates (dpMScore)",
        (*_TRAINING_DATA, _TO_TABLE),
    ),
    Command(
        "train",
        "train_model",
        "Train",
        "train a model from scratch",
        (_kind(*KINDS), *_TRAINING_DATA, _TO_MODELS),
    ),
    Command(
        "finetune",
        "finetune_model",
        "Fine-tune",
        "tune models to your instrument",
        (_kind("all", *KINDS), *_TRAINING_DATA, _MODELS, _TO_MODELS),
    ),
    Command(
        "evaluate",
        "evaluate_model",
        "Evaluate",
        "measure a model's accuracy on your data",
        (_kind(*KINDS), *_TRAINING_DATA, _MODELS, _CALIBRATE),
    ),
    Command(
        "share",
        "share_models",
        "Share models",
        "pack models for another lab: weights and cards alone",
        (
            _input("models", "MODELS", "Models", "folder of models"),
            _output("FILE.zip", "zip to write, which --models takes"),
        ),
    ),
    Command(
        "digest",
        "digest_proteins",
        "Digest",
        "list the peptides of proteins, each with its probability",
        (_PROTEINS, _MODELS, _TO_TABLE),
    ),
    Command(
        "predict cleavage",
        "predict_cleavage",
        "Predict cleavage",
        "predict how often each cleavage site is missed",
        (_PROTEINS, _MODELS, _TO_TABLE),
    ),
    Command(
        "predict precursor",
        "predict_precursors",
        "Predict charges",
        "predict each charge's share, and detectability",
        (_PEPTIDES, _MODELS, _TO_TABLE),
    ),
    Command(
        "predict rt",
        "predict_rt",
        "Predict RT",
        "predict retention times",
        (_PEPTIDES, _MODELS, _CALIBRATE, _TO_TABLE),
    ),
    Command(
        "predict fragment",
        "predict_fragments",
        "Predict fragments",
        "predict fragment intensities",
        (_PEPTIDES, _MODELS, _CALIBRATE, _TO_TABLE),
    ),
    Command(
        "predict mobility",
        "predict_mobility",
        "Predict ion mobility",
        "predict cross sections and 1/K0",
        (_PEPTIDES, _MODELS, _CALIBRATE, _TO_TABLE),
    ),
    Command(
        "library",
        "build_library",
        "Build a library",
        "build a spectral library: predicted, measured or both",
        (
            replace(
                _inputs("inputs", "FASTA|PEPTIDES", "FASTA or peptides", "what to predict"),
                required=False,
            ),
            _flag_of_several(
                "measured", "FILE", "Identifications", "search results, for measured spectra"
            ),
            _SPECTRA,
            _MODELS,
            _CALIBRATE,
            _FORMAT,
            _TO_LIBRARY,
        ),
    ),
    Command(
        "assay",
        "design_assay",
        "Design an assay",
        "choose peptides and transitions for a PRM or SRM assay",
        (
            replace(_PROTEINS, help="all the proteins that the sample may hold"),
            replace(
                _flag("proteins", "LIST", "Target proteins", "file of accessions or genes"),
                required=True,
            ),
            _flag_of_several(
                "identifications", "FILE", "Identifications", "search results, to choose from first"
            ),
            _MODELS,
            _CALIBRATE,
            _TO_FOLDER,
        ),
    ),
    Command(
        "convert",
        "convert_library",
        "Convert a library",
        "write a library in another format",
        (
            _input("library", "LIBRARY", "Library", "library to read"),
            _fasta("proteins to name the peptides by"),
            _FORMAT,
            _TO_LIBRARY,
        ),
    ),
    Command(
        "search dia",
        "search_dia",
        "Search DIA",
        "search DIA runs with a library, or with one predicted from a FASTA",
        (
            _inputs("runs", "RUN", "Runs", _RUN_FORMATS),
            _flag("library", "LIBRARY", "Library", "spectral library; give this or a FASTA"),
            _fasta("proteins to predict a library for, tuned on the runs"),
            _MODELS,
            _TO_FOLDER,
        ),
    ),
    Command(
        "features",
        "detect_features",
        "Detect features",
        "detect isotope envelopes in the MS1 scans of a run",
        (_input("run", "RUN", "Run", _RUN_FORMATS), _TO_TABLE),
    ),
    Command(
        "search ms1",
        "search_ms1",
        "Search MS1",
        "identify proteins from MS1 features alone (DirectMS1)",
        (
            _inputs("runs", "RUN|FEATURES", "Runs", f"{_RUN_FORMATS}; or feature tables"),
            _fasta("proteins to search for"),
            _flag("library", "LIBRARY", "Library", "a pepcast library, in place of a FASTA"),
            _MODELS,
            _TO_FOLDER,
        ),
    ),
    Command(
        "quant ms1",
        "quant_ms1",
        "Quantify MS1",
        "compare conditions after an MS1 search (DirectMS1Quant)",
        (
            _inputs("inputs", "INPUT", "Search results", "output folders of `search ms1`"),
            _DESIGN,
            *_QUESTIONS,
            _TO_FOLDER,
        ),
    ),
    Command(
        "quant ican",
        "quant_ican",
        "Quantify ion currents",
        "compare conditions by ion currents, from runs or a peptide table (ICan)",
        (
            _inputs("inputs", "INPUT", "Runs or table", "runs, or a table of intensities"),
            _flag_of_several(
                "identifications", "FILE", "Identifications", "search results of the runs"
            ),
            _fasta("protein sequences, for iBAQ, NSAF and emPAI"),
            _DESIGN,
            *_QUESTIONS,
            _TO_FOLDER,
        ),
    ),
    Command(
        "quant dia",
        "quant_dia",
        "Quantify DIA",
        "compare conditions after a DIA search",
        (
            _inputs(
                "inputs",
                "INPUT",
                "Search results",
                "folders of `search dia`, or reports of DIA-NN, Spectronaut, Skyline or MSstats",
            ),
            replace(_DESIGN, help="table of run and condition; by default the report's"),
            *_QUESTIONS,
            _TO_FOLDER,
        ),
    ),
    Command(
        "doctor",
        "run_doctor",
        "Check this computer",
        "find what this computer can run, by running it",
        (),
    ),
    Command(
        "report",
        "write_report",
        "Redraw a report",
        "draw DIR/report.html again, or a page of one protein",
        (
            _input("folder", "DIR", "Folder", "an output folder of pepcast"),
            replace(
                _flag(
                    "protein", "NAME", "Protein", "accession or gene to show all the evidence of"
                ),
                holds="text",
            ),
        ),
    ),
)
