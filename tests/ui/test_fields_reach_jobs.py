"""Each field of each form is read by its job. A tiny job runs only until it has read them all."""

import builtins
import io
import os
import shutil
import sys
from contextlib import suppress
from operator import attrgetter
from pathlib import Path

import pandas as pd
import pytest

import pepcast
from pepcast._commands import COMMANDS
from pepcast.cli.parser import parse_arguments
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.simulate.acquisition import Acquisition, fixed_windows
from pepcast.data.simulate.proteome import random_library, random_proteins, write_fasta
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.simulate.toy import with_toy_mobility
from pepcast.models.store import SHIPPED
from pepcast.ui.catalogue import CHAIN, LAYOUTS
from pepcast.ui.form import Form
from pepcast.ui.workspace import Workspace
from tests.report.folders import write_folder

FILES = {
    **{"fasta": "p.fasta", "proteins": "targets.txt", "library": "library.parquet"},
    **{"runs": "a.mzML", "run": "a.mzML", "peptides": "peptides.tsv", "models": "models"},
    **{"inputs": "library.parquet", "measured": "seen.parquet", "identifications": "seen.parquet"},
    **{"calibrate": "peptides.tsv", "design": "design.tsv", "annotations": "go.tsv"},
    "folder": "found dia",
}
CASES = {
    "library": [{"inputs": "p.fasta"}, {"inputs": "bare.tsv"}, {"inputs": ""}],
    "search dia": [{"library": ""}, {"fasta": ""}],
    # With a library, the models are wanted only once a larger run has been calibrated.
    "search ms1": [{"library": ""}, {"fasta": "", "models": ""}],
    "quant dia": [{"inputs": "found dia"}],
    "quant ms1": [{"inputs": "found ms1"}],
    "quant ican": [{"inputs": "a.mzML\nb.mzML\nc.mzML\nd.mzML", "quant.combine": "nsaf"}],
}
# A value that is checked, copied, recorded or warned of is not yet used.
NO_USE = ("check_", "_check", "_warn", "__post_init__", "replace", "asdict", "checksum", "digest")


class AllRead(BaseException):
    pass


def cases():
    for name, layout in LAYOUTS.items():
        kinds = [{"kind": k} for f in layout.fields if f.name == "kind" for k in f.choices]
        for typed in (
            CASES.get(name, kinds or [{}]) if name not in (CHAIN, "demo", "doctor") else []
        ):
            yield pytest.param(name, typed, id=f"{name} {typed}")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    lab, proteins = tmp_path_factory.mktemp("lab"), random_proteins(24, length=200)
    library = with_toy_mobility(random_library(proteins, mz_range=(400, 800)))
    write_fasta(proteins, lab / "p.fasta")
    for name in ("library", "seen"):
        write_library(library, lab / f"{name}.parquet", NATIVE)
    library.precursors[["peptide", "charge", "rt", "ion_mobility"]].to_csv(lab / "peptides.tsv")
    library.precursors[["peptide"]][:20].to_csv(lab / "bare.tsv", index=False)
    method = Acquisition(0.5, fixed_windows(400, 800, 200))
    SimulatedRun(make_sample(library), method).write(lab / "a.mzML")
    for name in "bcd":
        shutil.copy(lab / "a.mzML", lab / f"{name}.mzML")
    shutil.copytree(SHIPPED, lab / "models", ignore=shutil.ignore_patterns("_*"))
    (lab / "targets.txt").write_text(proteins.accessions[0])
    (lab / "go.tsv").write_text(f"protein\tterm\n{proteins.accessions[0]}\tGO:0000001\n")
    pd.DataFrame({"run": [*"abcd"], "condition": [*"AABB"]}).to_csv(lab / "design.tsv", index=False)
    for kind in ("dia", "ms1"):
        write_folder(lab / f"found {kind}", f"search {kind}", {})
    return lab


