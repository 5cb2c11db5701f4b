import contextlib
import re
import socket

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pepcast.data.identifications.read import read_identifications
from pepcast.data.libraries.labels import spell_label, spell_labels
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.settings import load_settings
from tests.data.damage import damaged
from tests.data.identifications.conftest import DEFAULTS
from tests.data.identifications.samples import (
    EXPECTED,
    MAXQUANT,
    MZIDENTML,
    OWN,
    PEPXML,
    SEARCHES,
    table,
)
from tests.data.runs.samples import MGF
from tests.shared_data import real


def reasons(record):
    return {reason: count for (_, reason), count in record.skipped_counts().items()}


@pytest.mark.parametrize("program", SEARCHES)
def test_every_program_gives_the_same_psms(read_text, program):
    with ledger.recording() as record:
        psms = read_text(SEARCHES[program])
    assert psms.precursors[list(EXPECTED)].to_dict("list") == EXPECTED
    assert psms.precursors["run"].str.removesuffix("#1").tolist() == ["r1", "r1"]
    np.testing.assert_allclose(psms.precursors["mz"], [479.6859, 273.1604], atol=2e-4)
    assert psms.rt_scale == "minutes"
    assert sum(reasons(record).values()) >= 2
    assert not record.warnings


@pytest.mark.parametrize("program", ["MaxQuant", "Sage", "FragPipe", "pepXML", "mzIdentML"])
def test_scan_numbers(read_text, program):
    assert read_text(SEARCHES[program]).precursors["scan"].tolist() == [11, 12]


@pytest.mark.parametrize(
    "program",
    ["MaxQuant", "Spectronaut", "DIA-NN", "DIA-NN 2", "mzIdentML", "MetaMorpheus", "Skyline"],
)
def test_only_possible_b_and_y_ions_are_kept(read_text, program):
    psms = read_text(SEARCHES[program])
    assert spell_labels(psms.fragments, spell_label).to_pylist() == ["y3", "b2-H2O", "y4^2", "y2"]
    assert psms.fragments.intensity.tolist() == [100, 20.5, 30, 5]
    assert psms.offsets.tolist() == [0, 3, 4]
    np.testing.assert_allclose(
        psms.fragments.mz, [423.2238, 243.0798, 269.6290, 262.1397], atol=2e-4
    )


def test_each_dropped_row_has_its_reason_and_line(read_text):
    with ledger.recording() as record:
        read_text(MAXQUANT)
    assert {entry.reason: entry.lines for entry in record.skipped} == {
        "a decoy": [4],
        "a contaminant": [5],
        "not confident at psms.max_q=0.01": [6],
        "matched between runs, with no spectrum": [7],
    }


def test_maxquant_calls_its_decoy_column_either_way(read_text):
    assert len(read_text(MAXQUANT.replace("Reverse", "Decoy"))) == 2
    assert len(read_text(MAXQUANT.replace("Reverse", "Other"))) == 3


def test_the_threshold_is_a_setting(read_text):
    assert read_text(MAXQUANT, "psms.max_q=1").precursors["peptide"].iloc[-1] == "GGGGK"


def test_a_star_is_a_loss_of_phosphate_in_maxquant(read_text):
    psms = read_text(MAXQUANT.replace("_LLESIDK_\t3\t816.459", "_LLES(ph)IDK_\t3\t896.426"))
    assert spell_labels(psms.fragments, spell_label).to_pylist()[-1] == "y3-H3PO4"


def test_the_stated_mass_decides_on_fixed_modifications(read_text):
    bare = MAXQUANT.replace("957.357", "900.336")
    assert read_text(bare).precursors["peptide"][0] == "[UNIMOD:1]-AM[UNIMOD:35]CDEFK"
    with ledger.recording() as record:
        psms = read_text(MAXQUANT.replace("816.459\t20", "1045.622\t20"))
    assert len(psms) == 1
    assert "+229.16 Da" in record.warnings[0]


def test_peptides_txt_passes_its_windows_on(tmp_path):
    (tmp_path / "peptides.txt").write_text(
        table(
            "Sequence | N-term cleavage window | C-term cleavage window | Mass | PEP",
            "ACDEFK | ______MRACDEFKLL | MRACDEFKLLESIDKA | 1 | 0.001",
        )
    )
    sources = [tmp_path / "peptides.txt", pd.DataFrame({"peptide": ["LLESIDK"]})]
    psms = read_identifications(sources, DEFAULTS).precursors
    assert psms["nterm_window"].tolist() == ["______MRACDEFKLL", ""]
    assert psms["cterm_window"].tolist() == ["MRACDEFKLLESIDKA", ""]


