"""A library from a FASTA: predict, search a few runs, fit the models to the hits, predict again."""

import shutil
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.data.libraries.formats.native import iter_native
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.models.store import SHIPPED, Models, load_models, save_model
from pepcast.predict.calibration import fit_fragmentation
from pepcast.runtime import ledger
from pepcast.runtime.digest import checksum
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath, remove
from pepcast.runtime.outputs.folder import Job
from pepcast.runtime.store import Entry
from pepcast.search.dia.experiment.cross_fitting import (
    MOST_EXAMPLES,
    cross_fitted_library,
    runs_to_learn_from,
    training_examples,
)
from pepcast.search.dia.experiment.identifications import Identifications
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.library.searchable import BLOCK_PRECURSORS, SearchableLibrary, in_blocks
from pepcast.workflows.dia.runs import Runs, search_runs, search_settings, window_ranges
from pepcast.workflows.dia.stored_runs import RunStore
from pepcast.workflows.dia.tuning import LibraryPredictor, tune
from pepcast.workflows.jobs import files_of_models
from pepcast.workflows.library.inputs import list_precursors, setting_files

_LIBRARY, _MODELS = "library.parquet", "models"
# Any other setting counts, so that a new one cannot be forgotten.
_NOT_OF_TUNING = ("threads", "executor", "assay", "features", "ms1", "quant", "dia")
_NOT_OF_PREDICTION = (*_NOT_OF_TUNING, "psms", "model", "train", "finetune", "trainer")


def library_from_fasta(
    job: Job,
    runs: Runs,
    fastas: list,
    models: StrPath | None,
    settings: Settings,
    store: RunStore,
    scratch: Path,
) -> tuple[SearchableLibrary, dict[str, Any]]:
    """The library for all runs, and how it was chosen. Writes it, and any tuned models."""
    ranges = window_ranges(runs, store)
    settings, loaded = _for_windows(ranges.values(), settings), load_models(models)
    folder = store.locate(
        "predicted",
        [Path(path) for path in (*fastas, *setting_files(settings))],
        [SHIPPED, {path.name: path for path in files_of_models(models)}],
        _settings_but(settings, _NOT_OF_PREDICTION),
    )
    with job.stage("predict"):
        predicted = store.get(folder, partial(_predict, fastas, loaded, settings))
    readable = {name: path for name, path in runs.items() if name in ranges}
    loop = _Loop(job, readable, loaded, settings, store, scratch, predicted)
    choice = loop.earlier_choice() or store.put(loop.locate("choice"), loop.choose)
    with ledger.repeating():
        ledger.replay(choice.reported)
    source = choice if _LIBRARY in choice else predicted
    shutil.copyfile(source.folder / _LIBRARY, job.folder / _LIBRARY)
    if (choice.folder / _MODELS).is_dir():
        shutil.copytree(choice.folder / _MODELS, job.folder / _MODELS)
    return loop.library, choice.notes["summary"]


def _predict(fastas: list, models: Models, settings: Settings, entry: Entry) -> None:
    table = list_precursors(fastas, models, settings)
    starts = range(0, len(table), BLOCK_PRECURSORS)
    parts = (table.iloc[start : start + BLOCK_PRECURSORS] for start in starts)
    write_library(
        map(LibraryPredictor.of(models, settings).predict, parts), entry.folder / _LIBRARY, NATIVE
    )


