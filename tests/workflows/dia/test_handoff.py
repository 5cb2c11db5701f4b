"""What a DIA search hands to other programs and to people, on simulated runs."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pepcast import quant_dia, read_identifications, search_dia
from pepcast.data.libraries.read import read_library
from pepcast.data.simulate.experiment import random_changes, simulate_experiment
from pepcast.data.simulate.proteome import random_proteins, write_fasta
from pepcast.data.simulate.sample import make_sample
from tests.search.dia.simulated import GRADIENT, targets, with_decoys
from tests.workflows.dia.test_search import read, saved

KEYS = ["run", "peptide", "charge"]
DESIGN = pd.DataFrame({"run": ["A1", "A2", "B1", "B2"], "condition": list("AABB")})


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The first nine proteins are contaminants, eightfold in B. Two others share their peptides."""
    folder = tmp_path_factory.mktemp("handoff")
    sample = make_sample(targets(), present=0.6)
    changes = random_changes(sample, share=0.2, log2=2)
    changes[changes.index.str.startswith("SIM0000")] = 3
    experiment = simulate_experiment(sample, GRADIENT, {"A": None, "B": changes}, replicates=2)
    table = with_decoys().precursors
    names = table["proteins"].str.replace("^SIM0000", "CON__SIM0000", regex=True)
    shared = names.isin(names[~table["decoy"]].value_counts().index[:6]) & (table["mz"] > 640)
    names = names.mask(shared & ~names.str.startswith("CON"), names + ";SIM00100")
    library = replace(with_decoys(), precursors=table.assign(proteins=names))
    write_fasta(proteins := random_proteins(200), fasta := folder / "proteins.fasta")
    runs, library = experiment.write(folder), saved(library, folder / "library.parquet")
    summary = search_dia(runs, folder / "out", library=library, settings=[f"dia.proteins={fasta}"])
    hits = read(folder / "out", "precursors").query("accepted").reset_index(drop=True)
    return SimpleNamespace(
        runs=runs,
        library=library,
        fasta=fasta,
        out=folder / "out",
        summary=summary,
        hits=hits,
        report=pd.read_parquet(folder / "out/report.parquet"),
        sequences=dict(zip(proteins.accessions, proteins.sequences(), strict=True)),
        truth=pd.concat(run.truth.assign(run=name) for name, run in experiment.runs.items()),
    )


def test_alphabase_reads_the_report(study):
    from alphabase.psm_reader import psm_reader_provider

    reader = psm_reader_provider.get_reader("diann", filter_second_search_fdr=True)
    theirs = reader.import_file(str(study.out / "report.parquet"))
    assert 0.95 * len(study.hits) < len(theirs) < len(study.hits)
    ours = study.hits.assign(sequence=study.hits["peptide"].str.replace("[UNIMOD:4]", ""))
    both = theirs.rename(columns={"raw_name": "run"}).merge(ours, on=["run", "sequence", "charge"])
    assert len(both) == len(theirs)
    # alphabase works the m/z out from the sequence and the modifications that it has read.
    np.testing.assert_allclose(both["precursor_mz"], both["mz"], atol=1e-4)
    np.testing.assert_allclose(both[["rt_x", "rt_stop"]], both[["rt_y", "rt_end"]], rtol=1e-6)
    assert (both["proteins_x"] == both["protein_group"]).all()


def test_the_report_has_each_fragments_and_the_precursors_area(study):
    report, hits = study.report, study.hits.merge(study.truth, "left", KEYS, suffixes=("", "_true"))
    np.testing.assert_allclose(report["Precursor.Quantity"], hits["intensity"], rtol=1e-6)
    area = 60 * hits["abundance"] * hits["width"]
    strong = area > area.median()
    for column in (report.filter(regex=r"Fr\.\d+\.Quantity").sum(axis=1), report["Ms1.Area"]):
        errors = np.log2(column[strong & (column > 0)] / area)
        errors -= errors.groupby(report["Precursor.Id"]).transform("median")
        assert errors.count() > 0.95 * strong.sum() and errors.abs().quantile(0.95) < 0.3
    # The first isotope holds about half of these peptides.
    assert 0.35 < (report["Ms1.Area"] / area)[strong].median() < 0.65

    measured = read_identifications(study.out / "report.parquet")
    searched = pd.read_parquet(study.library).query("~decoy").set_index(KEYS[1:])
    cosines = []
    for row in measured.sample(200, random_state=0).itertuples():
        listed = searched.loc[(row.peptide, row.charge)]
        at = np.abs(row.fragment_mz[:, None] - listed["fragment_mz"]).argmin(axis=1)
        np.testing.assert_allclose(row.fragment_mz, listed["fragment_mz"][at], atol=1e-3)
        assert (row.fragment_number == listed["fragment_number"][at]).all()
        pair = row.fragment_intensity, listed["fragment_intensity"][at]
        cosines.append(np.dot(*pair) / np.prod([np.linalg.norm(each) for each in pair]))
    assert np.median(cosines) > 0.9


def test_normalised_quantities_level_the_runs(study):
    own = study.report.query("~Contaminant")
    for column in ("Precursor.Normalised", "PG.MaxLFQ"):
        logs = np.log2(
            own[own[column] > 0].pivot(index="Precursor.Id", columns="Run", values=column)
        )
        assert logs.sub(logs["A1"], axis=0).median().abs().max() < 0.08
    assert own["Normalisation.Factor"].nunique() == 4


