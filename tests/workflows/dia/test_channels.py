"""Labelled searches of small simulated runs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pepcast import quant_dia, read_library, search_dia
from pepcast.data.chemistry.channels import Channels
from pepcast.data.chemistry.isotopes import averagine_envelopes
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import B_ION
from pepcast.data.libraries.channels import in_channels
from pepcast.data.libraries.write import NATIVE, write_library
from pepcast.data.simulate.labels import mixed
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.simulate.toy import toy_library
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.channels.forms import ChannelForms
from pepcast.search.dia.channels.traces import isotope_shares
from tests.search.dia.simulated import GRADIENT, targets, with_decoys

TRIPLE = Channels.of(["dimethyl0", "dimethyl4", "dimethyl8"], [], [])


def read(folder, name):
    return pd.read_csv(folder / f"{name}.tsv", sep="\t").fillna({"channel": ""})


@pytest.fixture(scope="module")
def triple(tmp_path_factory):
    """The middle channel is empty, and lies on the first one's isotopes. The library, which does
    not record its channels, has them all."""
    folder, sample = tmp_path_factory.mktemp("triple"), make_sample(targets(), unknowns=300)
    logs = pd.Series(np.resize([-4.3, 0, 4.3], len(sample.proteins)), sample.proteins.index)
    mix = mixed([sample.changed(2 - logs / 2), None, sample.changed(2 + logs / 2)], TRIPLE)
    method = replace(GRADIENT, minutes=2)
    run = SimulatedRun(mix, method).write(folder / "run.mzML")
    write_library(in_channels(with_decoys(), TRIPLE), folder / "library.parquet", NATIVE)
    summary = search_dia(run, folder / "out", library=folder / "library.parquet")
    return folder / "out", summary, logs, mix


def test_an_empty_channel_is_not_accepted_and_the_others_are(triple):
    folder, summary, _, mix = triple
    counts = summary["runs"][0]["channels"]
    assert summary["channels"] == list(TRIPLE.names)
    assert min(counts["dimethyl0"], counts["dimethyl8"]) > 200
    assert counts["dimethyl4"] <= 0.015 * counts["dimethyl0"]
    for level in ("precursors", "peptides", "proteins"):
        accepted = read(folder, level).query("accepted")
        assert (accepted["channel"] == "dimethyl4").mean() < 0.01
    rows = read(folder, "precursors").query("accepted")
    assert rows["peptide"].isin(mix.ions.precursors["peptide"]).mean() > 0.98
    assert not rows["unlabelled"].str.contains("UNIMOD:(?:36|199|330)").any()
    assert not (folder / "sites.tsv").exists()


def test_ratios_hold_from_a_twentieth_to_twenty(triple):
    folder, _, logs, _ = triple
    ratios = read(folder, "protein_ratios").query("channel == 'dimethyl8'")
    ratios = ratios.query("reference == 'dimethyl0'").set_index("proteins")["ratio"]
    matrix = read(folder, "protein_matrix").set_index("proteins")
    for measured in (ratios, matrix["run dimethyl8"] / matrix["run dimethyl0"]):
        errors = (measured / 2**logs).dropna().groupby(logs)
        assert errors.size().min() > 15
        assert errors.median().tolist() == pytest.approx([1, 1, 1], rel=0.2)


def test_deuterated_channels_are_found_earlier(triple):
    rows = read(triple[0], "precursors").query("accepted and channel != ''")
    times = rows.pivot(index=["unlabelled", "charge"], columns="channel", values="rt")
    # Two tags of six atoms each, at 0.04 of a peak of 6 s.
    twice = times.index.get_level_values(0).str.endswith("K")
    lag = 60 * (times["dimethyl0"] - times["dimethyl8"])[twice].median()
    assert lag == pytest.approx(2.9, rel=0.25)


def test_quantification_keeps_the_channels_apart(triple, tmp_path):
    quant_dia(triple[0], tmp_path)
    peptides = read(tmp_path, "peptide_matrix")
    assert peptides[["run dimethyl0", "run dimethyl8"]].notna().all(axis=1).sum() > 100


def test_a_light_library_gets_the_asked_channels_and_a_blank_run_has_none(tmp_path):
    channels = Channels.of([], ["Lys8@K", "Arg10@R"], [])
    sample, method = make_sample(targets(), unknowns=0), replace(GRADIENT, minutes=1)
    heavy = sample.changed(pd.Series(2, sample.proteins.index))
    blank = make_sample(targets(), present=0, unknowns=0)
    runs = [
        SimulatedRun(mixed([sample, heavy], channels), method).write(tmp_path / "mix.mzML"),
        SimulatedRun(blank, replace(method, minutes=0.3)).write(tmp_path / "blank.mzML"),
    ]
    write_library(with_decoys(), library := tmp_path / "light.parquet", NATIVE)
    settings = ["preset=silac", "dia.silac.write=true", "dia.match_between_runs=false"]
    summary = search_dia(runs, out := tmp_path / "out", library=library, settings=settings)
    assert summary["runs"][1]["channels"] == {"light": 0, "heavy": 0}
    for table in ("protein_ratios", "silac"):
        assert read(out, table)["ratio"].median() == pytest.approx(4, rel=0.15)


def test_the_report_and_the_blib_hold_each_channel(triple, tmp_path):
    rows = read(triple[0], "precursors").query("accepted")
    report = pd.read_parquet(triple[0] / "report.parquet")
    assert report["Channel"].tolist() == rows["channel"].tolist()
    assert parse_peptides(report["Modified.Sequence"]).proforma().tolist() == list(rows["peptide"])
    for name, source in (("folder", triple[0]), ("report", triple[0] / "report.parquet")):
        quant_dia(source, tmp_path / name)
    matrices = (read(tmp_path / name, "protein_matrix") for name in ("folder", "report"))
    pd.testing.assert_frame_equal(*matrices, rtol=1e-4)
    # A peak is named only if it lies at an ion of its own channel's peptide.
    spectra = read_library(triple[0] / "results.blib")
    assert len(spectra) == len(rows) and np.concatenate(spectra["fragment_ion"]).all()


@pytest.mark.parametrize(
    ("channels", "heavy", "fixed"),
    [
        ([], ["Lys8@K", "Arg10@R"], []),
        ([], ["Leu7@L"], []),
        (["light", "silac_medium", "silac_heavy"], [], []),
        (["mtraq0", "mtraq4", "mtraq8"], [], []),
        ([], ["UNIMOD:199@K", "UNIMOD:199@N-term"], ["Dimethyl@K", "Dimethyl@N-term"]),
    ],
)
def test_a_library_shows_the_channels_that_it_was_made_with(channels, heavy, fixed):
    made = Channels.of(channels, heavy, fixed)
    forms = made.each_form(targets().peptides)
    library = parse_peptides(pd.concat([form.proforma() for form in forms]))
    shown = Channels.shown_by(library)
    assert shown.differ_in_isotopes_only and len(shown) == len(made)
    for ours, theirs in zip(shown.each_form(forms[-1]), forms, strict=True):
        assert ours.proforma().equals(theirs.proforma())


def test_a_few_heavy_standards_make_no_channel():
    light = targets().peptides
    heavy = Channels.of(["silac_heavy"], [], []).each_form(light)[0]
    library = parse_peptides(pd.concat([light.proforma(), heavy.proforma()[:40]]))
    assert len(Channels.shown_by(library)) == len(Channels.shown_by(heavy)) == 1


def test_isotopes_reach_the_next_channel_only_through_its_window():
    channels = Channels.of(["mtraq0", "mtraq4"], [], [])
    peptides = channels.each_form(parse_peptides(pd.Series(["LVNELTEFAGSVDAPEWLAR"])))[0]
    assays = Assays.from_library(toy_library(peptides, 2), 16)
    forms = ChannelForms.of(assays, channels)
    assert (forms.is_own[0, 0] == (assays.ion[0] == B_ION)).all() and forms.is_own.any()
    own, light = forms.is_own[0, 0], forms.precursor_mz[0, 0]
    envelopes = averagine_envelopes((forms.mz * forms.charge[:, None])[0, 0, own], 5)
    wide = np.broadcast_to([light - 20, light + 20], (1, 2, 2, 2))
    shares = isotope_shares(forms, wide)[0][..., own]
    assert shares[0, 0] == pytest.approx(envelopes[:, 0], rel=0.02)
    merges = forms.mz[0, 0, own] > 300
    assert shares[1, 0, merges] == pytest.approx(envelopes[merges, 4], rel=0.1)
    assert not shares[0, 1].any()
    assert not isotope_shares(forms, wide + 30)[0, 1, 0].any()
