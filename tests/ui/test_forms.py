"""What a form runs, what it shows, and what it refuses."""

import pytest

from pepcast import load_settings
from pepcast._commands import COMMANDS
from pepcast.cli.parser import parse_arguments
from pepcast.ui.catalogue import CHAIN
from pepcast.ui.checks import check_form
from pepcast.ui.preview import preview
from pepcast.ui.wording import Refusal, fields_named, in_the_pages_words
from tests.ui.forms import form_in

RUNS = "a1.mzML\na2.mzML\nb1.mzML\nb2.mzML"
SOUND = {
    "library": {"inputs": "p.fasta", "output": "l.tsv"},
    "assay": {"fasta": "p.fasta", "proteins": "P1 P2", "output": "out"},
    CHAIN: {"kind": "DIA", "runs": RUNS, "fasta": "p.fasta", "design": "d.csv", "output": "out"},
}


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "p.fasta").write_text(">P1\nPEPTIDEK\n")
    (tmp_path / "d.csv").write_text("run,condition\na1,A\na2,A\nb1,B\nb2,B\n")
    (tmp_path / "s.yaml").write_text("library: {max_mz: 900}")
    for name in RUNS.split():
        (tmp_path / name).write_text("<mzML></mzML>")
    return tmp_path


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.name)
@pytest.mark.parametrize("name", ["a b.tsv", "--json", "seed=2"])
def test_the_command_line_means_what_the_form_said(command, name, tmp_path):
    (tmp_path / name).touch()
    said = {
        argument: [*argument.choices[:1]] or [name] * (1 if argument.count == "one" else 2)
        for argument in command.arguments
        if argument.name != "format"
    }
    fields = {argument.name: "\n".join(values) for argument, values in said.items()}
    fields["settings"] = "seed=1\nfixed_modifications=[a, b]"
    form = form_in(tmp_path, command.name, **fields)
    if form.extensions:
        said[command.arguments[-1]] = [name.removesuffix(".tsv") + form.extensions[0]]
    parsed = parse_arguments(form.words())
    assert parsed.overrides == ["seed=1", "fixed_modifications=[a, b]"]
    for argument, values in said.items():
        found = getattr(parsed, argument.name) or []
        found = [found] if isinstance(found, str) else found
        assert [value.removeprefix("./") for value in found] == values * (
            argument.name in form.fields
        )


def test_settings_are_taken_as_the_manual_quotes_them(lab):
    pasted = (
        """'library.variable_modifications=[Oxidation@M]' \\\n  "seed=2" library.charges='[2,3]'"""
    )
    overrides = ["library.variable_modifications=[Oxidation@M]", "seed=2", "library.charges=[2,3]"]
    assert form_in(lab, "library", settings=pasted).words() == ["library", *overrides]


def test_the_common_fields_become_settings(lab):
    fields = {"library.charges": "2, 3", "fixed_modifications": "none", "library.max_mz": "900"}
    fields |= {"library.variable_modifications": "Oxidation@M Label:13C(6)@K", "preset": ""}
    settings = load_settings(
        parse_arguments(form_in(lab, "library", output="o", **fields).words()).overrides
    )
    assert (settings.library.charges, settings.library.max_mz) == ([2, 3], 900)
    assert settings.library.variable_modifications == ["Oxidation@M", "Label:13C(6)@K"]
    assert settings.fixed_modifications == []


def test_a_field_that_does_not_apply_is_hidden_and_left_out(lab):
    form = form_in(lab, "search dia", library="l.tsv", preset="hla", **{"library.charges": "2"})
    assert form.command_line() == "pepcast search dia --library l.tsv"
    assert not {"library.charges", "preset"} & preview(form)["fields"].keys()
    presets = {name: form_in(lab, name).fields["preset"].choices for name in ("assay", "library")}
    assert {"srm", "silac"} & set(presets["assay"]) == {"srm"}
    assert {"srm", "silac"} & set(presets["library"]) == {"silac"}


def test_the_fields_show_what_will_run(lab):
    typed = {"preset": "hla", "library.charges": "2", "settings": "library.min_mz=350"}
    shown = preview(form_in(lab, "library", **typed))["fields"]
    assert shown["digest.enzyme"]["if_blank"] == "nonspecific"
    assert shown["fixed_modifications"]["if_blank"] == "none"
    assert shown["library.charges"]["note"].startswith("In place of 1, 2, 3, from the preset")
    assert shown["library.min_mz"] == {"if_blank": "350", "note": "From the other settings."}
    assert shown["library.max_mz"] == {"if_blank": "1800"}
    assert (
        preview(form_in(lab, "library", config="s.yaml"))["fields"]["library.max_mz"]["if_blank"]
        == "900"
    )


@pytest.mark.parametrize(
    ("format", "typed", "output"),
    [
        ("skyline", "lib", "lib.blib"),
        ("skyline", "v1.2/lib.TSV.gz", "v1.2/lib.blib"),
        ("diann", "lib.csv.gz", "lib.csv.gz"),
        ("msp", "lib_v1.2", "lib_v1.2.msp"),
    ],
)
def test_a_format_gives_the_output_its_extension(lab, format, typed, output):
    form = form_in(lab, "convert", format=format, output=typed)
    assert form.output == preview(form)["fields"]["output"].get("value", typed) == output


