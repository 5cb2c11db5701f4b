"""Search from a FASTA: predict, search, tune on the hits, predict again and search again."""

from dataclasses import replace
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.models.store import Models, load_models, save_model
from pepcast.predict.library.spectra import predict_library
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError
from pepcast.runtime.folder import Job
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.experiment.cross_fitting import cross_fitted_library, training_examples
from pepcast.search.dia.experiment.results import confident, peptide_table, precursor_table
from pepcast.search.dia.run.search import DiaResult
from pepcast.workflows.dia.runs import Runs, search_runs, window_range
from pepcast.workflows.library.inputs import list_precursors

_MAX_EXAMPLES = 20_000


class _Pass:
    """One search of all runs with one library."""

    def __init__(self, runs: Runs, library: Library, settings: Settings, examples: int) -> None:
        self.library = library
        self.assays = Assays.from_library(library, settings.dia.fragments, settings.seed)
        self.results = search_runs(runs, self.assays, settings, examples=examples)
        precursors = precursor_table(self.results, self.assays, settings.dia)
        self.peptides = confident(peptide_table(precursors, settings.dia))["peptide"].nunique()


def search_from_fasta(
    job: Job, runs: Runs, fasta: list, models: StrPath | None, settings: Settings
) -> tuple[Assays, dict[str, DiaResult], dict[str, Any]]:
    """Also writes the library and the tuned models, and says what tuning gained."""
    networks = load_models(models)
    with job.stage("predict"):
        precursors = list_precursors(fasta, networks, _for_these_runs(runs, settings))
        library = predict_library(precursors, networks.rt, networks.fragment, settings)
    with job.stage("search"):
        best = _Pass(runs, library, settings, _MAX_EXAMPLES if settings.dia.tune else 0)
    tuning: dict[str, Any] = {"first_pass_peptides": best.peptides}
    if not settings.dia.tune:
        tuning["outcome"] = "The models were not tuned (dia.tune=false)."
    elif best.peptides < settings.dia.min_tuning_peptides:
        tuning["outcome"] = (
            f"The models were not tuned: {best.peptides:,} peptides are too few "
            f"(dia.min_tuning_peptides is {settings.dia.min_tuning_peptides:,})."
        )
    else:
        best = _second_pass(job, runs, best, networks, settings, tuning)
    write_library(best.library, job.folder / "library.parquet", NATIVE)
    return best.assays, best.results, tuning


def _for_these_runs(runs: Runs, settings: Settings) -> Settings:
    """Predict only what the windows can hold."""
    wanted, (low, high) = settings.library, window_range(runs)
    if low >= wanted.max_mz or high <= wanted.min_mz:
        raise InputError(
            f"The runs' windows ({low:.0f} to {high:.0f} m/z) lie outside library.min_mz to "
            "library.max_mz. Widen that range."
        )
    narrowed = replace(
        wanted,
        min_mz=max(float(low), wanted.min_mz),
        max_mz=min(float(high), wanted.max_mz),
        entrapment=settings.dia.entrapment or wanted.entrapment,
    )
    return replace(settings, library=narrowed)


def _second_pass(
    job: Job, runs: Runs, first: _Pass, models: Models, settings: Settings, tuning: dict[str, Any]
) -> _Pass:
    # Lightning is slow to import, and many searches never get here.
    from pepcast.workflows.dia.tuning import tune

    examples = training_examples(first.results, first.library)
    with job.stage("tune"):
        library = cross_fitted_library(
            first.library,
            examples,
            lambda part, times: tune(part, models, settings, times=times).predict,
            settings.seed,
        )
        # For later runs. This search may not use them, as they have learned all its hits.
        on_all = tune(examples, models, settings)
        for model in (on_all.rt, on_all.fragment):
            save_model(model, job.folder / "models")
    with job.stage("search"), ledger.repeating():
        second = _Pass({name: runs[name] for name in first.results}, library, settings, 0)
    gained = second.peptides >= first.peptides and len(second.results) == len(first.results)
    tuning.update(second_pass_peptides=second.peptides, **on_all.figures())
    tuning["outcome"] = (
        f"Tuning the models took the peptides from {first.peptides:,} to {second.peptides:,} "
        f"({second.peptides / first.peptides - 1:+.1%})"
        + ("." if gained else ", so the first search stands.")
    )
    return second if gained else first
