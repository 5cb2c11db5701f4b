"""A library from a FASTA: predict, search a few runs, fit the models to the hits, predict again."""

import shutil
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.data.libraries.formats.native import iter_native
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.models.store import Models, load_models, save_model
from pepcast.predict.calibration import fit_fragmentation
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath, write_json
from pepcast.runtime.errors import InputError
from pepcast.runtime.folder import Job
from pepcast.search.dia.experiment.cross_fitting import (
    MOST_EXAMPLES,
    cross_fitted_library,
    runs_to_learn_from,
    training_examples,
)
from pepcast.search.dia.experiment.identifications import Identifications
from pepcast.search.dia.experiment.stored import StoredRun, ledger_as_dict, ledger_from_dict
from pepcast.search.dia.library.searchable import BLOCK_PRECURSORS, SearchableLibrary, in_blocks
from pepcast.workflows.dia.runs import Runs, search_runs, search_settings, window_ranges
from pepcast.workflows.dia.store import Store, read_note
from pepcast.workflows.dia.tuning import Predictor, tune
from pepcast.workflows.library.inputs import list_precursors, setting_files

_FIRST, _SECOND, _MODELS = "first.parquet", "second.parquet", "models"
_PREDICTION_NOTE, _CHOICE_NOTE = "first.json", "choice.json"
_PREDICTION_SETTINGS = ("fixed_modifications", "digest", "library", "predict", "finetune", "psms")


def library_from_fasta(
    job: Job, runs: Runs, fastas: list, models: StrPath | None, settings: Settings, store: Store
) -> tuple[SearchableLibrary, dict[str, Any]]:
    """The library for all runs, and how it was chosen. Writes it, and any tuned models."""
    ranges = window_ranges(runs, store)
    settings, dia = _for_windows(ranges.values(), settings), settings.dia
    folder = store.entry(
        "fasta",
        [
            store.checksum(Path(path))
            for path in (*fastas, *setting_files(settings), models)
            if path
        ],
        {name: asdict(settings)[name] for name in _PREDICTION_SETTINGS},
        [search_settings(settings), dia.calibrate_energy, dia.tune, dia.min_tuning_peptides],
    )
    readable = {name: path for name, path in runs.items() if name in ranges}
    loop = _Loop(job, readable, load_models(models), settings, store, folder)
    loop.predict(fastas)
    choice, library = loop.earlier_choice() or loop.choose()
    shutil.copyfile(folder / choice["library"], job.folder / "library.parquet")
    if choice["tuned"]:
        shutil.copytree(folder / _MODELS, job.folder / _MODELS)
    return library, choice["summary"]


