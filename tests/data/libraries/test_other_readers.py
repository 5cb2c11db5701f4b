"""Our libraries, as read by programs that we did not write."""

import numpy as np
import pandas as pd
import pytest
from lxml import etree

from pepcast.data.chemistry.masses import PROTON
from pepcast.data.libraries.formats.output import in_mz_order
from tests.data.libraries.samples import PEPTIDES, saved, simulated

pytestmark = pytest.mark.filterwarnings("ignore")
# With a C-terminus, a stacked label, a site that Unimod does not list, and a formula.
UNUSUAL = [
    "PEPTIDEK-[UNIMOD:2]",
    "AAK[UNIMOD:121][UNIMOD:259]LLR",
    "GA[UNIMOD:21]LLK",
    "[UNIMOD:737]-AK[Formula:C7H3NO10]TTR",
]


def assert_peaks(library, row, mz, intensity, rtol=1e-6):
    expected = in_mz_order(library.take([row])).fragments
    order = np.argsort(mz)
    np.testing.assert_allclose(np.array(mz)[order], expected.mz, rtol=1e-9)
    np.testing.assert_allclose(np.array(intensity)[order], expected.intensity, rtol=rtol)


@pytest.fixture(scope="module")
def packaged_vocabularies():
    """Left alone, psims downloads its vocabularies, though it carries copies."""
    from psims.controlled_vocabulary import controlled_vocabulary as vocabulary
    from psims.controlled_vocabulary.unimod import Unimod

    unimod = Unimod(None, vocabulary._use_vendored_unimod_xml())
    cache = vocabulary.obo_cache
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cache, "use_remote", False)
        patch.setattr(cache, "resolvers", dict.fromkeys(cache.resolvers, lambda _: unimod))
        yield


def test_mzspeclib_reads_five_formats(tmp_path, packaged_vocabularies):
    from mzspeclib import backends
    from pyteomics.proforma import ProForma

    readers = {
        "spectronaut": backends.SpectronautTSVSpectralLibrary,
        "diann": backends.DIANNTSVSpectralLibrary,
        "skyline": backends.BibliospecSpectralLibrary,
        "dlib": backends.EncyclopediaSpectralLibrary,
        "msp": backends.MSPSpectralLibrary,
    }
    for name, reader in readers.items():
        # mzspeclib cannot parse DIA-NN's N-terminus, which the third peptide has.
        library = simulated(PEPTIDES[: 2 if name == "diann" else 3], "iRT", ion_mobility=0.9)
        spectra = list(reader(str(saved(library, tmp_path, name))).read())
        assert len(spectra) == len(library), name
        for row, spectrum in enumerate(spectra):
            (analyte,) = spectrum.analytes.values()
            ion = ProForma.parse(
                analyte.get_attribute("MS:1003270|proforma peptidoform ion notation")
            )
            assert ion.mass == pytest.approx(library.peptides.masses()[row], abs=1e-4), name
            assert ion.charge_state.charge == library.precursors["charge"][row]
            assert_peaks(library, row, *list(zip(*spectrum.peak_list, strict=True))[:2])


def test_alphabase_reads_spectronaut_and_diann(tmp_path):
    from alphabase.spectral_library.reader import LibraryReaderBase

    library = simulated(PEPTIDES[:3], ion_mobility=[0.8, 0.9, 1.0])
    for name in ("spectronaut", "diann"):
        reader = LibraryReaderBase()
        reader.import_file(str(saved(library, tmp_path, name)))
        found = reader.precursor_df.set_index("sequence").loc[library.peptides.stripped()]
        assert found["mod_sites"].tolist() == ["", "2;5", "0;1;5"]
        assert found["mods"].iloc[1] == "Carbamidomethyl@C;Oxidation@M"
        np.testing.assert_allclose(found["precursor_mz"], library.precursors["mz"])
        np.testing.assert_allclose(found["rt"], library.precursors["rt"])
        np.testing.assert_allclose(found["mobility"], [0.8, 0.9, 1.0])
        b2 = reader.fragment_intensity_df["b_z1"].to_numpy()[found["frag_start_idx"] + 1]
        y1 = reader.fragment_intensity_df["y_z1"].to_numpy()[found["frag_stop_idx"] - 1]
        ours = library.fragments.intensity
        np.testing.assert_allclose(b2 / y1, ours[::5] / ours[1::5], rtol=1e-5)


