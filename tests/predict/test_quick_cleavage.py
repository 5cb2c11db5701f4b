import numpy as np

from pepcast.data.proteome.enzymes import cleavage_sites, enzyme
from pepcast.data.simulate.proteome import random_proteins
from pepcast.models.store import load_models
from pepcast.predict.cleavage import predict_missed
from pepcast.predict.quick_cleavage import quickly_predict_missed
from pepcast.runtime.settings import load_settings


def test_the_stand_in_follows_the_network_on_sites_that_it_was_not_fitted_to(monkeypatch):
    monkeypatch.setattr("pepcast.predict.quick_cleavage._SAMPLED_SITES", 5000)
    proteins, model, settings = (
        random_proteins(1000),
        load_models().cleavage,
        load_settings().predict,
    )
    sites = cleavage_sites(proteins, enzyme("trypsin"))
    others = np.setdiff1d(np.arange(3000), np.linspace(0, len(sites) - 1, 5000).astype(int))
    quick = quickly_predict_missed(model, proteins, sites, settings)[others]
    exact = predict_missed(model, proteins, sites[others], settings)
    assert np.corrcoef(quick, exact)[0, 1] > 0.8 and not np.array_equal(quick, exact)