@dataclass(frozen=True)
class _Loop:
    job: Job
    runs: Runs
    models: Models
    settings: Settings
    store: Store
    # Its entry in the store.
    folder: Path

    def predict(self, fastas: list) -> None:
        note = self.folder / _PREDICTION_NOTE
        if read_note(note) is None or not (self.folder / _FIRST).exists():
            with self.job.stage("predict"), ledger.recording() as reported:
                table = list_precursors(fastas, self.models, self.settings)
                starts = range(0, len(table), BLOCK_PRECURSORS)
                parts = (table.iloc[start : start + BLOCK_PRECURSORS] for start in starts)
                predictor = Predictor.of(self.models, self.settings)
                write_library(map(predictor.predict, parts), self.folder / _FIRST, NATIVE)
            write_json(ledger_as_dict(reported), note)
        ledger.replay(ledger_from_dict(read_note(note)))

    def earlier_choice(self) -> tuple[dict[str, Any], SearchableLibrary] | None:
        """It stands while the runs that it was made on are given, so that they stay searched."""
        choice = read_note(self.folder / _CHOICE_NOTE)
        if choice is None or not (self.folder / choice["library"]).exists():
            return None
        if not choice["runs"].items() <= self._checksums(self.runs).items():
            return None
        library, dia = self._searchable(choice["library"]), self.settings.dia
        chosen = runs_to_learn_from(list(self.runs))
        if dia.tune and not choice["tuned"] and chosen != list(choice["runs"]):
            # Further runs may have brought enough to tune on.
            _, peptides = self._search(chosen, library, MOST_EXAMPLES)
            if peptides >= dia.min_tuning_peptides:
                return None
        return choice, library

    def choose(self) -> tuple[dict[str, Any], SearchableLibrary]:
        """Search a few runs with the first library, and again with one that is fitted to them."""
        dia, chosen = self.settings.dia, runs_to_learn_from(list(self.runs))
        name, library = _FIRST, self._searchable(_FIRST)
        searched, first = self._search(chosen, library, MOST_EXAMPLES)
        summary: dict[str, Any] = {"first_pass_peptides": first, "headline": []}
        examples = training_examples(searched, library)
        given = Predictor.of(self.models, self.settings)
        base = self._calibrated(given, examples, summary) if dia.calibrate_energy else given
        tuned = dia.tune and first >= dia.min_tuning_peptides
        if tuned or base is not given:
            with self.job.stage("tune"), ledger.repeating():
                blocks = self._tuned(base, examples, summary) if tuned else self._again(base)
                write_library(blocks, self.folder / _SECOND, NATIVE)
            fitted = self._searchable(_SECOND)
            again, second = self._search([run.name for run in searched], fitted)
            if gained := second >= first and len(again) == len(searched):
                name, library = _SECOND, fitted
            summary["second_pass_peptides"] = second
            summary["headline"].append(
                f"{'Tuning the models' if tuned else 'That'} took the peptides from {first:,} to "
                f"{second:,}{f' ({second / first - 1:+.1%})' if first else ''}"
                + (f" in {len(chosen)} of the runs" if len(chosen) < len(self.runs) else "")
                + ("." if gained else ", so the first search stands.")
            )
        if not dia.tune:
            summary["headline"].append("The models were not tuned (dia.tune=false).")
        elif not tuned:
            summary["headline"].append(
                f"The models were not tuned: {first:,} peptides are too few "
                f"(dia.min_tuning_peptides is {dia.min_tuning_peptides:,})."
            )
        choice = {
            "runs": self._checksums(chosen),
            "library": name,
            "tuned": tuned,
            "summary": summary,
        }
        write_json(choice, self.folder / _CHOICE_NOTE)
        return choice, library

    def _calibrated(
        self, given: Predictor, examples: Library, summary: dict[str, Any]
    ) -> Predictor:
        # A weak hit lacks its minor ions. Read as small, they favour whichever condition is sparse.
        fit = fit_fragmentation(
            self.models.fragment, examples, self.settings.predict, listed_only=True
        )
        if fit is not None:
            summary["fragmentation"] = asdict(fit)
        if fit is None or not fit.improved:
            return given
        summary["headline"].append(fit.sentence())
        return replace(given, settings=fit.applied_to(self.settings))

    def _again(self, predictor: Predictor) -> Iterator[Library]:
        return (predictor.predict(block.precursors) for block in self._blocks(_FIRST))

    def _tuned(
        self, base: Predictor, examples: Library, summary: dict[str, Any]
    ) -> Iterator[Library]:
        # For later runs. This search may not use them, as they have learned all its hits.
        on_all = tune(examples, base)
        shutil.rmtree(self.folder / _MODELS, ignore_errors=True)
        for kind in {"rt", "fragment", *on_all.figures}:
            save_model(on_all.models[kind], self.folder / _MODELS)
        summary.update(on_all.figures)
        return cross_fitted_library(
            self._blocks(_FIRST),
            examples,
            lambda half: tune(half, base).predict,
            self.settings.seed,
        )

    def _search(
        self, names: Iterable[str], library: SearchableLibrary, examples: int = 0
    ) -> tuple[list[StoredRun], int]:
        """Also counts the accepted peptides. Runs report when the chosen library is searched."""
        runs = {name: self.runs[name] for name in names}
        with self.job.stage("search"), ledger.muted():
            searched = search_runs(runs, library, self.settings, self.store, examples=examples)
        return searched, Identifications(searched, library, self.settings.dia).count_peptides(
            searched
        )

    def _searchable(self, name: str) -> SearchableLibrary:
        with self.job.stage("library"):
            scratch = self.store.scratch / name
            return SearchableLibrary.of(self._blocks(name), self.settings.dia.fragments, scratch)

    def _blocks(self, name: str) -> Iterator[Library]:
        return in_blocks(iter_native(self.folder / name))

    def _checksums(self, names: Iterable[str]) -> dict[str, str | None]:
        return {name: self.store.checksum(self.runs[name]) for name in names}


def _for_windows(ranges: Iterable[tuple[float, float]], settings: Settings) -> Settings:
    """Predict only what the windows can hold."""
    lows, highs = zip(*ranges, strict=True)
    wanted, low, high = settings.library, min(lows), max(highs)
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
