import numpy as np
import pandas as pd
import pytest

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries.library import PRIOR_COLUMNS
from pepcast.models.store import load_models
from pepcast.predict.library.plan import LibraryPlan
from pepcast.predict.precursors import predict_priors
from pepcast.runtime.settings import load_settings
from pepcast.workflows.library.digest import digest_proteins
from pepcast.workflows.library.inputs import list_precursors, read_pool
from tests.workflows.library.test_build import random_protein


@pytest.fixture
def fasta(tmp_path):
    (path := tmp_path / "one.fasta").write_text(f">P1\n{random_protein(1, 400)}\n")
    return path


def listed(inputs, *overrides):
    table = list_precursors(inputs, load_models(), load_settings(overrides))
    peptides = parse_peptides(table["peptide"])
    return table.assign(sequence=peptides.stripped(), mass=peptides.masses().round(4))


def test_targets_and_entrapment_have_their_own_priors_and_decoys_their_targets(fasta):
    options = ["library.entrapment=shuffled", "library.variable_modifications=[Oxidation@M]"]
    table = listed([fasta], *options, "predict.precision=float32")
    targets, decoys = table[~table["decoy"]], table[table["decoy"]]
    exact = load_settings(["predict.precision=float32"]).predict
    expected = predict_priors(load_models().precursor, parse_peptides(targets["peptide"]), exact)
    shares = expected.shares[np.arange(len(targets)), targets["charge"] - 1]
    np.testing.assert_allclose(targets["charge_share"], shares, atol=1e-4)
    np.testing.assert_allclose(targets["detectability"], expected.detectability, atol=1e-4)
    cleaved = digest_proteins(fasta, settings=["predict.precision=float32"]).set_index("peptide")
    real = targets[targets["proteins"] == "P1"]
    chances = cleaved["probability"][real["sequence"]]
    np.testing.assert_allclose(real["cleavage_probability"], chances, atol=1e-3)
    assert 0 < len(real) < len(targets) and targets[PRIOR_COLUMNS].notna().all(axis=None)
    paired = decoys.merge(targets, on=["mass", "charge", *PRIOR_COLUMNS])
    assert paired["peptide_x"].nunique() == decoys["peptide"].nunique() > 100


def test_channels_have_one_prior(fasta):
    table = listed([fasta], "library.channels=[light,dimethyl4]").query("not decoy")
    groups = table.groupby(["sequence", "charge"])[PRIOR_COLUMNS]
    assert groups.size().max() == 2 and (groups.nunique() == 1).all(axis=None)


def test_what_a_list_has_decided_has_no_prior():
    peptides = pd.DataFrame({"peptide": ["LVNELTEFAK", "HLVDEPQNLIK"], "charge": [2, None]})
    table = listed([peptides], "library.entrapment=shuffled")
    assert table[["cleavage_probability", "detectability"]].isna().all(axis=None)
    assert (table["charge_share"].isna() == (table["sequence"].str.len() == 10)).all()


def charges_of(peptides, *overrides):
    models, settings = load_models(), load_settings(overrides)
    pools = read_pool([pd.DataFrame({"peptide": peptides})], models, settings)
    table = pd.concat(LibraryPlan(pools, models.precursor, settings, decoys=False))
    return table.groupby(parse_peptides(table["peptide"]).stripped().array)["charge"].agg(set)


def test_a_library_has_the_likely_charges_unless_they_are_given():
    plain, basic = "LVNELTEFAQDGK", "HKLHVDEHPKQNRLIHSAGEHLK"
    chosen = charges_of([plain, basic])
    assert 2 in chosen[plain] and 4 not in chosen[plain]
    assert {4, 5} <= chosen[basic] and 2 not in chosen[basic]
    assert charges_of([plain, basic], "library.charges=[2,4]").tolist() == [{2, 4}] * 2
    # Only 4+ is in this range, and the peptide is not lost for that.
    assert charges_of([plain], "library.max_mz=400")[plain] == {4}
    assert charges_of([plain], "fixed_modifications=[TMT6plex@N-term]")[plain] >= {2, 3, 4}
    assert charges_of([plain], "library.heavy_labels=[Lys8@K]")[plain] == chosen[plain]
    assert set(listed([pd.DataFrame({"peptide": [plain]})])["charge"]) == {2, 3, 4}
