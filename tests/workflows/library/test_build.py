import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyteomics import mass

from pepcast.data import ragged
from pepcast.data.chemistry.irt_standards import IRT_STANDARDS
from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.libraries.read import read_library, read_provenance
from pepcast.data.proteome import nonspecific
from pepcast.predict.library import shard as library_shard
from pepcast.runtime.errors import InputError
from pepcast.workflows.library.build import build_library
from pepcast.workflows.library.digest import digest_proteins
from tests.shared_data import real

SHARED = "LVNELTEFAK"
SHARDED = ["library.shard_size=12", "library.charges=[2]"]


def random_protein(seed, length=120):
    return "M" + "".join(np.random.default_rng(seed).choice(list(AMINO_ACIDS + "KR"), length))


@pytest.fixture
def fasta(tmp_path):
    path = tmp_path / "proteins.fasta"
    path.write_text(
        f">sp|P1|A GN=one\n{random_protein(1)}AAR{SHARED}AAXAAAAAAK\n"
        f">sp|P2|B GN=two\n{random_protein(2)}AAR{SHARED}\n"
    )
    return path


@pytest.fixture
def build(tmp_path):
    def run(inputs, *overrides, name="library.parquet", **options):
        summary = build_library(inputs, tmp_path / name, settings=overrides, **options)
        return read_library(tmp_path / name, []), summary

    return run


@pytest.fixture
def no_predicting(monkeypatch):
    monkeypatch.setattr(library_shard, "predict_spectra", lambda *_: pytest.fail("predicted"))


def peptide_list(*peptides, **columns):
    return pd.DataFrame({"peptide": peptides, **columns})


def targets(library):
    return library.precursors[~library.precursors["decoy"]]


def skipped(summary):
    return pd.read_csv(summary["output"] + ".skipped.tsv", sep="\t")


def test_a_fasta_gives_its_digest_with_right_masses_and_a_decoy_for_each(fasta, build):
    library, summary = build(fasta, "library.min_mz=0", "library.max_mz=9000")
    table, stripped = library.precursors, library.peptides.stripped()
    digest = digest_proteins(fasta)["peptide"]
    assert set(stripped[~table["decoy"]]) == set(digest[~digest.str.contains("X")])
    assert "AAXAAAAAAK" in set(skipped(summary)["item"])
    assert summary["decoys"] == summary["precursors"] == len(table) / 2
    assert sorted(table["mz"][table["decoy"]]) == pytest.approx(sorted(targets(library)["mz"]))
    assert table["proteins"].str.startswith("DECOY_").equals(table["decoy"])
    assert not table["peptide"].str.contains(r"C(?!\[UNIMOD:4\])").any()

    shared = library.take(table["peptide"] == SHARED)
    assert shared.precursors[["charge", "proteins", "genes"]].to_numpy().tolist() == [
        [charge, "P1;P2", "one;two"] for charge in (1, 2)
    ]
    peaks = shared.fragments
    expected = [
        mass.fast_mass(SHARED[:n] if ion == "b" else SHARED[-n:], ion_type=ion, charge=z)
        for ion, n, z in zip(
            map(chr, peaks.ion), peaks.number.tolist(), peaks.charge.tolist(), strict=True
        )
    ]
    assert peaks.mz == pytest.approx(expected, abs=1e-5)


def test_a_decoy_gets_the_prediction_that_it_would_get_as_a_target(build):
    library, _ = build(peptide_list(SHARED, charge=2), "predict.precision=float32")
    decoy = library.take(library.precursors["decoy"])
    again, _ = build(decoy.precursors[["peptide", "charge"]], "predict.precision=float32")
    assert again.take([0]).fragments.intensity == pytest.approx(decoy.fragments.intensity, abs=1e-4)
    assert again.precursors["rt"][0] == pytest.approx(decoy.precursors["rt"][0], abs=1e-2)


def test_a_list_keeps_its_proteins_and_charges_and_names_what_is_lost(build):
    peptides = peptide_list(
        *[SHARED, "AEFVEVTKLVTDLTK", SHARED, "PEPXIDEK", "A" * 200, "GGGGG", "???"],
        charge=[1, None, 1, 2, 2, 2, 2],
        proteins=["Q1;Q2", "Q3", "Q2;Q4", "", "", "", ""],
    )
    library, summary = build(peptides, "library.charges=[2,3,4]", name="library.tsv")
    assert library.precursors[["peptide", "charge", "proteins"]].to_numpy().tolist() == [
        [SHARED, 1, "Q1;Q2;Q4"],
        *(["AEFVEVTKLVTDLTK", charge, "Q3"] for charge in (2, 3, 4)),
    ]
    assert set(skipped(summary)["item"]) == {"PEPXIDEK", "A" * 200, "GGGGG", "???"}