def test_pepxml_states_static_modifications_once(read_text):
    psms = read_text(PEPXML, "fixed_modifications=[]")
    assert psms.precursors["peptide"].tolist() == EXPECTED["peptide"]


def test_e_values_serve_where_there_is_nothing_better(read_text):
    text = PEPXML.replace("peptideprophet_result", "other").replace('"0.5"', '"0.001"', 1)
    with ledger.recording() as record:
        assert read_text(text).precursors["peptide"].tolist() == EXPECTED["peptide"][:1]
    assert "E-values" in record.warnings[0]


def test_a_search_without_a_threshold_keeps_matches_that_all_fail_it(read_text):
    def with_threshold(accession):
        protocol = (
            f'<SpectrumIdentificationProtocol><Threshold><cvParam accession="{accession}" '
            'name="threshold"/></Threshold></SpectrumIdentificationProtocol><SpectraData'
        )
        failing = MZIDENTML.replace('passThreshold="true"', 'passThreshold="false"')
        return failing.replace("<SpectraData", protocol)

    assert len(read_text(with_threshold("MS:1001494"))) == 3
    with pytest.raises(InputError, match="no identification"):
        read_text(with_threshold("MS:1002260"))


def test_mzidentml_may_state_fixed_modifications_once(read_text):
    protocol = (
        '<SpectrumIdentificationProtocol><ModificationParams><SearchModification residues="C" '
        'massDelta="57.021464" fixedMod="true"/></ModificationParams>'
        "</SpectrumIdentificationProtocol><SpectraData"
    )
    text = re.sub('<Modification location="3">.*', "", MZIDENTML).replace("<SpectraData", protocol)
    psms = read_text(text, "fixed_modifications=[]")
    assert psms.precursors["peptide"].tolist() == EXPECTED["peptide"]


@pytest.mark.parametrize("text", [PEPXML, MZIDENTML])
def test_xml_is_read_without_the_network(read_text, monkeypatch, text):
    attempts = []
    for name in ("getaddrinfo", "create_connection"):
        monkeypatch.setattr(socket, name, lambda *arguments, **_: attempts.append(arguments))
    schema = (
        ' version="9" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
        'xsi:schemaLocation="a http://schema.invalid/a.xsd" xmlns='
    )
    assert len(read_text(text.replace(" xmlns=", schema))) == 2
    assert not attempts


@pytest.mark.parametrize("text", [PEPXML, MZIDENTML])
def test_xml_may_have_decimal_commas(read_text, text):
    psms = read_text(re.sub(r'="(\d+)\.(\d+)"', r'="\1,\2"', text))
    assert psms.precursors[list(EXPECTED)].to_dict("list") == EXPECTED


def test_old_maxquant_tags_are_named_by_the_column_of_modifications(read_text):
    text = table(
        "Sequence | Modifications | Modified sequence | Charge | Mass | MS/MS m/z | PEP"
        " | Reporter intensity 0",
        "LLESIDK | Lys4 | _LLESIDK(ly)_ | 2 | 820.484 | 525.831 | 0 | 1",
        "LLESIDK | Lys8+TMT6 | _LLESIDK(ly)_ | 2 | 1053.636 | 642.407 | 0 | 1",
    )
    expected = ["LLESIDK[UNIMOD:481]", "LLESIDK[UNIMOD:259][UNIMOD:737]"]
    with ledger.recording() as record, pytest.raises(InputError, match="no identification"):
        read_text(text)
    assert "229 Da above" in record.warnings[0]
    with ledger.recording() as record:
        tagged = read_text(text, "fixed_modifications=[TMT6plex@N-term]").precursors
    assert tagged["peptide"].tolist() == [f"[UNIMOD:737]-{peptide}" for peptide in expected]
    assert not record.warnings


@pytest.mark.parametrize(
    ("program", "column"),
    [
        ("MaxQuant", "1/K0"),
        ("Spectronaut", "FG.ApexIonMobility"),
        ("Spectronaut", "EG.IonMobility"),
        ("DIA-NN", "IM"),
        ("Sage", "ion_mobility"),
        ("FragPipe", "Ion Mobility"),
        ("FragPipe ions", "r1 Apex Ion Mobility"),
        ("pepcast", "ion_mobility"),
    ],
)
def test_mobility_is_read_and_zero_means_none(read_text, program, column):
    header, *rows = SEARCHES[program].splitlines()
    rows = [f"{row}\t{0 if 'LLES' in row else 0.85}" for row in rows]
    with ledger.recording() as record:
        psms = read_text("\n".join([f"{header}\t{column}", *rows]))
    np.testing.assert_equal(psms.precursors["ion_mobility"].to_numpy(), [0.85, np.nan])
    assert not record.warnings