@dataclass
class _Loop:
    job: Job
    runs: Runs
    models: Models
    settings: Settings
    store: RunStore
    scratch: Path
    predicted: Entry
    # That of the choice.
    library: SearchableLibrary = field(init=False)

    def earlier_choice(self) -> Entry | None:
        """It stands while the runs that it was made on are given, so that they stay searched."""
        choice, dia = Entry.find(self.locate("choice")), self.settings.dia
        if choice is None or not choice.notes["runs"].items() <= self._checksums(self.runs).items():
            return None
        self.library = self._searchable(choice if _LIBRARY in choice else self.predicted)
        chosen = runs_to_learn_from(list(self.runs))
        if dia.tune and not choice.notes["tuned"] and chosen != list(choice.notes["runs"]):
            # Further runs may have brought enough to tune on.
            _, peptides = self._search(chosen, self.library, MOST_EXAMPLES)
            if peptides >= dia.min_tuning_peptides:
                return None
        return choice

    def choose(self, choice: Entry) -> None:
        """Search a few runs with the first library, and again with one that is fitted to them."""
        dia, chosen = self.settings.dia, runs_to_learn_from(list(self.runs))
        self.library, gained = self._searchable(self.predicted), False
        searched, first = self._search(chosen, self.library, MOST_EXAMPLES)
        runs, tuned = self._checksums(chosen), dia.tune and first >= dia.min_tuning_peptides
        # An entry of its own for now, so that a kill in the second search does not cost the tuning.
        with self.job.stage("tune"):
            fit = partial(self._fit, searched, tuned)
            fitted = self.store.get(self.locate("fitted", runs, tuned), fit)
        summary = {"first_pass_peptides": first, **fitted.notes}
        if _LIBRARY in fitted:
            library = self._searchable(fitted)
            again, second = self._search([run.name for run in searched], library)
            if gained := second >= first and len(again) == len(searched):
                self.library = library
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
        for name in [_LIBRARY] * gained + [_MODELS] * tuned:
            (fitted.folder / name).rename(choice.folder / name)
        remove(fitted.folder)
        choice.notes.update(runs=runs, tuned=tuned, summary=summary)

    def locate(self, kind: str, *depends_on: Any) -> Path:
        dia = self.settings.dia
        tuning = dia.calibrate_energy, dia.tune, dia.min_tuning_peptides
        settings = _settings_but(self.settings, _NOT_OF_TUNING), search_settings(self.settings)
        return self.store.locate(kind, self.predicted.folder.name, settings, tuning, *depends_on)

    def _fit(self, searched: list[StoredRun], tuned: bool, entry: Entry) -> None:
        """Predict the library again, if the models can be calibrated or `tuned` on the hits."""
        examples, entry.notes["headline"] = training_examples(searched, self.library), []
        base = given = LibraryPredictor.of(self.models, self.settings)
        if self.settings.dia.calibrate_energy:
            base = self._calibrated(given, examples, entry.notes)
        if tuned or base is not given:
            again = (base.predict(block.precursors) for block in _blocks(self.predicted))
            blocks = self._tuned(base, examples, entry) if tuned else again
            write_library(blocks, entry.folder / _LIBRARY, NATIVE)

    def _calibrated(
        self, given: LibraryPredictor, examples: Library, summary: dict[str, Any]
    ) -> LibraryPredictor:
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

    def _tuned(self, base: LibraryPredictor, examples: Library, entry: Entry) -> Iterator[Library]:
        # For later runs. This search may not use them, as they have learned all its hits.
        on_all = tune(examples, base)
        for kind in {"rt", "fragment", *on_all.figures}:
            save_model(on_all.models[kind], entry.folder / _MODELS)
        entry.notes.update(on_all.figures)
        return cross_fitted_library(
            _blocks(self.predicted),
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

    def _searchable(self, entry: Entry) -> SearchableLibrary:
        with self.job.stage("library"):
            scratch = self.scratch / entry.folder.name
            return SearchableLibrary.of(_blocks(entry), self.settings.dia.fragments, scratch)

    def _checksums(self, names: Iterable[str]) -> dict[str, str | None]:
        return {name: checksum(self.runs[name]) for name in names}


def _blocks(entry: Entry) -> Iterator[Library]:
    return in_blocks(iter_native(entry.folder / _LIBRARY))


def _settings_but(settings: Settings, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name, value in asdict(settings).items() if name not in names}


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