def test_a_sequence_in_a_list_and_a_fasta_comes_once_with_all_its_proteins(fasta, build):
    library, _ = build([fasta, peptide_list(SHARED, proteins="Q1")], *SHARDED)
    assert not library.precursors.duplicated(["peptide", "charge"]).any()
    assert library.precursors.set_index("peptide")["proteins"][SHARED] == "Q1;P1;P2"


def test_anagrams_never_share_a_decoy(build):
    inner = ["DEFG", "DEGF", "DFEG", "DFGE", "DGEF", "DGFE", "EDFG", "EDGF", "EFDG", "EFGD"]
    peptides = peptide_list(*(f"W{part}K" for part in inner), charge=2)
    library, summary = build(peptides, "library.shard_size=2", "library.min_fragments=1")
    assert 0 < summary["decoys"] < 10
    assert library.precursors["peptide"].is_unique


def test_modifications_and_labels_multiply(tmp_path, build):
    (tmp_path / "one.fasta").write_text(">A\nMAMLEVDGFK\n")
    library, _ = build(
        tmp_path / "one.fasta",
        "library.variable_modifications=[Oxidation@M,Acetyl@Protein_N-term]",
        "library.max_variable_modifications=1",
        "library.heavy_labels=[Lys8@K]",
        "library.charges=[2]",
    )
    table = targets(library).set_index("peptide")
    assert len(table) == (4 + 3) * 2
    light, heavy = table.loc["[UNIMOD:1]-AMLEVDGFK"], table.loc["[UNIMOD:1]-AMLEVDGFK[UNIMOD:259]"]
    assert heavy["mz"] - light["mz"] == pytest.approx(8.014199 / 2)
    assert heavy["rt"] == pytest.approx(light["rt"], abs=0.5)


def test_channels_share_one_prediction_and_each_has_its_own_masses(build, monkeypatch):
    predict, predicted = library_shard.predict_spectra, []
    monkeypatch.setattr(
        library_shard, "predict_spectra", lambda *a: predicted.append(len(a[0])) or predict(*a)
    )
    peptides = peptide_list(SHARED, "GYSFTTTAER", charge=2)
    library, summary = build(peptides, "preset=dimethyl", "library.max_mz=616")
    assert (sum(predicted), summary["precursors"], summary["decoys"]) == (4, 5, 5)
    table, peaks = library.precursors, library.fragments
    # Two tags on the first peptide, whose heaviest form is out of range, and one on the second.
    light = [mass.fast_mass(text, charge=2) for text in peptides["peptide"]]
    expected = [light[0] + tag for tag in (28.0313, 32.0564)]
    expected += [light[1] + tag / 2 for tag in (28.0313, 32.0564, 36.0757)]
    assert targets(library)["mz"].tolist() == pytest.approx(expected, abs=1e-4)
    rows = ragged.row_of_each(library.offsets)
    ions = library.peptides.fragment_mz(rows, peaks.ion, peaks.number, peaks.charge)
    assert peaks.mz == pytest.approx(ions, abs=1e-6)
    strength = ragged.reduce_rows(np.add, peaks.intensity, library.offsets)
    shared = table.assign(strength=strength).groupby(library.peptides.stripped())
    assert (shared[["rt", "ion_mobility", "strength"]].nunique() == 1).all(axis=None)


def test_a_heavy_tag_takes_the_place_of_the_fixed_one_but_not_on_a_standard(build):
    overrides = ["fixed_modifications=Dimethyl@K", "library.heavy_labels=[Dimethyl:2H(4)@K]"]
    library, _ = build(peptide_list(SHARED, charge=2), *overrides, "library.irt_standards=true")
    names = set(targets(library)["peptide"])
    assert names == {*IRT_STANDARDS, f"{SHARED}[UNIMOD:36]", f"{SHARED}[UNIMOD:199]"}


def test_a_nonspecific_library_is_the_same_in_parts_and_says_its_size(
    tmp_path, build, monkeypatch, caplog
):
    (tmp_path / "one.fasta").write_text(f">A\n{SHARED}GYSFTT*{SHARED}\n>B\nAIVNELTEFAK\n")
    inputs = [tmp_path / "one.fasta", peptide_list("VNELTEFAK", "GYSFTTTAERGYSFK", proteins="Q")]
    overrides = ["preset=hla", "digest.max_length=9", "library.entrapment=shuffled"]
    with caplog.at_level("INFO", "pepcast"):
        whole, summary = build(inputs, *overrides)
    said = re.search(r"about (\d+) precursors", caplog.text)
    assert summary["precursors"] <= int(said[1]) < 1.5 * summary["precursors"]
    assert {1, 2} <= set(whole.precursors["charge"])
    monkeypatch.setattr(nonspecific, "_SPANS_IN_A_PART", 12)
    parts, summary = build(inputs, *overrides)
    assert summary["shards"] > 3
    columns = ["peptide", "charge", "proteins", "decoy"]
    assert sorted(parts.precursors[columns].to_numpy().tolist()) == sorted(
        whole.precursors[columns].to_numpy().tolist()
    )
    assert set(targets(parts).query("peptide == 'VNELTEFAK'")["proteins"]) == {"Q;A;B"}