def test_an_unfiltered_table_is_cut_by_its_decoys_or_refused():
    psms = pd.DataFrame(
        {"peptide": "LLESIDK", "run": "r1", "decoy": [False] * 30 + [True, False] * 20}
    )
    with pytest.raises(InputError, match="20 decoys pass beside 50 targets"):
        read_identifications(psms, DEFAULTS)
    kept = read_identifications(psms.assign(score=-np.arange(70))[::-1], DEFAULTS).precursors
    assert sorted(-kept["score"]) == list(range(30))


def test_a_result_folder(tmp_path):
    with pytest.raises(InputError, match=r"without precursors\.tsv"):
        read_identifications(tmp_path, DEFAULTS)
    (tmp_path / "precursors.tsv").write_text(OWN)
    assert len(read_identifications(tmp_path, DEFAULTS)) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MGF, "with --spectra"),
        (">P1\nLLESIDK\n", "with --fasta"),
        ("<bioml></bioml>", "as pepXML"),
        (PEPXML[:-50], "cut short"),
        (PEPXML.replace('position="2"', 'position="20"'), r"line \d+.*no residue 20"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + PEPXML, "entities"),
        (MAXQUANT.partition("\n")[0], "no identification"),
        ("a\tb\n1\t2\n", "no column"),
    ],
)
def test_refused_with_its_cause(read_text, text, message):
    with pytest.raises(InputError, match=f"r1.txt.*{message}"):
        read_text(text)


@pytest.mark.parametrize(
    ("name", "count", "with_fragments"),
    [
        ("formats/diann_report.tsv.gz", 1150, False),
        ("formats/example.mzid", 13, False),
        ("formats/maxquant_msms.txt.gz", 54, True),
        ("formats/spectronaut_report.tsv.gz", 194, True),
        ("formats/tpp.pep.xml.gz", 1285, False),
        ("formats/comet.mzid.gz", 9, False),
        ("formats/metamorpheus.psmtsv.gz", 576, True),
        ("formats/skyline.blib", 1036, True),
        ("quant/cptac6_maxquant_peptides.txt.gz", 1452, False),
    ],
)
def test_real_files(name, count, with_fragments):
    with ledger.recording() as record:
        psms = read_identifications(real(name), DEFAULTS)
    assert (len(psms), len(psms.fragments) > 0) == (count, with_fragments)
    assert not psms.precursors["peptide"].str.contains(r"\[[+-]").any()
    # Where a file states masses they confirm the modifications; this one had others fixed.
    assert ("its stated mass differs" in reasons(record)) == ("msms" in name)


@pytest.mark.parametrize(
    ("name", "peptide", "run", "minutes"),
    [
        ("skyline_report.tsv.gz", "FAEGLETVGDNFLR", "lgillet_L150206_010", 85.96),
        ("fragpipe_combined_ion.tsv.gz", "AAAAAAALQAK", "A_Sample_Alpha_01", 2365.5022 / 60),
        (
            "maxquant_old_silac_evidence.txt.gz",
            "[UNIMOD:737]-AAANFSDR[UNIMOD:267]",
            "Mixture4_03",
            49.598,
        ),
    ],
)
def test_real_times(name, peptide, run, minutes):
    tmt = load_settings(["fixed_modifications=[Carbamidomethyl@C,TMT6plex@K,TMT6plex@N-term]"])
    settings = tmt if "UNIMOD:737" in peptide else DEFAULTS
    with ledger.recording() as record:
        psms = read_identifications(real(f"formats/{name}"), settings, align=False)
    first = psms.precursors.iloc[0]
    assert (first["peptide"], first["rt"], psms.rt_scale) == (peptide, minutes, "minutes")
    assert first["run"].endswith(run)
    assert not any("mass" in reason or "unknown" in reason for reason in reasons(record))


def test_real_sage_parquet():
    psms = pd.read_parquet(real("formats/sage.parquet")).assign(spectrum_q=0.001)
    row = read_identifications(psms, DEFAULTS).precursors.iloc[0]
    assert (row["scan"], row["charge"], row["proteins"]) == (30069, 3, "Q99536")


@settings(max_examples=80)
@given(st.one_of(map(damaged, SEARCHES.values())))
def test_a_damaged_file_is_read_soundly_or_refused(read_text, text):
    with contextlib.suppress(InputError), ledger.recording():
        psms = read_text(text)
        assert len(psms.peptides) == len(psms) == len(psms.offsets) - 1
        assert np.isfinite(psms.fragments.mz).all()
        assert not np.isinf(psms.precursors["rt"]).any()
