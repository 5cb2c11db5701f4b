"""The same search, written by hand as each program would write it.

Each holds two confident targets (EXPECTED), and then rows that must go.
"""

EXPECTED = {
    "peptide": ["[UNIMOD:1]-AM[UNIMOD:35]C[UNIMOD:4]DEFK", "LLESIDK"],
    "charge": [2, 3],
    "rt": [10.5, 20.0],
    "proteins": ["P1;P2", "P3"],
}


def table(*rows):
    return "".join(row.replace(" | ", "\t").replace("~", "") + "\n" for row in rows)


MAXQUANT = table(
    "Raw file | Scan number | Sequence | Modified sequence | Charge | Mass | Retention time"
    " | Proteins | PEP | Type | Reverse | Matches | Intensities",
    "r1 | 11 | AMCDEFK | _(ac)AM(ox)CDEFK_ | 2 | 957.357 | 10.5 | P1;P2 | 0.001 | MSMS | ~"
    " | y3;b2-H2O;y4(2+);a2;y9 | 100;20.5;30;7;8",
    "r1 | 12 | LLESIDK | _LLESIDK_ | 3 | 816.459 | 20 | P3 | 0.002 | MSMS | ~ | y2;y3* | 5;6",
    "r1 | 13 | KDISELL | _KDISELL_ | 2 | 816.459 | 21 | ~ | 0.003 | MSMS | + | ~ | ~",
    "r1 | 14 | AAAAK | _AAAAK_ | 2 | 430.254 | 22 | CON__P02769 | 0.001 | MSMS | ~ | ~ | ~",
    "r1 | 15 | GGGGK | _GGGGK_ | 2 | 374.191 | 23 | P4 | 0.6 | MSMS | ~ | ~ | ~",
    "r1 | ~ | LLESIDK | _LLESIDK_ | 2 | 816.459 | 24 | P3 | NaN | MULTI-MATCH | ~ | ~ | ~",
)
_FIRST = "_[Acetyl (Protein N-term)]AM[Oxidation (M)]C[Carbamidomethyl (C)]DEFK_"
SPECTRONAUT = table(
    "R.FileName | PG.ProteinGroups | EG.ModifiedPeptide | FG.Charge | EG.ApexRT | EG.Qvalue"
    " | EG.IsDecoy | F.FrgIon | F.Charge | F.FrgLossType | F.PeakArea",
    f"r1 | P1;P2 | {_FIRST} | 2 | 10,5 | 0,0001 | False | y3 | 1 | noloss | 100",
    "r1 | P3 | _LLESIDK_ | 3 | 20 | 0,0002 | False | y2 | 1 | noloss | 5",
    f"r1 | P1;P2 | {_FIRST} | 2 | 10,5 | 0,0001 | False | b2 | 1 | H2O | 20,5",
    f"r1 | P1;P2 | {_FIRST} | 2 | 10,5 | 0,0001 | False | y4 | 2 | noloss | 30",
    "r1 | P3 | _KDISELL_ | 2 | 21 | 0,0003 | True | y2 | 1 | noloss | 5",
    "r1 | P4 | _GGGGK_ | 2 | 23 | NaN | False | y2 | 1 | noloss | 5",
)
DIANN = table(
    "File.Name | Modified.Sequence | Precursor.Charge | RT | iRT | Q.Value | Global.Q.Value"
    " | Protein.Group | Fragment.Info | Fragment.Quant.Raw",
    r"D:\data\r1.raw | (UniMod:1)AM(UniMod:35)C(UniMod:4)DEFK | 2 | 10.5 | -3 | 0.001 | 0.001"
    " | P1;P2 | y3^1/423.2;b2-H2O^1/243.1;y4^2/269.6; | 100;20.5;30;",
    r"D:\data\r1.raw | LLESIDK | 3 | 20 | 40 | 0.002 | 0.002 | P3 | y2^1/262.1;y3^1/375.2; | 5;0;",
    r"D:\data\r1.raw | GGGGK | 2 | 23 | 50 | 0.002 | 0.2 | P4 | ~ | ~",
    r"D:\data\r1.raw | AAAAK | 2 | 22 | 45 | 0.002 | 0.002 | Cont_P02769 | ~ | ~",
)
SAGE = table(
    "peptide | proteins | filename | scannr | rank | label | calcmass | charge | rt | spectrum_q"
    " | posterior_error",
    "[+42.0106]-AM[+15.9949]C[+57.0215]DEFK | sp|P1|A_HUMAN;tr|P2|B_HUMAN | r1.mzML.gz"
    " | controllerType=0 scan=11 | 1 | 1 | 957.357 | 2 | 10.5 | 0.001 | -3",
    "LLESIDK | sp|P3|C_HUMAN | r1.mzML.gz | 12 | 1 | 1 | 816.459 | 3 | 20 | 0.002 | -2",
    "LLESLDK | sp|P5|E_HUMAN | r1.mzML.gz | 12 | 2 | 1 | 816.459 | 3 | 20 | 0.002 | -2",
    "KDISELL | sp|P3|C_HUMAN | r1.mzML.gz | 13 | 1 | -1 | 816.459 | 2 | 21 | 0.003 | -2",
    "GGGGK | sp|P4|D_HUMAN | r1.mzML.gz | 15 | 1 | 1 | 374.191 | 2 | 23 | 0.3 | 0",
)
FRAGPIPE = table(
    "Spectrum | Peptide | Modified Peptide | Charge | Retention | Probability"
    " | Assigned Modifications | Protein | Mapped Proteins",
    "r1.00011.00011.2 | AMCDEFK | n[43]AM[147]CDEFK | 2 | 630 | 0.999"
    " | 2M(15.9949), 3C(57.0214), N-term(42.0106) | sp|P1|A_HUMAN | sp|P2|B_HUMAN",
    "r1.00012.00012.3 | LLESIDK | ~ | 3 | 1200 | 0.8 | ~ | sp|P3|C_HUMAN | ~",
    "r1.00013.00013.2 | KDISELL | ~ | 2 | 1260 | 0.99 | ~ | rev_sp|P3|C_HUMAN | ~",
    "r1.00014.00014.2 | AAAAK | ~ | 2 | 1320 | 0.99 | ~ | contam_sp|P02769|ALBU_BOVIN | ~",
)
PROTEINPILOT = table(
    "N | Accessions | Conf | Sequence | Modifications | Theor z | Spectrum | Acq Time",
    "1 | sp|P1|A_HUMAN; sp|P2|B_HUMAN | 99.0000009537 | AMCDEFK | Protein Terminal Acetyl@N-term;"
    " Oxidation(M)@2; Carbamidomethyl(C)@3 | 2 | 1.1.1.11.2 | 10.5",
    "2 | sp|P3|C_HUMAN | 99 | LLESIDK | No iTRAQ4plex(K)@7 | 3 | 1.1.1.12.2 | 20",
    "3 | sp|P5|E_HUMAN | 99 | LLESLDK | ~ | 3 | 1.1.1.12.2 | 20",
    "4 | RRRRRsp|P3|C_HUMAN | 99 | KDISELL | ~ | 2 | 1.1.1.13.2 | 21",
    "5 | sp|P4|D_HUMAN | 12.5 | GGGGK | ~ | 2 | 1.1.1.15.2 | 23",
)
METAMORPHEUS = table(
    "File Name | Scan Number | Scan Retention Time | Precursor Charge | Base Sequence"
    " | Full Sequence | Peptide Monoisotopic Mass | Protein Accession | Gene Name"
    " | Decoy/Contaminant/Target | Matched Ion Intensities | QValue | PEP",
    "r1 | 11 | 10.5 | 2.00000 | AMCDEFK | [UniProt:N-acetylalanine on A]AM[Common Variable:"
    "Oxidation on M]C[Common Fixed:Carbamidomethyl on C]DEFK | 957.357 | P1|P2"
    " | primary:A, synonym:X|primary:B | T | [y3+1:100];[(b2-18.01)+1:20.5, y4+2:30] | 0 | 0",
    "r1 | 12 | 20 | 3.00000 | LLESIDK | LLESIDK | 816.459 | P3 | ~ | T | [y2+1:5] | 0.001 | 0",
    "r1 | 13 | 21 | 2.00000 | KDISELL | KDISELL | 816.459 | P3 | ~ | D | [y2+1:5] | 0.002 | 0",
    "r1 | 14 | 22 | 2.00000 | AIK|ALK | AIK|ALK | 330.2|330.2 | P4|P5 | ~ | T | ~ | 0.002 | 0",
)
DISCOVERER = table(
    "Annotated Sequence | Modifications | Protein Accessions | Charge | RT [min] | First Scan"
    " | Spectrum File | Rank | Percolator q-Value",
    "[M].amcDEFK.[L] | N-Term(Prot)(Acetyl); M2(Oxidation); C3(Carbamidomethyl) | P1; P2 | 2"
    " | 10.5 | 11 | r1.raw | 1 | 0",
    "[K].LLESIDK.[-] | ~ | P3 | 3 | 20 | 12 | r1.raw | 1 | 0.001",
    "[K].LLESLDK.[-] | ~ | P5 | 3 | 20 | 12 | r1.raw | 2 | 0.001",
    "[K].GGGGK.[A] | ~ | P4 | 2 | 23 | 15 | r1.raw | 1 | 0.04",
)
_SKYLINE_FIRST = "r1.raw | 2/P1/P2 | A[+42]M[+16]C[+57]DEFK | 2 | 10.5 | 0.001"
SKYLINE = table(
    "File Name | Protein Name | Modified Sequence | Precursor Charge | Best Retention Time"
    " | Detection Q Value | Fragment Ion | Product Charge | Area",
    f"{_SKYLINE_FIRST} | precursor | 2 | 900",
    f"{_SKYLINE_FIRST} | y3 | 1 | 100",
    f"{_SKYLINE_FIRST} | b2 -18 | 1 | 20.5",
    f"{_SKYLINE_FIRST} | y4 | 2 | 30",
    "r1.raw | P3 | LLESIDK | 3 | 20 | 0.002 | y2 | 1 | 5",
    "r1.raw | P4 | GGGGK | 2 | 23 | 0.3 | y2 | 1 | 5",
    "r1.raw | P4 | AAAAK | 2 | #N/A | #N/A | y2 | 1 | #N/A",
)
FRAGPIPE_IONS = table(
    "Peptide Sequence | Modified Sequence | M/Z | Charge | Assigned Modifications | Protein"
    " | Mapped Proteins | r1 Spectral Count | r2 Spectral Count | r1 Apex Retention Time"
    " | r2 Apex Retention Time | r1 Match Type | r2 Match Type",
    "AMCDEFK | ~ | 479.6859 | 2 | 2M(15.9949),3C(57.0215),N-term(42.0106) | P1 | P2 | 1 | 0 | 630"
    " | 640 | MS/MS | MBR",
    "LLESIDK | ~ | 273.1604 | 3 | ~ | P3 | ~ | 2 | 0 | 1200 | ~ | MS/MS | unmatched",
    "GGGGK | ~ | 188.103 | 2 | ~ | P4 | ~ | 0 | 0 | ~ | ~ | unmatched | unmatched",
)
# The second fragment has lost water, which only its m/z tells.
DIANN_2 = table(
    "Run | Modified.Sequence | Precursor.Charge | RT | Q.Value | Protein.Group | Decoy"
    " | Fr.0.Id | Fr.0.Quantity | Fr.1.Id | Fr.1.Quantity | Fr.2.Id | Fr.2.Quantity",
    "r1 | (UniMod:1)AM(UniMod:35)C(UniMod:4)DEFK | 2 | 10.5 | 0.001 | P1;P2 | 0"
    " | y3-unknown^1/423.2238 | 100 | b2-unknown^1/243.0798 | 20.5 | y4^2/269.629 | 30",
    "r1 | LLESIDK | 3 | 20 | 0.002 | P3 | 0 | y2^1/262.1397 | 5 | y3-unknown^1/300.1 | 9 | ~ | 0",
    "r1 | KDISELL | 2 | 21 | 0.002 | P3 | 1 | ~ | 0 | ~ | 0 | ~ | 0",
    "r1 | GGGGK | 2 | 23 | 0.2 | P4 | 0 | ~ | 0 | ~ | 0 | ~ | 0",
)
OWN = table(
    "run | peptide | charge | proteins | score | q_value | decoy | rt | intensity",
    f"r1 | {EXPECTED['peptide'][0]} | 2 | P1;P2 | 9 | 0.001 | False | 10.5 | 1e6",
    "r1 | LLESIDK | 3 | P3 | 8 | 0.01 | False | 20 | 1e5",
    "r1 | KDISELL | 2 | DECOY_P3 | 7 | 0.005 | True | 21 | 1e4",
    "r1 | AAAAK | 2 | ENTRAP_P3 | 7 | 0.005 | False | 22 | 1e4",
    "r1 | GGGGK | 2 | P4 | 1 | 0.08 | False | 23 | 1e4",
)