@pytest.fixture
def filled_in(lab, tmp_path, monkeypatch):
    monkeypatch.chdir(lab)
    monkeypatch.setenv("PEPCAST_CACHE", str(tmp_path / "cache"))

    def form(name, typed):
        output = tmp_path / ("out" if LAYOUTS[name].fills_folder else "out.parquet")
        return Form(LAYOUTS[name], FILES | {"output": str(output)} | typed, Workspace(lab))

    return form


def run(form, settings):
    command, parsed = (
        next(c for c in COMMANDS if c.name == form.name),
        parse_arguments(form.words()),
    )
    values = {each.name: getattr(parsed, each.name) for each in command.arguments}
    getattr(pepcast, command.function)(**values, settings=settings)


def is_use():
    frame = sys._getframe()
    while frame and frame.f_code is not run.__code__:
        if frame.f_code.co_name.startswith(NO_USE) and frame.f_code.co_name != "digest_proteins":
            return False
        frame = frame.f_back
    return True


def never_read(form, keys, files):
    """Those of the settings and files that the job does not read."""
    plain_open, settings = io.open, form.settings()
    unread = {*keys, *(str(form.workspace.resolve(file)) for file in files)}

    def note(read):
        if (found := set(filter(read, unread))) and is_use():
            unread.difference_update(found)
            if not unread:
                raise AllRead

    def watch_section(section, prefix):
        def reading(self, name):
            note((prefix + name).__eq__)
            return object.__getattribute__(self, name)

        patch.setattr(type(section), "__getattribute__", reading)

    def opening(file, *arguments, **options):
        if isinstance(file, str | os.PathLike):
            note(Path(file).absolute().is_relative_to)
        return plain_open(file, *arguments, **options)

    prefixes = {key[: key.rfind(".") + 1] for key in keys}
    sections = {name: attrgetter(name[:-1])(settings) if name else settings for name in prefixes}
    with pytest.MonkeyPatch.context() as patch, suppress(AllRead):
        for prefix, section in sections.items():
            watch_section(section, prefix)
        for module in (io, builtins):
            patch.setattr(module, "open", opening)
        run(form, settings)
    return unread


def setting_keys(form):
    return [name for name, field in form.fields.items() if field.is_setting and name != "preset"]


@pytest.mark.parametrize(("name", "typed"), list(cases()))
def test_the_job_reads_every_setting_and_file_that_its_form_shows(filled_in, name, typed):
    form = filled_in(name, typed)
    blank = {
        key for key, field in form.fields.items() if field.holds == "input" and not form.values[key]
    }
    assert blank <= {"config", "spectra", *typed}
    assert never_read(form, setting_keys(form), [file for _, file in form.inputs]) == set()


@pytest.mark.parametrize("name", ["filter", "train", "finetune", "evaluate", "library"])
def test_spectra_are_read_for_identifications_that_lack_them(filled_in, name):
    typed = {"kind": "fragment", "inputs": "peptides.tsv", "measured": "peptides.tsv"}
    form = filled_in(name, typed | {"spectra": "a.mzML", "calibrate": ""})
    assert never_read(form, [], form.values["spectra"]) == set()


@pytest.mark.parametrize("name", ["quant dia", "quant ms1", "quant ican", "convert", "report"])
def test_the_job_refuses_nonsense_in_every_field_of_text(filled_in, name):
    typed = CASES.get(name, [{}])[0]
    texts = [f.name for f in LAYOUTS[name].fields if f.holds == "text" and f.name != "settings"]
    for field in texts:
        form = filled_in(name, typed | {field: "nonsense"})
        with pytest.raises((pepcast.InputError, SystemExit), match=r"nonsense|^2$"):
            run(form, form.settings())


def test_a_field_that_the_job_ignores_is_found(filled_in):
    ignored = {"library.charges", "library.max_mz", "library.variable_modifications"}
    form = filled_in("assay", {"identifications": "", "calibrate": ""})
    unread = never_read(form, [*ignored, "assay.charges"], ["p.fasta", "a.mzML"])
    assert unread == {*ignored, str(form.workspace.root / "a.mzML")}