def test_quant_finds_the_same_changes_in_the_report_as_in_the_folder(study, tmp_path):
    assert (study.report["Protein.Group"] == "").any()
    moved = shutil.copy(study.out / "report.parquet", tmp_path)
    for name, source in (("folder", study.out), ("report", moved)):
        assert not quant_dia(source, tmp_path / name, design=DESIGN).get("warnings")
    folder, report = (read(tmp_path / name, "differential") for name in ("folder", "report"))
    pd.testing.assert_frame_equal(folder.drop(columns="coverage"), report, rtol=1e-4)
    assert folder["significant"].sum() > 10 and (folder["description"] == "Simulated protein").all()
    assert folder["coverage"].between(0.001, 1).all()
    assert not folder["protein"].str.startswith("CON__").any()
    assert "a contaminant" in read(tmp_path / "folder", "skipped")["reason"].tolist()

    quant_dia(study.out, tmp_path / "two", design=DESIGN, settings=["quant.min_peptides=3"])
    kept = set(read(tmp_path / "two", "differential")["protein"])
    assert kept == set(folder.query("unique_peptides >= 3")["protein"]) != set(folder["protein"])


def test_skyline_gets_each_runs_apex_and_bounds(study):
    query = """SELECT fileName run, proforma peptide, precursorCharge charge, t.retentionTime rt,
        t.startTime rt_start, t.endTime rt_end, t.score q_value, bestSpectrum best, copies,
        s.retentionTime best_rt, s.fileID = f.id in_best_file
        FROM RetentionTimes t JOIN RefSpectra s ON s.id = RefSpectraID
        JOIN SpectrumSourceFiles f ON f.id = SpectrumSourceID
        JOIN PepcastPrecursors n ON n.id = s.id"""
    with closing(sqlite3.connect(study.out / "results.blib")) as connection:
        peaks = pd.read_sql(query, connection)
    peaks["run"] = peaks["run"].str.removesuffix(".mzML")
    columns = [*KEYS, "rt", "rt_start", "rt_end", "q_value"]
    theirs, ours = (t[columns].sort_values(KEYS, ignore_index=True) for t in (peaks, study.hits))
    pd.testing.assert_frame_equal(theirs, ours, check_dtype=False, rtol=1e-6)
    runs, best = peaks.groupby(KEYS[1:]), peaks[peaks["best"] == 1]
    assert (runs["best"].sum() == 1).all() and (runs["best"].count() == runs["copies"].max()).all()
    assert (best["rt"] == best["best_rt"]).all() and best["in_best_file"].all()
    assert (best["q_value"] == runs["q_value"].transform("min")[best.index]).all()
    library = read_library(study.out / "results.blib", [])
    assert len(library) == study.summary["precursors"] and library.rt_scale == "minutes"


def test_proteins_have_their_coverage_and_unique_peptides(study):
    peptides = read(study.out, "peptides").query("accepted and run == 'B1'")
    peptides["sequence"] = peptides["peptide"].str.replace("[UNIMOD:4]", "")
    proteins = read(study.out, "proteins").query("accepted and run == 'B1' and ~contaminant")
    assert len(proteins) > 80 and (proteins["description"] == "Simulated protein").all()
    for row in proteins.itertuples():
        sequence = study.sequences[row.proteins.partition(";")[0]]
        spans = [
            (sequence.find(each), len(each)) for each in peptides["sequence"] if each in sequence
        ]
        covered = {at for start, length in spans for at in range(start, start + length)}
        assert row.coverage == pytest.approx(len(covered) / len(sequence), abs=1e-4)
        assert row.unique_peptides == (peptides["protein_group"] == row.proteins).sum()


def test_contaminants_are_marked_and_their_share_is_given(study):
    for name in ("precursors", "peptides", "proteins", "peptide_matrix", "protein_matrix"):
        table = read(study.out, name)
        assert table["contaminant"].any()
        assert (table["contaminant"] == table["proteins"].str.startswith("CON__")).all()
    truth = study.hits[KEYS].merge(study.truth).eval("area = abundance * width")
    theirs = truth[truth["proteins"].str.startswith("SIM0000")]
    true = theirs.groupby("run")["area"].sum() / truth.groupby("run")["area"].sum()
    shares = {run["run"]: run["contaminant_share"] for run in study.summary["runs"]}
    assert shares == pytest.approx(true.to_dict(), rel=0.25)
    assert any(line.startswith("Contaminants make") for line in study.summary["headline"])


def test_a_search_may_ask_for_more_peptides_and_takes_a_librarys_descriptions(study, tmp_path):
    out = shutil.copytree(study.out, tmp_path / "out")
    described = tmp_path / "described.parquet"
    pd.read_parquet(study.library).assign(description="From the library").to_parquet(described)
    search_dia(study.runs, out, library=described, settings=["dia.min_peptides=3"])
    counts = read(study.out, "peptides").query("~decoy and global_q_value <= 0.01")
    counts = counts.groupby("protein_group")["peptide"].nunique()
    before, after = (read(each, "proteins").query("accepted") for each in (study.out, out))
    expected = set(before["proteins"]) & set(counts.index[counts >= 3])
    assert set(after["proteins"]) == expected != set(before["proteins"])
    assert (after["description"] == "From the library").all() and after["coverage"].isna().all()