def test_target_proteins_are_a_file_or_pasted_names(lab):
    for file in ("p.fasta", "lost.txt", "lists/mine"):
        assert form_in(lab, "assay", proteins=file).values["proteins"] == [file]
    for names in ("NP_000537.3", "P04637, TP53\nEGFR"):
        form = form_in(lab, "assay", proteins=names)
        assert form.pasted == {form.value("proteins"): f"{names}\n"}


def test_one_form_is_a_search_and_its_quantification(lab):
    typed = SOUND[CHAIN] | {"runs": "a1.mzML", "library.charges": "2", "settings": "seed=1"}
    assert form_in(lab, CHAIN, control="B", **typed).command_line().splitlines() == [
        "pepcast search dia a1.mzML --fasta p.fasta -o out/search 'library.charges=[2]' seed=1",
        "pepcast quant dia out/search --design d.csv --control B -o out/quant seed=1",
    ]
    ms1 = form_in(lab, CHAIN, **typed | {"kind": "MS1 only"})
    assert [step.name for step in ms1.steps()] == ["search ms1", "quant ms1"]
    assert "library.charges" not in ms1.fields


@pytest.mark.parametrize("kind", ["DIA", "MS1 only"])
def test_every_field_of_that_form_reaches_one_of_its_jobs(lab, kind):
    form = form_in(lab, CHAIN, kind=kind, design="d.csv")
    assert form.fields.keys() - {name for step in form.steps() for name in step.fields} == {"kind"}


@pytest.mark.parametrize(
    ("command", "typed", "marked", "said"),
    [
        ("library", {"inputs": "q.fasta"}, "inputs", "“FASTA or peptides”: q.fasta: no such file"),
        ("library", {"inputs": ""}, "inputs measured", "Fill in “FASTA or peptides” or"),
        ("library", {"output": "l.doc"}, "output", "names no library format"),
        ("library", {"output": "p.fasta"}, "output", "p.fasta is also an input"),
        ("library", {"digest.enzyme": "tripsin"}, "digest.enzyme", "“Enzyme”: "),
        ("library", {"fixed_modifications": "TMT (K)"}, "fixed_modifications", "has no site"),
        ("library", {"library.channels": "mtraq5"}, "library.channels", "mtraq5"),
        ("library", {"library.min_mz": "low"}, "library.min_mz", "“Lowest m/z” = low: give a"),
        ("library", {"library.charges": "9"}, "library.charges", "“Charges” must list charges"),
        ("library", {"library.min_mz": "2000"}, "library.min_mz library.max_mz", "“Highest m/z”"),
        ("library", {"settings": "sed=1"}, "settings", "“Other settings”: There is no setting"),
        ("library", {"settings": "library.charges=9"}, "settings", "library.charges must"),
        ("library", {"settings": "digest.protein_list=x"}, "settings", "no such file"),
        ("library", {"config": "d.csv"}, "config", "d.csv: expected"),
        ("library", {"preset": "hla", "settings": "preset=tmt"}, "preset settings", "Keep one"),
        ("assay", {"models": "."}, "models", "no model here"),
        ("assay", {"proteins": "lost.txt"}, "proteins", "lost.txt: no such file"),
        ("assay", {"output": "d.csv/out"}, "output", "d.csv is a file"),
        (CHAIN, {"fasta": "a1.mzML"}, "fasta", "an mzML run, but a FASTA file was wanted"),
        (CHAIN, {"library": "d.csv"}, "fasta library", "not both"),
        (CHAIN, {"runs": f"{RUNS}\n./a1.mzML"}, "runs", "2 runs are named 'a1'"),
        (CHAIN, {"runs": RUNS[8:]}, "design", "'a1' is not among the runs"),
        (CHAIN, {"control": "C"}, "control", "the control 'C' is not one of"),
        (CHAIN, {"contrasts": "C - A"}, "contrasts", "The contrast 'C - A'"),
    ],
)  # fmt: skip
def test_a_fault_is_refused_at_run_and_its_field_is_marked(lab, command, typed, marked, said):
    check_form(form_in(lab, command, **SOUND[command]), [])
    with pytest.raises(Refusal) as refusal:
        check_form(form_in(lab, command, **SOUND[command] | typed), [])
    assert refusal.value.fields == marked.split()
    assert said in str(refusal.value)
    assert str(lab) not in str(refusal.value)


def test_messages_name_the_fields_and_not_the_flags_or_keys(lab):
    form = form_in(lab, "search dia", runs="a1.mzML")
    message = (
        "a1.mzML: give --fasta, not my--fasta or --zlib; or widen library.max_mz, or set "
        "digest.enzyme=none or dia.ppm=40. See `pepcast library --fasta`, a preset and dia.tsv."
    )
    assert in_the_pages_words(form, message) == (
        "a1.mzML: give “FASTA”, not my--fasta or --zlib; or widen “Highest m/z”, or set "
        "“Enzyme” = none or dia.ppm=40. See `pepcast library --fasta`, a preset and dia.tsv. "
        "Settings without a field go under “Other settings”."
    )
    named = ["runs", "fasta", "library.max_mz", "digest.enzyme", "settings"]
    assert fields_named(form, message) == named