def _query(scan, charge, seconds, hits):
    return (
        f'<spectrum_query spectrum="r1.{scan}.{scan}.{charge}" start_scan="{scan}" '
        f'assumed_charge="{charge}" retention_time_sec="{seconds}">\n'
        f"<search_result>{hits}</search_result></spectrum_query>\n"
    )


def _hit(peptide, protein, probability, inside="", rank=1):
    return (
        f'<search_hit hit_rank="{rank}" peptide="{peptide}" protein="{protein}">\n{inside}\n'
        '<search_score name="expect" value="0.5"/>\n<analysis_result>'
        f'<peptideprophet_result probability="{probability}"/></analysis_result></search_hit>\n'
    )


_MODIFIED = """<alternative_protein protein="P2"/><modification_info mod_nterm_mass="43.0184">
<mod_aminoacid_mass position="2" mass="147.04"/></modification_info>"""
PEPXML = f"""<msms_pipeline_analysis xmlns="http://regis-web.systemsbiology.net/pepXML">
<msms_run_summary base_name="/data/r1"><search_summary>
<aminoacid_modification aminoacid="C" massdiff="57.0215" mass="160.0307" variable="N"/>
<aminoacid_modification aminoacid="S" massdiff="79.9663" mass="166.9984" variable="Y"/>
</search_summary>
{_query(11, 2, 630, _hit("AMCDEFK", "P1", 1, _MODIFIED))}
{_query(12, 3, 1200, _hit("LLESLDK", "P5", 0.99, rank=2) + _hit("LLESIDK", "P3", 0.99))}
{_query(13, 2, 1260, _hit("KDISELL", "DECOY_P3", 0.99))}
{_query(14, 2, 1320, "")}
{_query(15, 2, 1380, _hit("GGGGK", "P4", 0.2))}
</msms_run_summary></msms_pipeline_analysis>
"""


