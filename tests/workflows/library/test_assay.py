import re
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from pyteomics import mass

from pepcast.data.chemistry.irt_standards import IRT_STANDARDS
from pepcast.runtime.errors import InputError
from pepcast.workflows.library.assay import design_assay

GOOD = ["LVNELTEFAK", "GYSFTTTAER", "AVFPSIVGTPR", "SLHTLFGDALSK"]
WITH_MET = "LGEYGFMNALIVR"
# The same residues as GOOD[0], so the same m/z and nearly the same time, and its y1 to y7.
TWIN = "VLNELTEFAK"
PROTEINS = {
    "P1": ["AAGGSAR", *GOOD, WITH_MET, "YLYEIAAPSR", "TPVITGAPYEAK", "AA"],
    # Its only peptide of a usable length is in another protein too, inside a longer one.
    "P2": ["AAR", "YIYELAAPSR", "AA"],
    "P3": ["AAR", "FQNALLVMSYTK", "AA"],
    "P4": ["AAR", "GGTPVITGAPYEAK", "AA"],
}
SETTINGS = ["assay.peptides_per_protein=4"]


def write_fasta(path, proteins):
    entries = (
        f">sp|{name}|X GN=gene{name}\n{''.join(parts)}\n" for name, parts in proteins.items()
    )
    path.write_text("".join(entries))
    return path


def table(folder, name):
    return pd.read_csv(folder / name, sep="," if name.endswith("csv") else "\t")


@pytest.fixture(scope="module")
def assay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("assay")
    (folder / "list.txt").write_text("P1\ngenep2\nP3\nP9\n")
    fasta = write_fasta(folder / "all.fasta", PROTEINS)
    summary = design_assay(fasta, folder / "out", proteins=folder / "list.txt", settings=SETTINGS)
    return folder / "out", summary


def test_peptides_are_unique_and_stable_where_there_is_a_choice(assay):
    folder, summary = assay
    chosen = table(folder, "peptides.tsv").groupby("proteins")["peptide"].agg(set).to_dict()
    assert chosen == {"P1": set(GOOD), "P3": {"FQNALLVMSYTK"}}
    shortfall = table(folder, "proteins.tsv").set_index("proteins")["shortfall"].dropna()
    assert list(shortfall.index) == ["P2", "P3", "P9"]
    assert (
        "1 shared with another protein, such as P1" in shortfall["P2"]
        and "not in" in shortfall["P9"]
    )
    assert (summary["proteins"], summary["proteins_short"], summary["peptides"]) == (2, 3, 5)
    page = (folder / "report.html").read_text()
    assert "Proteins that fell short" in page and "Targets at once" in page
    assert "Met oxidises" in page and "could not be drawn" not in page


def test_every_transition_has_the_mz_of_its_name_in_both_forms(assay):
    rows = table(assay[0], "transitions.csv")
    for row in rows.itertuples():
        residues = re.findall(r"([A-Z])(?:\[(.*?)\])?", row.PeptideModifiedSequence)
        ion, number = row.FragmentName[0], int(row.FragmentName[1:])
        part = residues[:number] if ion == "b" else residues[-number:]
        for piece, kind, charge, mz in [
            (residues, "M", row.PrecursorCharge, row.PrecursorMz),
            (part, ion, row.ProductCharge, row.ProductMz),
        ]:
            plain = mass.fast_mass("".join(r for r, _ in piece), ion_type=kind, charge=charge)
            shift = sum(float(tag or 0) for _, tag in piece)
            assert mz == pytest.approx(plain + shift / charge, abs=1e-4)
        assert (row.LabelType == "heavy") == row.PeptideModifiedSequence.endswith("]")
    names = rows.groupby("LabelType")["FragmentName"].agg(list)
    assert names["light"] == names["heavy"] and len(rows) == assay[1]["transitions"]
    assert rows.groupby("PrecursorMz").size().between(3, 6).all()


def test_without_minutes_the_list_is_unscheduled_and_the_library_has_irt(assay):
    folder, _ = assay
    assert list(table(folder, "inclusion_list.csv")) == [
        "Compound",
        "Formula",
        "Adduct",
        "m/z",
        "z",
    ]
    assert "not scheduled" in (folder / "run.json").read_text()
    with closing(sqlite3.connect(folder / "library.blib")) as database:
        mz = [row[0] for row in database.execute("SELECT precursorMZ FROM RefSpectra")]
        assert database.execute("SELECT sum(Standard) FROM IrtLibrary").fetchone() == (5,)
    assert sorted(mz) == pytest.approx(sorted(table(folder, "inclusion_list.csv")["m/z"]))


def test_a_neighbour_anywhere_in_the_fasta_takes_the_fragments_that_it_shares(assay, tmp_path):
    fasta = write_fasta(tmp_path / "all.fasta", PROTEINS | {"P5": ["AAR", TWIN, "AA"]})
    design_assay(fasta, tmp_path / "out", proteins=["P1"], settings=SETTINGS)
    alone, beside = (
        table(folder, "peptides.tsv").set_index("peptide").loc[GOOD[0]]
        for folder in (assay[0], tmp_path / "out")
    )
    assert (alone["transitions"], alone["avoided_fragments"]) == (6, 0)
    assert beside["transitions"] < 6 and beside["avoided_fragments"] >= 3


def test_identifications_come_first_and_set_the_charge_and_the_schedule(tmp_path):
    seen = pd.DataFrame({"peptide": list(IRT_STANDARDS), "charge": 2})
    seen["rt"] = np.array(list(IRT_STANDARDS.values())) / 4 + 20
    # Once where it elutes, and twice carried over to the start of the run.
    for rt in (41.5, 0.4, 0.5):
        seen.loc[len(seen)] = WITH_MET, 3, rt
    summary = design_assay(
        write_fasta(tmp_path / "all.fasta", PROTEINS),
        tmp_path / "out",
        proteins=["P1"],
        identifications=seen,
        settings=["assay.window_minutes=4", "library.irt_standards=true"],
    )
    first = table(tmp_path / "out", "peptides.tsv").iloc[0]
    assert first[["peptide", "charge", "rt", "identifications"]].tolist() == [WITH_MET, 3, 41.5, 3]
    listed = table(tmp_path / "out", "inclusion_list.csv").set_index("Compound")
    start, stop = listed["t start (min)"], listed["t stop (min)"]
    assert len(listed) == 2 * 3 + 11 and start[f"{WITH_MET} (heavy)"] == 39.5
    assert np.allclose(stop - start, 4)
    assert summary["most_at_once"] == max(((start <= t) & (t < stop)).sum() for t in start)
    pasef = table(tmp_path / "out", "prm_pasef.csv").set_index("External ID")
    assert pasef["RT [s]"][f"{WITH_MET} (light)"] == 41.5 * 60
    assert pasef["Start IM [1/K0]"].between(0.6, 1.3).all()


@pytest.mark.parametrize(
    ("proteins", "settings", "cause"),
    [
        (["P2"], [], "no protein has a peptide.*shared with another"),
        (["Q7"], [], "names no protein"),
        (["P1"], ["preset=hla"], "nonspecific"),
        (["P1"], ["digest.min_length=30"], "no further peptide"),
    ],
)
def test_an_assay_that_cannot_be_made_says_why(tmp_path, proteins, settings, cause):
    fasta = write_fasta(tmp_path / "all.fasta", PROTEINS)
    with pytest.raises(InputError, match=cause):
        design_assay(fasta, tmp_path / "out", proteins=proteins, settings=settings)
    assert not (tmp_path / "out").exists()