def test_the_timstof_preset_has_its_own_fragmentation(build):
    peptides = peptide_list(SHARED, charge=2)
    usual, timstof = (build(peptides, *preset)[0] for preset in ([], ["preset=timsTOF"]))
    assert timstof.precursors["ion_mobility"].between(0.8, 1.1).all()
    assert np.abs(usual.fragments.intensity - timstof.fragments.intensity).max() > 0.05


def test_the_phospho_preset_has_losses(build):
    library, _ = build(peptide_list("GYSFTTPAER", charge=2), "preset=phospho")
    assert len(targets(library)) == 1 + 4 + 6 and 3 in library.fragments.loss


def test_mobility_is_predicted_and_calibrated_and_fills_what_was_not_measured(fasta, build):
    plain, summary = build(fasta, "library.ion_mobility=true", name="plain.tsv")
    table = plain.precursors
    assert table["ion_mobility"].between(0.4, 2).all()
    calibrants = table[["peptide", "charge"]].assign(ion_mobility=table["ion_mobility"] + 0.03)
    calibrated, summary = build(fasta, calibrate=calibrants)
    shifts = targets(calibrated)["ion_mobility"].to_numpy() - table["ion_mobility"]
    assert np.median(shifts) == pytest.approx(0.03, abs=0.005)
    assert read_provenance(summary["output"])["fasta"][0]["path"] == str(fasta)

    rows = pd.read_csv(Path(fasta).with_name("plain.tsv"), sep="\t")
    rows["IonMobility"] = (rows["IonMobility"] + 0.03).mask(rows.index < 12)
    measured, _ = build([], measured=rows, name="measured.tsv")
    shifts = measured.precursors["ion_mobility"] - table["ion_mobility"]
    assert shifts.to_numpy() == pytest.approx(0.03, abs=0.01)
    assert build(fasta, name="no_place.dlib")[1]["warnings"] == []


def test_fragments_are_chosen_by_count_range_and_number(fasta, build):
    ranges = ["min_fragment_mz=500", "max_fragment_mz=900", "min_fragment_number=5"]
    library, _ = build(fasta, *(f"library.{text}" for text in [*ranges, "max_fragments=4"]))
    peaks = library.fragments
    assert set(np.diff(library.offsets)) <= {3, 4}
    assert 500 <= peaks.mz.min() < peaks.mz.max() <= 900
    assert peaks.number.min() == 5
    assert set(ragged.reduce_rows(np.maximum, peaks.intensity, library.offsets)) == {1}


def test_a_protein_list_restricts_the_library(tmp_path, fasta, build):
    (tmp_path / "list.txt").write_text("two\n")
    library, _ = build(fasta, f"digest.protein_list={tmp_path / 'list.txt'}")
    assert set(targets(library)["proteins"]) == {"P2"}


@pytest.mark.parametrize("kind", ["shuffled", "foreign"])
@pytest.mark.parametrize("source", ["fasta", "list"])
def test_entrapment_shares_no_sequence_with_a_real_target(tmp_path, fasta, build, kind, source):
    (tmp_path / "foreign").write_text(f">F\n{random_protein(3)}AAR{SHARED.replace('L', 'I')}\n")
    entrapment = kind if kind == "shuffled" else tmp_path / kind
    inputs = fasta if source == "fasta" else peptide_list(SHARED)
    library, summary = build(inputs, f"library.entrapment={entrapment}", "library.charges=[2]")
    entrapped = library.precursors["proteins"].str.startswith("ENTRAP_")
    assert summary["entrapment"] == entrapped.sum() > 0
    assert library.precursors["proteins"].str.startswith("DECOY_ENTRAP_").sum() == entrapped.sum()
    sequences = library.peptides.stripped(merge_isoleucine=True)
    assert not set(sequences[entrapped]) & set(sequences[~entrapped])


def test_standards_have_their_irt_and_calibration_gives_minutes(fasta, build):
    plain, summary = build(fasta, "library.irt_standards=true", name="irt.blib")
    times = plain.precursors.drop_duplicates("peptide").set_index("peptide")["rt"]
    assert times[list(IRT_STANDARDS)].to_dict() == pytest.approx(IRT_STANDARDS, abs=1e-3)
    assert summary["warnings"] == []

    calibrants = (times / 4 + 30).reset_index()
    calibrated, summary = build(fasta, name="minutes.blib", calibrate=calibrants)
    expected = times[calibrated.precursors["peptide"]].to_numpy() / 4 + 30
    assert np.median(np.abs(calibrated.precursors["rt"] - expected)) < 1
    assert (summary["rt_scale"], summary["warnings"]) == ("minutes", [])


