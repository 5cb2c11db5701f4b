from dataclasses import replace

import numpy as np
import pytest

from pepcast.data.chemistry.masses import LOSSES
from pepcast.models.store import load_models
from pepcast.runtime.settings import load_settings
from tests.train.examples import labelled

SETTINGS = load_settings(["finetune.replay_share=0.25"])


def replayed(kind):
    data = labelled(kind, 80)
    model = data.adapt(getattr(load_models(), kind), SETTINGS)
    return data, model, data.with_replay(model, SETTINGS)


@pytest.mark.parametrize("kind", ["rt", "mobility", "fragment"])
def test_phosphopeptides_are_made_of_the_training_sequences_alone(kind):
    data, model, more = replayed(kind)
    peptides = more.compare(model, SETTINGS)["peptide"]
    assert peptides.str.count(r"[STY]\[UNIMOD:21\]").tolist() == [0] * 80 + [1] * 20
    assert np.isin(more.keys, data.keys).all()
    enough = more.take(np.arange(40, 100))
    assert enough.with_replay(model, SETTINGS) is enough
    naive = replace(model, card=replace(model.card, modifications=[]))
    assert data.with_replay(naive, SETTINGS) is data


@pytest.mark.parametrize("kind", ["rt", "mobility"])
def test_a_replayed_peptide_keeps_the_error_of_its_plain_form(kind):
    _, model, more = replayed(kind)
    table = more.compare(model, SETTINGS)
    errors = (table["observed"] - table["predicted"]).groupby(more.keys)
    assert (errors.max() - errors.min()).max() < 0.02 * table["observed"].std()


def test_replayed_spectra_have_the_losses_that_the_data_lacks():
    data, _, more = replayed("fragment")
    assert not data.library.fragments.loss.any()
    assert LOSSES.index("H3PO4") in more.library.fragments.loss