def _result(scan, peptide, charge, evidence, time, q=0.001, inside="", passes="true"):
    references = "".join(f'<PeptideEvidenceRef peptideEvidence_ref="{e}"/>' for e in evidence)
    return f"""<SpectrumIdentificationResult spectrumID="scan={scan}" spectraData_ref="file">
<SpectrumIdentificationItem peptide_ref="{peptide}" chargeState="{charge}" rank="1"
 passThreshold="{passes}">{references}{inside}
<cvParam accession="MS:1002354" name="PSM-level q-value" value="{q}"/>
</SpectrumIdentificationItem>
<cvParam accession="MS:1000016" {time}/></SpectrumIdentificationResult>"""


def _series(name, charge, index, intensities):
    return (
        f'<IonType index="{index}" charge="{charge}"><FragmentArray measure_ref="mz" values="1"/>\n'
        f'<FragmentArray measure_ref="i" values="{intensities}"/>\n'
        f'<cvParam name="frag: {name}"/></IonType>\n'
    )


_IONS = (
    _series("y ion", 1, 3, 100) + _series("b ion - H2O", 1, 2, 20.5) + _series("y ion", 2, 4, 30)
)
_MINUTES = 'value="20" unitAccession="UO:0000031"'
MZIDENTML = f"""<MzIdentML xmlns="http://psidev.info/psi/pi/mzIdentML/1.1"><SequenceCollection>
<DBSequence id="d1" accession="P1"/><DBSequence id="d2" accession="P2"/>
<DBSequence id="d3" accession="P3"/><DBSequence id="d4" accession="P4"/>
<Peptide id="first"><PeptideSequence>AMCDEFK</PeptideSequence>
<Modification location="0"><cvParam accession="UNIMOD:1" name="Acetyl"/></Modification>
<Modification location="2" monoisotopicMassDelta="15.994915"/>
<Modification location="3"><cvParam accession="MOD:01060" name="Carbamidomethyl"/></Modification>
</Peptide>
<Peptide id="second"><PeptideSequence>LLESIDK</PeptideSequence></Peptide>
<Peptide id="other"><PeptideSequence>GGGGK</PeptideSequence></Peptide>
<PeptideEvidence id="1" dBSequence_ref="d1"/><PeptideEvidence id="2" dBSequence_ref="d2"/>
<PeptideEvidence id="3" dBSequence_ref="d3"/>
<PeptideEvidence id="4" dBSequence_ref="d4" isDecoy="true"/>
</SequenceCollection>
<SpectraData id="file" location="file:///C:/My%20data/r1.mzML"/>
<Measure id="i"><cvParam accession="MS:1001226" name="product ion intensity"/></Measure>
{_result(11, "first", 2, "12", 'value="630" unitAccession="UO:0000010"', inside=_IONS)}
{_result(12, "second", 3, "34", _MINUTES, inside=_series("y ion", 1, 2, 5))}
{_result(13, "other", 2, "4", _MINUTES)}
{_result(14, "other", 2, "3", _MINUTES, q=0.2)}
{_result(15, "other", 2, "3", _MINUTES, passes="false")}
</MzIdentML>
"""

SEARCHES = {
    "MaxQuant": MAXQUANT, "Spectronaut": SPECTRONAUT, "DIA-NN": DIANN, "Sage": SAGE,
    "FragPipe": FRAGPIPE, "ProteinPilot": PROTEINPILOT, "pepcast": OWN, "pepXML": PEPXML,
    "mzIdentML": MZIDENTML, "MetaMorpheus": METAMORPHEUS, "Proteome Discoverer": DISCOVERER,
    "Skyline": SKYLINE, "FragPipe ions": FRAGPIPE_IONS, "DIA-NN 2": DIANN_2,
}  # fmt: skip