def test_measured_spectra_replace_predicted_ones_and_set_the_scale(tmp_path, fasta, build):
    predicted, _ = build(fasta, name="predicted.tsv")
    rows = pd.read_csv(tmp_path / "predicted.tsv", sep="\t")
    rows = rows[rows["PrecursorCharge"] == 2]
    rows = rows.assign(iRT=rows["iRT"] / 4 + 100, RelativeIntensity=1.0)
    alone, _ = build([], measured=rows)
    merged, summary = build(fasta, measured=rows)
    table = merged.precursors
    assert summary["precursors"] == summary["decoys"] == len(predicted)
    assert summary["measured"] == len(targets(alone)) == (predicted.precursors["charge"] == 2).sum()
    is_flat = ragged.reduce_rows(np.minimum, merged.fragments.intensity, merged.offsets) == 1
    assert is_flat.tolist() == (table["charge"] == 2).tolist()
    assert targets(merged).groupby("peptide")["rt"].agg(np.ptp).median() < 1


@pytest.mark.parametrize(
    ("name", "overrides", "cause"),
    [
        ("out.msp", ["library.variable_modifications=[Formula:C9H9@K]"], "cannot hold"),
        ("out.parquet", ["library.variable_modifications=[+1234.5678@K]"], "formula"),
        (
            "out.parquet",
            [
                f"library.variable_modifications=[Methyl@{AMINO_ACIDS}]",
                "library.max_variable_modifications=30",
            ],
            "modified forms",
        ),
        ("out.tsv", ["library.decoys=true"], "takes no decoys"),
        ("out.parquet", ["library.devices=[cpu,abacus]"], "abacus"),
        ("out.parquet", ["digest.min_length=900", "digest.max_length=900"], "no precursor is left"),
        ("proteins.fasta", [], "names no library format"),
    ],
)
def test_a_bad_request_is_refused_before_predicting(
    tmp_path, fasta, build, no_predicting, name, overrides, cause
):
    with pytest.raises(InputError, match=cause):
        build(fasta, *overrides, name=name)
    assert list(tmp_path.iterdir()) == [fasta]


def test_several_devices_and_dask_give_the_same_file(tmp_path, fasta):
    ways = {
        "one": [],
        "devices": ["library.devices=[cpu,cpu:0]"],
        "dask": ["executor=dask", "executor.workers=1"],
    }
    for name, overrides in ways.items():
        summary = build_library(fasta, tmp_path / f"{name}.tsv", settings=SHARDED + overrides)
        assert summary["shards"] > 2
    assert len({(tmp_path / f"{name}.tsv").read_bytes() for name in ways}) == 1


KILL_AT_THE_THIRD_SHARD = """
import os, signal, sys
from pepcast.predict.library import shard as library_shard
from pepcast.workflows.library.build import build_library

predict, turns = library_shard.predict_spectra, iter([0, 0, signal.SIGKILL])
library_shard.predict_spectra = lambda *a: os.kill(os.getpid(), next(turns)) or predict(*a)
build_library(sys.argv[1], sys.argv[2], settings=sys.argv[3:])
"""


def test_a_killed_job_leaves_the_old_library_and_resumes(tmp_path, fasta):
    output = tmp_path / "out" / "library.tsv"
    first = build_library(fasta, output, settings=SHARDED)
    whole, files = output.read_bytes(), set(output.parent.iterdir())
    build_library(peptide_list(SHARED), output)
    old = output.read_bytes()
    command = [sys.executable, "-c", KILL_AT_THE_THIRD_SHARD, fasta, output, *SHARDED]
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    assert output.read_bytes() == old != whole
    summary = build_library(fasta, output, settings=SHARDED)
    assert (summary["resumed"], summary["skipped"]) == (2, first["skipped"])
    assert (output.read_bytes(), set(output.parent.iterdir())) == (whole, files)


@pytest.mark.parametrize("change", ["seed=1", "library.max_fragments=5", "calibrate"])
def test_shards_of_other_settings_are_not_resumed(fasta, build, monkeypatch, change):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("shutil.rmtree", lambda *_, **__: signal.raise_signal(signal.SIGINT))
        build(fasta)
    assert any(Path(fasta).parent.glob(".*.shards/*/stored.json"))
    calibrants = pd.DataFrame(IRT_STANDARDS.items(), columns=["peptide", "rt"])
    _, summary = (
        build(fasta, calibrate=calibrants) if change == "calibrate" else build(fasta, change)
    )
    assert summary["resumed"] == 0


def test_a_library_is_measured_from_a_real_search(build):
    library, summary = build([], measured=real("formats/maxquant_msms.txt.gz"), name="measured.tsv")
    assert summary["measured"] == len(library) > 0