def test_openms_reads_openswath(tmp_path):
    import pyopenms

    library = simulated(
        [*PEPTIDES, *UNUSUAL], decoy=np.arange(9) == 1, ion_mobility=[np.nan, *[0.9] * 8]
    )
    library.precursors.loc[0, "proteins"] = ""
    experiment, file = pyopenms.TargetedExperiment(), pyopenms.TransitionTSVFile()
    file.convertTSVToTargetedExperiment(str(saved(library, tmp_path, "openswath")), experiment)
    file.validateTargetedExperiment(experiment)
    file.convertTargetedExperimentToTSV(str(tmp_path / "again.tsv"), experiment)
    mobility = pd.read_csv(tmp_path / "again.tsv", sep="\t")["PrecursorIonMobility"]
    assert mobility.value_counts().to_dict() == {0.9: 40, -1: 5}
    assert len(experiment.getPeptides()) == len(library)
    for row, peptide in enumerate(experiment.getPeptides()):
        sequence = pyopenms.AASequence.fromString(peptide.getMetaValue("full_peptide_name"))
        assert sequence.getMonoWeight() == pytest.approx(library.peptides.masses()[row], abs=1e-4)
        assert peptide.getChargeState() == library.precursors["charge"][row]
        assert peptide.getRetentionTime() == pytest.approx(library.precursors["rt"][row])
        own = [t for t in experiment.getTransitions() if t.getPeptideRef() == peptide.id]
        assert_peaks(
            library,
            row,
            *zip(*[(t.getProductMZ(), t.getLibraryIntensity()) for t in own], strict=True),
        )
        assert [t.getProductChargeState() for t in own] == [1, 1, 1, 2, 1]
        assert {t.getDecoyTransitionType().name for t in own} == {"DECOY" if row == 1 else "TARGET"}


def test_pyteomics_reads_mgf(tmp_path):
    from pyteomics import mgf

    library = simulated(rt_scale="minutes", decoy=np.arange(5) == 1, ion_mobility=0.9)
    with mgf.read(str(saved(library, tmp_path, "mgf"))) as reader:
        spectra = list(reader)
    assert ["DECOY" in s["params"]["title"] for s in spectra] == [False, True, False, False, False]
    assert spectra[1]["params"]["seq"] == "AC+57.02146DEM+15.99491FK"
    assert spectra[1]["params"]["protein"] == "2/P00001/Q99999"
    for row, spectrum in enumerate(spectra):
        expected, params = library.precursors.iloc[row], spectrum["params"]
        assert (params["pepmass"][0], params["charge"][0]) == (expected["mz"], expected["charge"])
        assert params["ion_mobility"] == "0.9"
        assert params["rtinseconds"] == pytest.approx(60 * expected["rt"])
        assert_peaks(library, row, spectrum["m/z array"], spectrum["intensity array"])


def test_proteinpilot_xml_by_the_rules_of_skylines_builder(tmp_path):
    """No Python package reads this format, so the builder's rules are applied here, on lxml."""
    from pyteomics import mass

    library = simulated([*PEPTIDES, *UNUSUAL], "minutes")
    root = etree.parse(saved(library, tmp_path, "proteinpilot")).getroot()
    elements = {e.findtext("Sym"): float(e.findtext("Mss")) for e in root.iter("El")}

    def weight(formula):
        atoms = mass.Composition(formula=formula) if formula else {}
        return sum(elements[symbol] * count for symbol, count in atoms.items())

    shifts = {
        mod.findtext("Nme"): weight(mod.findtext("Fma")) - weight(mod.findtext("RpF"))
        for mod in root.iter("Mod")
    }
    assert len(root.findall("SPECTRUM")) == len(library)
    for row, spectrum in enumerate(root.iter("SPECTRUM")):
        match, peaks = spectrum
        sequence = match.get("seq")
        residues = np.array([mass.std_aa_mass[letter] for letter in sequence])
        for feature in match:
            position = int(feature.get("pos"))
            if feature.tag == "MOD_FEATURE" or match.get("nt" if position == 1 else "ct"):
                residues[position - 1] += shifts[feature.get("mod")]
        np.testing.assert_allclose(
            residues, library.peptides.take([row]).residue_masses(), atol=1e-4
        )
        assert float(spectrum.get("elution")) == library.precursors["rt"][row]
        assert match.get("searches") == root.find("SEARCH").values()[0]
        protonated, charge, height = np.array(peaks.text.split(), float).reshape(-1, 3).T
        assert len(height) == int(peaks.get("size")) and height.max() == 100
        tallest = library.take([row]).fragments.intensity.max()
        assert_peaks(
            library, row, (protonated + (charge - 1) * PROTON) / charge, height * tallest / 100
        )
