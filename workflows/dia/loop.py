"""A library from a FASTA: learn from its likeliest precursors, and then predict it, once."""

import shutil
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.libraries.formats.native import iter_native
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.models.store import SHIPPED, load_models, save_model
from pepcast.runtime import ledger
from pepcast.runtime.digest import checksum, digest
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.outputs.folder import Job
from pepcast.runtime.parallel.threads import prefetched, thread_count
from pepcast.runtime.store import Entry
from pepcast.search.dia.experiment.cross_fitting import (
    MOST_EXAMPLES,
    runs_to_learn_from,
    training_examples,
)
from pepcast.search.dia.experiment.identifications import Identifications
from pepcast.search.dia.experiment.stored import StoredRun
from pepcast.search.dia.library.searchable import SearchableLibrary, in_blocks
from pepcast.workflows.dia import tuning
from pepcast.workflows.dia.predicted import LibraryPredictor, listed_in_tiers, predicted
from pepcast.workflows.dia.runs import Method, Runs, read_methods, search_runs, search_settings
from pepcast.workflows.dia.stored_runs import RunStore
from pepcast.workflows.jobs import files_of_models
from pepcast.workflows.library.inputs import setting_files

_LIBRARY, _MODELS = "library.parquet", "models"
# Any other setting counts, so that a new one cannot be forgotten.
_NOT_OF_TUNING = ("threads", "executor", "assay", "features", "ms1", "quant", "dia")
_NOT_OF_LISTING = (*_NOT_OF_TUNING, "psms", "model", "train", "finetune", "trainer", "predict")
# Only so many of the tiers are searched to learn from, and the second only if the first gave
# fewer peptides than it takes to tune, or than these, which settle an energy.
_TIERS_TO_LEARN_FROM, _PEPTIDES_FOR_AN_ENERGY = 2, 50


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
    entrapment = settings.dia.entrapment or settings.library.entrapment
    settings = replace(settings, library=replace(settings.library, entrapment=entrapment))
    methods = read_methods(runs, store)
    readable = {name: runs[name] for name in methods}
    method = Method.of_all(methods.values())
    loop = _Loop(job, readable, method, fastas, models, settings, store, scratch)
    choice, library = loop.earlier_choice() or loop.new_choice()
    ledger.replay(choice.reported)
    shutil.copyfile(choice.folder / _LIBRARY, job.folder / _LIBRARY)
    if (choice.folder / _MODELS).is_dir():
        shutil.copytree(choice.folder / _MODELS, job.folder / _MODELS)
    return library, choice.notes["summary"]


