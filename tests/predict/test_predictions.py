from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pepcast
from pepcast.data.chemistry.irt_standards import IRT_STANDARDS
from pepcast.models.store import load_models, save_model
from pepcast.predict.fragments import energy_input
from pepcast.runtime.settings import load_settings
from pepcast.train.inputs import TrainingInputs
from pepcast.train.kinds import LABELS
from pepcast.train.splits import hold_out, short_keys
from tests.models.test_store import STORED as FORMAT_1
from tests.shared_data import real
from tests.train.examples import labelled, random_peptides

EXACT = ["predict.precision=float32"]


def table(peptides, **columns):
    return pd.DataFrame({"peptide": peptides, **columns})


def test_the_default_scale_is_irt():
    predicted = pepcast.predict_rt(table(list(IRT_STANDARDS)))
    assert set(predicted["rt_scale"]) == {"iRT"}
    assert np.abs(predicted["rt_predicted"] - list(IRT_STANDARDS.values())).median() < 5


def test_every_row_comes_back_in_order_and_the_unusable_are_named(tmp_path):
    texts = ["PEPTIDEK", "PEPXIDEK", "AC[nonsense]DEK", "A" * 200, "PEPTIDEK"]
    predicted = pepcast.predict_rt(table(texts), tmp_path / "rt.tsv")
    assert predicted["peptide"].tolist() == texts
    assert predicted["rt_predicted"].isna().tolist() == [False, True, True, True, False]
    skipped = pd.read_csv(tmp_path / "rt.tsv.skipped.tsv", sep="\t")
    assert sorted(skipped["item"]) == sorted(texts[1:4])


def test_a_prediction_does_not_depend_on_its_batch():
    peptides = random_peptides(300, lengths=(8, 12, 20))
    many = pepcast.predict_rt(table(peptides))["rt_predicted"]
    few = pepcast.predict_rt(table(peptides[:7]))["rt_predicted"]
    assert few.tolist() == pytest.approx(many[:7].tolist(), abs=0.01)
    together = pepcast.predict_fragments(table(peptides)).query("charge == 3")
    alone = pepcast.predict_fragments(table(peptides[:1], charge=3))["intensity"]
    assert alone.tolist() == pytest.approx(together["intensity"][: len(alone)].tolist(), abs=1e-3)


def test_bfloat16_costs_little():
    peptides = table(random_peptides(40), charge=2)
    exact = pepcast.predict_fragments(peptides, settings=EXACT)["intensity"]
    fast = pepcast.predict_fragments(peptides, settings=["predict.precision=bfloat16"])["intensity"]
    assert 0.999 < exact.corr(fast) < 1


def test_a_heavy_label_changes_the_mass_alone():
    peptides = table(["ELVISLIVESK", "ELVISLIVESK[UNIMOD:259]"], charge=2)
    ions = pepcast.predict_fragments(peptides, settings=EXACT)
    light, heavy = (rows.reset_index() for _, rows in ions.groupby("peptide"))
    assert heavy["intensity"].tolist() == pytest.approx(light["intensity"].tolist(), abs=1e-4)
    shift = (heavy["mz"] - light["mz"]) * heavy["fragment_charge"]
    assert shift.tolist() == pytest.approx(np.where(heavy["ion"] == "y", 8.0142, 0), abs=1e-4)
    assert np.ptp(pepcast.predict_rt(peptides, settings=EXACT)["rt_predicted"]) < 1e-3


def test_ions_never_seen_are_listed_but_take_no_part(tmp_path):
    shipped = load_models().fragment
    card = replace(shipped.card, lowest_ions=dict.fromkeys(shipped.card.lowest_ions, 3))
    save_model(replace(shipped, card=card), tmp_path)
    ions = pepcast.predict_fragments(table(["ELVISLIVESK"], charge=1), models=tmp_path)
    assert len(ions) == 20 and ions["intensity"].max() == 1
    assert (ions["trained"] == (ions["number"] >= 3)).all()
    assert not ions.loc[~ions["trained"], "intensity"].any()


def test_phosphoserine_loses_its_phosphate():
    peptides = table(["AGS[Phospho]PEDLLAEEK"], charge=2)
    ions = pepcast.predict_fragments(peptides, settings=["predict.losses=true"])
    assert set(ions["loss"]) == {"noloss", "H2O", "NH3", "H3PO4"}
    assert ions.query("loss == 'H3PO4'")["intensity"].max() > 0.1


