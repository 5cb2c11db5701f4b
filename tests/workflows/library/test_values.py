"""Every number of every export against a truth of its own, in the worst case."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyteomics import mass
from scipy import constants

import pepcast
from pepcast.data.chemistry.irt_standards import COMMON_PEPTIDES, IRT_STANDARDS
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries import export
from pepcast.data.libraries.read import read_library
from pepcast.data.libraries.write import FORMATS
from pepcast.models.store import load_models, save_model
from pepcast.predict.assay.schedule import window_width
from pepcast.predict.retention import condition_outputs, fit_calibration
from pepcast.runtime.settings import group_choices, load_settings
from tests.data.libraries.samples import saved, simulated
from tests.shared_data import real
from tests.workflows.library.exported import PROTON, read_exported
from tests.workflows.library.test_build import random_protein

SHIFTS = {
    number: mass.calculate_mass(formula=formula)
    for number, formula in {
        1: "C2H2O", 4: "C2H3NO", 21: "HPO3", 28: "H-3N-1", 35: "O",
        259: "C-6C[13]6N-2N[15]2", 267: "C-6C[13]6N-4N[15]4", 737: "C8C[13]4H20NN[15]O2",
    }.items()
}  # fmt: skip
LOSSES = [0, *(mass.calculate_mass(formula=formula) for formula in ("H2O", "NH3", "H3PO4"))]
# The earliest and the latest, the longest, the highest charge, labels, and losses.
EXTREMES = pd.DataFrame(
    [
        ("GGSGGSGK", 1),
        ("LLFLLWFLLVLLFLLK", 2),
        ("AVFPSIVGTPEHQGVMDLK" * 3, 6),
        ("[UNIMOD:1]-M[UNIMOD:35]S[UNIMOD:21]PTC[UNIMOD:4]EDT[UNIMOD:21]PYLR", 3),
        ("[UNIMOD:737]-VNTLIEAHK[UNIMOD:737]DR", 4),
        ("Q[UNIMOD:28]LDHWEDR", 2),
    ],
    columns=["peptide", "charge"],
)
EXACT = ["predict.precision=float32", "library.decoys=false"]
WIDE = [*EXACT, "predict.losses=true", "library.heavy_labels=[Lys8@K,Arg10@R]"]
WIDE += ["library.max_fragments=30", "library.ion_mobility=true"]


def minutes_of(irt):
    return 20 + irt / 4


def residue_masses(proforma):
    """With the N-terminus on the first residue."""
    nterm, _, chain = proforma.rpartition("]-")
    masses = [
        mass.std_aa_mass[letter] + sum(SHIFTS[int(n)] for n in re.findall(r"\d+", tags))
        for letter, tags in re.findall(r"([A-Z])((?:\[.*?\])*)", chain)
    ]
    masses[0] += sum(SHIFTS[int(n)] for n in re.findall(r"\d+", nterm))
    return np.array(masses)


def mason_schamp(inverse_k0, mz, charge):
    gas, ion = 28.013, mz * charge
    reduced = gas * ion / (gas + ion) * constants.atomic_mass
    density = constants.value("Loschmidt constant (273.15 K, 101.325 kPa)")
    root = np.sqrt(2 * np.pi / (reduced * constants.k * 305))
    return 3 * charge * constants.e / (16 * density) * root * inverse_k0 * 1e24


@pytest.fixture(scope="module")
def calibrants():
    table = pepcast.predict_rt(pd.DataFrame({"peptide": sorted(COMMON_PEPTIDES)}), settings=EXACT)
    return pd.DataFrame({"peptide": table["peptide"], "rt": minutes_of(table["rt_predicted"])})


@pytest.fixture(scope="module")
def native(tmp_path_factory, calibrants):
    path = tmp_path_factory.mktemp("extremes") / "library.parquet"
    pepcast.build_library(EXTREMES, path, calibrate=calibrants, settings=WIDE)
    return path


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    """As tuning leaves them: one condition each, and times in minutes."""
    folder, base = tmp_path_factory.mktemp("tuned"), load_models()
    first = base.rt.card.conditions[0]
    own = replace(first, rt_scale="minutes", values=[minutes_of(irt) for irt in first.values])
    held_out = {own.name: {"delta_t95_absolute": 4.0}}
    card = replace(base.rt.card, conditions=[own, *base.rt.card.conditions[1:]], held_out=held_out)
    save_model(replace(base.rt, card=card), folder)
    names = [replace(c, name=f"lab_{n}") for n, c in enumerate(base.fragment.card.conditions)]
    save_model(replace(base.fragment, card=replace(base.fragment.card, conditions=names)), folder)
    return folder


def test_masses_are_those_of_pyteomics_and_the_rest_that_of_the_predictors(native):
    table = pd.read_parquet(native)
    assert len(table) == 2 * len(EXTREMES)
    assert set(np.concatenate(table["fragment_loss"])) == {0, 1, 2, 3}
    for row in table.itertuples():
        residues = residue_masses(row.peptide)
        whole = (residues.sum() + LOSSES[1]) / row.charge + PROTON
        assert row.mz == pytest.approx(whole, abs=1e-5)
        labels = (row.fragment_ion, row.fragment_number, row.fragment_charge, row.fragment_loss)
        for mz, ion, n, z, loss in zip(row.fragment_mz, *map(np.int64, labels), strict=True):
            part = residues[:n].sum() if chr(ion) == "b" else residues[-n:].sum() + LOSSES[1]
            assert mz == pytest.approx((part - LOSSES[loss]) / z + PROTON, abs=1e-5)
            assert z <= row.charge and 3 <= n < len(residues)
        assert row.fragment_intensity.max() == 1 and row.fragment_intensity.min() > 0

    light = table.set_index("peptide").loc[EXTREMES["peptide"]]
    irt = pepcast.predict_rt(EXTREMES, settings=EXACT)["rt_predicted"]
    assert irt.min() < -30 and irt.max() > 150
    assert light["rt"].to_numpy() == pytest.approx(minutes_of(irt), abs=0.05)
    ccs = pepcast.predict_mobility(EXTREMES, settings=EXACT)["ccs"]
    found = mason_schamp(light["ion_mobility"], light["mz"], light["charge"])
    assert found.to_numpy() == pytest.approx(ccs, rel=1e-3)
    spectra = pepcast.predict_fragments(EXTREMES, settings=[*EXACT, "predict.losses=true"])
    spectra = spectra[(spectra["number"] >= 3) & spectra["mz"].between(200, 1800)]
    for peptide, rows in spectra.groupby("peptide"):
        best = rows.query("intensity > 0").nlargest(30, "intensity")["intensity"]
        ours = light["fragment_intensity"][peptide]
        assert ours[: len(best)] == pytest.approx(best / best.max(), abs=2e-3)


@pytest.mark.parametrize("job", ["library", "convert"])
@pytest.mark.parametrize("format", [name for name in FORMATS if name != "native"])
def test_each_program_finds_every_number_in_its_own_unit(native, calibrants, tmp_path, format, job):
    path, truth = tmp_path / "out", read_exported(native, "native")
    if job == "library":
        pepcast.build_library(EXTREMES, path, format=format, calibrate=calibrants, settings=WIDE)
    else:
        pepcast.convert_library(native, path, format=format)
    found = read_exported(path, format)
    found = found[found["sequence"].isin(truth["sequence"])].reset_index(drop=True)
    assert found[["sequence", "charge"]].equals(truth[["sequence", "charge"]])
    assert found["mz"].to_numpy() == pytest.approx(truth["mz"], abs=1e-7)
    for ours, theirs in zip(found["peaks"], truth["peaks"], strict=True):
        assert ours == pytest.approx(theirs, abs=1e-5)
    if format in ("spectronaut", "openswath"):
        # A few anchors in `convert` give only a line, which is exact here.
        assert minutes_of(found["time"]).to_numpy() == pytest.approx(truth["time"], abs=0.2)
    else:
        unit = 60 if format in ("msp", "mgf", "dlib") else 1
        assert found["time"].to_numpy() == pytest.approx(truth["time"] * unit, rel=1e-6)
    if format not in ("dlib", "proteinpilot"):
        assert found["mobility"].to_numpy() == pytest.approx(truth["mobility"], rel=1e-6)
    if format in ("skyline", "msp"):
        ccs = mason_schamp(truth["mobility"], truth["mz"], truth["charge"])
        assert found["ccs"].to_numpy() == pytest.approx(ccs, rel=1e-4)


def test_spectronaut_gets_irt_from_a_tuned_model_and_pepcast_still_reads_minutes(tuned, tmp_path):
    path, settings = tmp_path / "out.tsv", [*EXACT, "library.irt_standards=true"]
    summary = pepcast.build_library(EXTREMES, path, models=tuned, settings=settings)
    table = pd.read_csv(path, sep="\t").drop_duplicates("StrippedPeptide")
    irt = table.set_index("StrippedPeptide")["iRT"]
    assert irt[list(IRT_STANDARDS)].to_dict() == IRT_STANDARDS and summary["rt_scale"] == "iRT"
    shipped = pepcast.predict_rt(EXTREMES[:2], settings=EXACT)["rt_predicted"]
    assert irt[EXTREMES["peptide"][:2]].to_numpy() == pytest.approx(shipped, abs=0.5)
    assert "IonMobility" not in table
    again = read_library(path, [])
    assert again.rt_scale == "minutes"
    assert again.precursors["rt"].to_numpy() == pytest.approx(table["SourceTime"])


@pytest.mark.parametrize("preset", group_choices("preset"))
def test_every_preset_works_with_tuned_models(tuned, tmp_path, preset):
    peptides = pd.DataFrame({"peptide": ["LVNELTSFAK"]})
    path, settings = tmp_path / "out.tsv", [f"preset={preset}"]
    assert pepcast.build_library(peptides, path, models=tuned, settings=settings)["precursors"]
    assert ("IonMobility" in pd.read_csv(path, sep="\t")) == (preset == "timstof")


def test_the_timstof_preset_predicts_as_the_condition_of_that_name():
    preset, named, plain = (
        pepcast.predict_fragments(EXTREMES, settings=settings)["intensity"]
        for settings in (["preset=timstof"], ["predict.condition=timstof"], [])
    )
    assert preset.equals(named) and not preset.equals(plain)


def test_only_a_library_for_a_timstof_takes_mobilities_to_another_program(tmp_path):
    def has_mobility(path):
        return read_library(path, []).precursors["ion_mobility"].notna().all()

    native, blib, table = (tmp_path / name for name in ("a.parquet", "b.blib", "c.tsv"))
    pepcast.build_library(EXTREMES, native)
    pepcast.convert_library(native, blib)
    assert has_mobility(native) and not has_mobility(blib)
    for source in (native, blib):
        pepcast.convert_library(source, table, settings=["preset=timstof"])
        assert has_mobility(table)
    pepcast.convert_library(table, blib)
    assert has_mobility(blib)
    measured = read_library(native, []).precursors[["peptide", "charge", "ion_mobility"]]
    pepcast.build_library(EXTREMES, table, calibrate=measured)
    assert has_mobility(table)


def test_a_mobility_that_comes_late_in_a_file_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_PART_PEAKS", 5)
    source = saved(simulated(ion_mobility=[np.nan] * 4 + [1.1]), tmp_path, "native")
    pepcast.convert_library(source, tmp_path / "out.tsv", format="diann")
    assert read_exported(tmp_path / "out.tsv", "diann")["mobility"].max() == 1.1


@pytest.mark.parametrize("format", ["spectronaut", "diann"])
@pytest.mark.parametrize("known", [0, 100])
def test_a_time_that_a_format_needs_is_predicted_not_zero(calibrants, tmp_path, format, known):
    rt = calibrants["rt"].where(calibrants.index < known)
    source = saved(simulated(list(calibrants["peptide"]), "minutes", rt=rt), tmp_path, "native")
    pepcast.convert_library(source, tmp_path / "out.tsv", format=format)
    time = read_exported(tmp_path / "out.tsv", format)["time"]
    minutes = time if known and format == "diann" else minutes_of(time)
    assert minutes.to_numpy() == pytest.approx(calibrants["rt"], abs=0.5)


@pytest.mark.parametrize("further", [{}, {"run": "a"}])
@pytest.mark.parametrize(
    ("header", "factor", "scale", "kept"),
    [
        ("rt", 1, "minutes", 1),
        ("Retention time [min]", 10, "minutes", 10),
        ("RT (s)", 3, "minutes", 3 / 60),
        ("retention_time_sec", 60, "minutes", 1),
        ("Retention times", 1, "minutes", 1),
        ("iRT", 1, "iRT", 1),
        ("rt", 10, "unknown", 10),
    ],
)
def test_the_header_says_what_times_are(calibrants, further, header, factor, scale, kept):
    table = pd.DataFrame({"peptide": calibrants["peptide"], header: calibrants["rt"] * factor})
    found = pepcast.predict_rt(calibrants, calibrate=table.assign(**further), settings=EXACT)
    assert set(found["rt_scale"]) == {scale.replace("unknown", "that of the calibrants")}
    assert found["rt_predicted"].to_numpy() == pytest.approx(calibrants["rt"] * kept, rel=1e-3)


def test_irt_is_not_pooled_with_minutes(calibrants):
    irt = pd.DataFrame({"peptide": list(IRT_STANDARDS), "iRT": list(IRT_STANDARDS.values())})
    found = pepcast.predict_rt(irt, calibrate=[calibrants, irt])
    assert set(found["rt_scale"]) == {"minutes"} and found["rt_predicted"].min() > 10


def assay_of(folder, proteins=("P1", "P2"), reverse=False, **options):
    entries = [f">P{n}\n{random_protein(n, 300)}\n" for n in range(1, 5)]
    folder.mkdir(exist_ok=True)
    (folder / "all.fasta").write_text("".join(entries[::-1] if reverse else entries))
    pepcast.design_assay(folder / "all.fasta", folder / "out", proteins=proteins, **options)
    return {
        path.stem: pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t")
        for path in (folder / "out").glob("*.?sv")
    }


def test_irt_never_becomes_a_schedule(calibrants, tmp_path):
    files = assay_of(tmp_path, calibrate=calibrants.rename(columns={"rt": "iRT"}))
    assert "t start (min)" not in files["inclusion_list"] and "prm_pasef" not in files
    assert "ExplicitRetentionTime" not in files["transitions"]


def test_the_lists_of_an_assay_agree_with_the_truth_in_any_order(calibrants, tmp_path):
    seconds = pd.DataFrame({"peptide": calibrants["peptide"], "RT (s)": calibrants["rt"] * 60})
    files = assay_of(tmp_path / "a", calibrate=seconds, settings=EXACT)
    peptides = files["peptides"].set_index("sequence")
    rt = minutes_of(pepcast.predict_rt(files["peptides"], settings=EXACT)["rt_predicted"])
    assert peptides["rt"].to_numpy() == pytest.approx(rt, abs=0.05)
    thermo = files["inclusion_list"].set_index("Compound")
    bruker = files["prm_pasef"].set_index("External ID")
    for sequence, row in peptides.iterrows():
        light = (residue_masses(row["peptide"]).sum() + LOSSES[1]) / row["charge"] + PROTON
        label = sequence.count("K") * SHIFTS[259] + sequence.count("R") * SHIFTS[267]
        for form, mz in [("light", light), ("heavy", light + label / row["charge"])]:
            name = f"{sequence} ({form})"
            listed = thermo.loc[name, ["m/z", "z", "t start (min)", "t stop (min)"]].tolist()
            assert listed[0] == pytest.approx(mz, abs=2e-5)
            assert listed[1:] == pytest.approx(
                [row["charge"], row["rt"] - 1, row["rt"] + 1], abs=0.006
            )
            mobility = row["ion_mobility"] + np.array([-0.05, 0.05])
            expected = [listed[0], row["charge"], 1.6, row["rt"] * 60, 120, *mobility]
            assert bruker.loc[name].iloc[:7].tolist() == pytest.approx(expected, rel=1e-3)
    blib = read_exported(tmp_path / "a/out/library.blib", "skyline")
    assert blib["time"].to_numpy() == pytest.approx(peptides["rt"][blib["sequence"]], abs=1e-4)
    assert blib["mobility"].isna().all()

    again = assay_of(tmp_path / "b", ("P2", "P1"), True, calibrate=seconds[::-1], settings=EXACT)
    for name in ("transitions", "inclusion_list", "prm_pasef"):
        one, other = (
            t[name].sort_values(list(t[name])[:7], ignore_index=True) for t in (files, again)
        )
        pd.testing.assert_frame_equal(one, other, atol=2e-4)


def test_the_window_of_a_tuned_model_allows_for_its_error(tuned, tmp_path):
    listed = assay_of(tmp_path, models=tuned)["inclusion_list"]
    assert np.allclose(listed["t stop (min)"] - listed["t start (min)"], 6, atol=0.011)


@pytest.mark.parametrize("more", [[], ["digest.method=rules", "digest.max_peptides=20"]])
def test_the_order_of_a_fasta_changes_nothing(tmp_path, more):
    anagrams = ["DEFGH", "DEGFH", "DFEGH", "EDFGH", "FEDGH", "GEFDH", "EFDGH", "DGFEH", "EGDFH"]
    entries = [f">P{n}\n{random_protein(n, 40)}RW{part}K\n" for n, part in enumerate(anagrams)]
    found = []
    for name, order in [("a", entries), ("b", entries[::-1])]:
        (tmp_path / f"{name}.fasta").write_text("".join(order))
        path, settings = tmp_path / f"{name}.parquet", ["predict.precision=float32", *more]
        pepcast.build_library(tmp_path / f"{name}.fasta", path, settings=settings)
        found.append(read_exported(path, "native"))
    pd.testing.assert_frame_equal(*found, atol=1e-3)


def test_on_a_real_run_the_windows_from_eleven_calibrants_hold_most_peptides():
    evidence = pd.read_csv(real("identifications/ecoli_maxquant_evidence.txt.gz"), sep="\t")
    plain = evidence[evidence["Modifications"] == "Unmodified"]
    times = plain.groupby("Sequence")["Retention time"].median()[::10].sort_values()
    settings, rt = load_settings(), times.to_numpy()
    peptides = parse_peptides(times.index, settings.fixed_modifications)
    outputs = condition_outputs(load_models().rt, peptides, settings.predict)
    held = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        rows = [rng.choice(part) for part in np.array_split(np.arange(len(rt)), 11)]
        fit = fit_calibration(outputs[rows], rt[rows])
        held.append(np.mean(np.abs(fit(outputs) - rt) <= window_width(fit, settings.assay) / 2))
    assert min(held) > 0.7 and np.median(held) > 0.95