@dataclass
class _Loop:
    job: Job
    runs: Runs
    method: Method
    fastas: list
    models: StrPath | None
    settings: Settings
    store: RunStore
    scratch: Path
    summary: dict[str, Any] = field(default_factory=lambda: {"headline": []})

    def earlier_choice(self) -> tuple[Entry, SearchableLibrary] | None:
        """It stands while the runs that it was made on are given, so that they stay searched."""
        choice, dia = Entry.find(self._folder), self.settings.dia
        if choice is None or not choice.notes["runs"].items() <= self._checksums(self.runs).items():
            return None
        library, chosen = self._opened(choice), runs_to_learn_from(list(self.runs))
        if dia.tune and _few(choice.notes["summary"], self.settings):
            # Further runs may have brought enough to tune on.
            is_new = chosen != list(choice.notes["runs"])
            if is_new and self._search(chosen, library)[1] >= dia.min_tuning_peptides:
                return None
        return choice, library

    def new_choice(self) -> tuple[Entry, SearchableLibrary]:
        choice = self.store.put(self._folder, self._choose)
        return choice, self._opened(choice)

    def _choose(self, choice: Entry) -> None:
        dia, chosen = self.settings.dia, runs_to_learn_from(list(self.runs))
        networks = load_models(self.models)
        with self.job.stage("digest"):
            ranges = self.method.mz_ranges
            tiers = listed_in_tiers(self.fastas, networks, self.settings, ranges, self._listing)
        models = {kind: getattr(networks, kind) for kind in self._kinds}
        predictors = [LibraryPredictor(models, self.settings)]
        if dia.tune or dia.calibrate_energy:
            predictors = self._learn(predictors[0], tiers, chosen, choice.folder / _MODELS)
        if not dia.tune:
            self._say("The models were not tuned (dia.tune=false).")
        with self.job.stage("predict"):
            write_library(predicted(tiers, predictors), choice.folder / _LIBRARY, NATIVE)
        choice.notes.update(runs=self._checksums(chosen), summary=self.summary)

    def _learn(
        self, base: LibraryPredictor, tiers: list[pd.DataFrame], runs: list[str], folder: Path
    ) -> list[LibraryPredictor]:
        """Search the likeliest precursors, and fit to the hits. Saves the models in `folder`."""
        dia = self.settings.dia
        enough = dia.min_tuning_peptides if dia.tune else _PEPTIDES_FOR_AN_ENERGY
        for count in range(1, min(len(tiers), _TIERS_TO_LEARN_FROM) + 1):
            library = self._predicted(likeliest := tiers[:count], [base])
            searched, first = self._search(runs, library, MOST_EXAMPLES)
            if first >= enough:
                break
        self.summary.update(first_pass_precursors=len(library), first_pass_peptides=first)
        with self.job.stage("tune"):
            examples = training_examples(searched, library)
            examples = tuning.with_library_ions(examples, self.settings.library)
            fit = tuning.fit_energy(base, examples)
        pearson = fit.pearson_before if fit else 1.0
        if fit and dia.calibrate_energy:
            self.summary["fragmentation"] = asdict(fit)
            if fit.improved:
                base, pearson = replace(base, settings=fit.applied_to(self.settings)), fit.pearson
                self._say(fit.sentence())
        if not dia.tune:
            return [base]
        if _few(self.summary, self.settings):
            self._say(
                f"The models were not tuned: {first:,} peptides among the likeliest precursors are "
                f"too few (dia.min_tuning_peptides is {dia.min_tuning_peptides:,})."
            )
            return [base]
        with self.job.stage("tune"):
            base = tuning.with_times_calibrated(base, examples)
            with_room = tuning.kinds_with_room(base, examples, pearson)
            halves, figures = tuning.cross_tuned(base, examples, with_room)
        self.summary.update(figures)
        kinds = [kind for kind in figures if figures[kind]["improved"]]
        if not halves:
            self._say("The models were not tuned: held-out hits show too little to gain.")
        elif not self._finds_no_fewer(self._predicted(likeliest, halves), searched, kinds):
            halves, kinds = [], []
        with self.job.stage("tune"):
            for model in tuning.tuned_on_all(base, examples, kinds).models.values():
                save_model(model, folder)
        return halves or [base]

    def _finds_no_fewer(
        self, tuned: SearchableLibrary, searched: list[StoredRun], kinds: list[str]
    ) -> bool:
        again, second = self._search([run.name for run in searched], tuned)
        first, self.summary["second_pass_peptides"] = self.summary["first_pass_peptides"], second
        gained = second >= first and len(again) == len(searched)
        self._say(
            f"Tuning the models ({', '.join(kinds)}) took the peptides among the likeliest "
            f"precursors from {first:,} to {second:,}"
            + (f" in {len(searched)} of the runs" if len(searched) < len(self.runs) else "")
            + ("." if gained else ", so it is not used.")
        )
        return gained

    @cached_property
    def _kinds(self) -> list[str]:
        """The models whose predictions the runs can use."""
        timed = self.method.has_elution or self.settings.dia.scoring == "chromatogram"
        mobile = self.method.has_mobility or bool(self.settings.library.ion_mobility)
        return ["fragment"] + ["rt"] * timed + ["mobility"] * mobile

    @cached_property
    def _listing(self) -> str:
        """All that the list of precursors depends on, beside the windows and the user's models."""
        return digest(
            [Path(path) for path in (*self.fastas, *setting_files(self.settings))],
            SHIPPED,
            _settings_but(self.settings, _NOT_OF_LISTING),
            self.settings.predict.precision,
        )

    @cached_property
    def _folder(self) -> Path:
        dia = self.settings.dia
        learning = dia.calibrate_energy, dia.tune, dia.min_tuning_peptides
        searching = search_settings(self.settings) if dia.calibrate_energy or dia.tune else None
        settings = _settings_but(self.settings, _NOT_OF_TUNING), searching
        method = self.method.mz_ranges, self._kinds
        models = {path.name: path for path in files_of_models(self.models)}
        return self.store.locate("choice", self._listing, models, method, settings, learning)

    def _search(
        self, names: Iterable[str], library: SearchableLibrary, examples: int = 0
    ) -> tuple[list[StoredRun], int]:
        """Also counts the accepted peptides. Runs report when the chosen library is searched."""
        runs = {name: self.runs[name] for name in names}
        with self.job.stage("search"), ledger.muted():
            searched = search_runs(runs, library, self.settings, self.store, examples=examples)
            found = Identifications(searched, library, self.settings.dia)
        return searched, found.count_peptides(searched)

    def _predicted(
        self, tiers: list[pd.DataFrame], predictors: list[LibraryPredictor]
    ) -> SearchableLibrary:
        # What is skipped is reported for the whole library.
        with self.job.stage("predict"), ledger.muted():
            return self._searchable(predicted(tiers, predictors), "likeliest")

    def _opened(self, choice: Entry) -> SearchableLibrary:
        blocks: Iterator[Library] = in_blocks(iter_native(choice.folder / _LIBRARY))
        with self.job.stage("library"):
            return self._searchable(
                prefetched(blocks, 1) if thread_count() > 1 else blocks, "whole"
            )

    def _searchable(self, parts: Iterable[Library], name: str) -> SearchableLibrary:
        return SearchableLibrary.of(parts, self.settings.dia.fragments, self.scratch / name)

    def _checksums(self, names: Iterable[str]) -> dict[str, str | None]:
        return {name: checksum(self.runs[name]) for name in names}

    def _say(self, sentence: str) -> None:
        self.summary["headline"].append(sentence)


def _few(summary: dict[str, Any], settings: Settings) -> bool:
    return bool(summary["first_pass_peptides"] < settings.dia.min_tuning_peptides)


def _settings_but(settings: Settings, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name, value in asdict(settings).items() if name not in names}