@pytest.mark.parametrize(
    ("models", "settings", "message"),
    [
        (FORMAT_1, "predict.collision_energy=30", "gave no energies"),
        (FORMAT_1, "predict.activation=cid", "not trained on such spectra"),
        (None, "predict.activation=etd", "hcd"),
        (None, "predict.activation=cid predict.condition=rpe1_dda", "is not for cid"),
        (None, "predict.condition=abacus", "Choose one of orbitrap_hcd"),
        (None, "predict.device=abacus", "cannot be used"),
    ],
)
def test_what_the_model_cannot_do_is_refused(models, settings, message):
    with pytest.raises(pepcast.InputError, match=message):
        pepcast.predict_fragments(table(["PEPTIDEK"]), models=models, settings=settings.split())


def test_the_shipped_model_has_the_low_ions():
    ions = pepcast.predict_fragments(table(["LVNELTEFAK"], charge=2)).query("fragment_charge == 1")
    assert ions["trained"].all()
    intensity = ions.set_index(["ion", "number"])["intensity"]
    assert intensity["b", 2] > 0.2 and intensity["y", 2] > 0.05 > intensity["b", 1]


@pytest.mark.parametrize("peptide", ["AGSPEDLLAEEVTK", "AGS[Phospho]PEDLLAEEVTK"])
@pytest.mark.parametrize("condition", ["orbitrap_hcd", "rpe1_dda"])
def test_more_energy_gives_smaller_fragments(peptide, condition):
    rows = table([peptide] * 3, charge=2, collision_energy=[22, 30, 38])
    ions = pepcast.predict_fragments(rows, settings=[f"predict.condition={condition}"])
    sizes = [
        np.average(i["number"], weights=i["intensity"]) for _, i in ions.groupby("collision_energy")
    ]
    assert sizes[0] - 0.3 > sizes[1] > sizes[2] + 0.3


def test_a_lysine_fragments_as_a_base_only_while_it_keeps_its_charge():
    def spectrum(text):
        return pepcast.predict_fragments(table([text], charge=2), settings=EXACT)["intensity"]

    basic, neutral = spectrum("AEKLVDTEFAR"), spectrum("AEQLVDTEFAR")
    dimethyl, acetyl = spectrum("[Dimethyl]-AEK[Dimethyl]LVDTEFAR"), spectrum("AEK[Acetyl]LVDTEFAR")
    assert dimethyl.corr(basic) > 0.98 > dimethyl.corr(neutral)
    assert acetyl.corr(neutral) > 0.9 > acetyl.corr(basic)


def test_a_rows_energy_overrides_the_setting_and_a_blank_takes_it():
    def intensities(energy, **column):
        rows, settings = (
            table(["LVNELTEFAK"], charge=2, **column),
            {"predict.collision_energy": energy},
        )
        return pepcast.predict_fragments(rows, settings=settings)["intensity"].tolist()

    assert intensities(36, collision_energy=22) == intensities(22) != intensities(36)
    assert intensities(36, collision_energy=np.nan) == intensities(36)


def test_an_energy_that_cannot_be_followed_is_warned_of(caplog):
    rows = table(["LVNELTEFAK"], charge=2, collision_energy=60)
    pepcast.predict_fragments(rows)
    assert "from 20 to 38" in caplog.text
    pepcast.predict_fragments(rows, models=FORMAT_1)
    assert "collision_energy is not used" in caplog.text


def test_cid_keeps_the_long_b_ions_that_hcd_breaks():
    def long_b(activation):
        rows, settings = table(["LVNELTEFAK"], charge=2), [f"predict.activation={activation}"]
        ions = pepcast.predict_fragments(rows, settings=settings)
        return ions.query("ion == 'b' and number > 4")["intensity"].sum()

    assert long_b("cid") > 3 * long_b("hcd")


def test_tuning_starts_at_the_chosen_energy_and_keeps_the_others():
    base, settings = load_models().fragment, load_settings(["predict.collision_energy=25"])
    data = labelled("fragment", 20)
    data.library.precursors["collision_energy"] = 28.0
    (tuned,) = data.adapt(base, settings).card.conditions
    assert tuned.collision_energies == [23, 28, 41] and tuned.activation == "hcd"
    on_the_bases_scale = energy_input(base.card.conditions[0], np.array([25.0, 30.0]))
    assert energy_input(tuned, np.array([28.0, 33.0])) == pytest.approx(on_the_bases_scale)


def test_a_methylated_amine_moves_a_peptide_far_less_than_an_acetylated_one():
    def times(label):
        texts = [f"{label}-{p[:-1]}K{label}".lstrip("-") for p in ("LVNELTEFAK", "AEFVEVTK")]
        return pepcast.predict_rt(table(texts))["rt_predicted"]

    dimethyl, acetyl = (times(label) - times("") for label in ("[Dimethyl]", "[Acetyl]"))
    assert (dimethyl.abs() < acetyl / 2).all() and acetyl.min() > 20


