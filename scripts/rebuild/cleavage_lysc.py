"""The cleavage model for LysC: trypsin's, tuned on one yeast digest that misses few sites."""

import numpy as np

from pepcast.data.proteome.fasta import read_fasta
from pepcast.models.store import Model, load_models
from pepcast.train.cleavage import CleavageSites, CleavageTask
from pepcast.train.loop.fit import fit
from pepcast.train.splits import short_keys, three_way
from pepcast.train.tasks import Schedule
from pepcast.train.training import figures_by_condition
from rebuild import cleavage
from rebuild.shared import Rebuild, credited

FILE = "rt/yeast.tsv.gz"


def build(job: Rebuild) -> Model:
    settings = job.settings(epochs=3)
    base = load_models(job.output).cleavage
    proteins = read_fasta([job.data / "fasta" / "yeast.fasta.gz"])
    sites = CleavageSites.from_counts(
        cleavage.counted(job.data / FILE, proteins, "lysc", settings), "lysc"
    )
    parts = three_way(sites.groups, cleavage.VALIDATION_SHARE, cleavage.TEST_SHARE)
    training, validation, test = (sites.take(parts == p) for p in ("train", "validation", "test"))
    model = training.adapt(base, settings)
    schedule = Schedule(
        settings.train.epochs, 256, 0.001, 0.0, muon=True, seed=settings.seed, patience=None
    )
    task = CleavageTask(model.network, schedule)
    fit(task, training.examples(model.card), None, settings.trainer, job.logs)
    card = validation.calibrated(model, settings).card
    model = Model(model.network, card, np.union1d(base.trained_on, short_keys(training.keys)))
    card.held_out = figures_by_condition(test, test.compare(model, settings))
    return credited(model, [FILE, *cleavage.FILES], cleavage.CREDIT)