def test_only_a_formula_that_is_new_to_the_model_is_warned_of(caplog):
    pepcast.predict_rt(table(["[UNIMOD:199]-PEPTIDEK[UNIMOD:259]"]))
    assert "not trained on" not in caplog.text
    pepcast.predict_rt(table(["PEPTIDES[HexNAc]K"]))
    assert "not trained on HexNAc" in caplog.text


def test_calibration_survives_a_fifth_of_false_calibrants():
    times = pd.read_csv(real("rt/yeast.tsv.gz"), sep="\t").sample(2500, random_state=0)
    calibrants, test = times[:1500], times[1500:]
    false = calibrants.copy()
    false.iloc[:300, 1] = np.random.default_rng(0).uniform(*times["rt"].agg(["min", "max"]), 300)
    clean, spoiled = (pepcast.evaluate_model("rt", test, calibrate=c) for c in (calibrants, false))
    assert clean["delta_t95"] < 0.12
    assert spoiled["mae"] < 1.08 * clean["mae"]


def test_too_few_calibrants_are_refused():
    with pytest.raises(pepcast.InputError, match="at least 5"):
        pepcast.predict_rt(table(["PEPTIDEK"]), calibrate=table(random_peptides(3), rt=[1, 2, 3]))


def test_cleavage_positions_count_from_one_and_proline_blocks(tmp_path):
    (tmp_path / "p.fasta").write_text(">sp|P1|X\nMAGSTLLAEKPAGSTLLAGRAGSTVLAEK\n")
    sites = pepcast.predict_cleavage(tmp_path / "p.fasta")
    assert sites["position"].tolist() == [10, 20]
    assert sites["p_missed"][0] > 0.5 > 0.1 > sites["p_missed"][1]


def unseen_streptococcus(kind, share):
    """Sequences that the shipped model of this kind was not trained on, and others."""
    settings = load_settings()
    inputs = TrainingInputs([real("instruments/streptococcus_swath.tsv.gz")], settings)
    data, model = LABELS[kind].read(inputs), getattr(load_models(), kind)
    is_test = hold_out(data.groups, share)
    is_new = ~np.isin(short_keys(data.keys), model.trained_on)
    return model, data.take(is_test & is_new), data.take(np.flatnonzero(~is_test)[::5])


def test_the_qtof_preset_fits_a_q_tof_without_tuning():
    model, test, _ = unseen_streptococcus("fragment", 0.04)
    default, qtof = (
        test.metrics(test.compare_foreign(model, load_settings(words), test))["median_pcc"]
        for words in ([], ["preset=qtof"])
    )
    assert len(test) > 400 and qtof > 0.945 > 0.92 > default


def test_pyro_glu_elutes_where_it_was_measured():
    model, test, others = unseen_streptococcus("rt", 0.2)
    rings = test.compare_foreign(model, load_settings(), others)
    rings = rings[rings["peptide"].str.startswith("Q[UNIMOD:28]")]
    assert len(rings) > 30 and (rings["predicted"] - rings["observed"]).abs().median() < 3.5


@pytest.mark.parametrize(
    ("first", "plain"),
    [
        ("Q[Gln->pyro-Glu]", "Q"),
        ("E[Glu->pyro-Glu]", "E"),
        ("C[Pyro-carbamidomethyl]", "C[Carbamidomethyl]"),
        ("[Ammonia-loss]-C[Carbamidomethyl]", "C[Carbamidomethyl]"),
    ],
)
def test_a_ring_at_the_n_terminus_delays_a_peptide_with_no_warning(first, plain, caplog):
    def times(residue):
        texts = [residue + rest for rest in ("VNELTEFAK", "AEFVEVTK", "SLGDPTAR")]
        return pepcast.predict_rt(table(texts))["rt_predicted"]

    assert (times(first) - times(plain)).between(12, 45).all()
    assert "not trained on" not in caplog.text


def test_a_deamidated_asparagine_elutes_as_aspartate_and_a_tmt_tag_delays():
    texts = ["LVN[Deamidated]ELTEFAR", "LVDELTEFAR", "LVNELTEFAR", "[TMT6plex]-LVNELTEFAR"]
    deamidated, aspartate, plain, tagged = pepcast.predict_rt(table(texts))["rt_predicted"]
    assert abs(deamidated - aspartate) < 1 < aspartate - plain and 4 < tagged - plain < 25
