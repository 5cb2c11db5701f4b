"""The RT model: eight chromatographies, and pyro-Glu from a ninth."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.chemistry.peptides import Peptides
from pepcast.models.card import Condition
from pepcast.models.store import Model
from pepcast.predict.retention import predict_retention
from pepcast.train.inputs import TrainingInputs
from pepcast.train.loop.fit import fit
from pepcast.train.retention import RetentionTask, RetentionTimes
from pepcast.train.splits import hold_out, three_way
from pepcast.train.tasks import Schedule
from pepcast.train.training import figures_by_condition, train_from_scratch
from rebuild.shared import (
    DEEP_PHOSPHO,
    PAN_HUMAN,
    STREPTOCOCCUS,
    TEST_SHARE,
    VALIDATION_SHARE,
    Rebuild,
    credited,
)

# Each file and the scale of its times. The first is the default.
SCALES = {
    "rt/pan_human.tsv.gz": "iRT",
    "rt/rpe1_phospho.tsv.gz": "iRT",
    "rt/proteometools.tsv.gz": "iRT",
    "spectra/dilution_dia.tsv.gz": "iRT",
    "spectra/u2os_dia.tsv.gz": "iRT",
    "rt/proteometools_minutes.tsv.gz": "minutes",
    "rt/proteometools_modified.tsv.gz": "minutes",
    "rt/tmt.tsv.gz": "minutes",
}
# Only its peptides with pyro-Glu or pyro-carbamidomethyl are used; the others are a test.
RING_FILE = "instruments/streptococcus_swath.tsv.gz"
CREDIT = (
    f"Times from {PAN_HUMAN} by way of DeepLC (Apache-2.0); {DEEP_PHOSPHO}; ProteomeTools by way "
    "of dlomix (MIT), ProteomicsML (CC BY 4.0) and DeepLC; quantms.io (Apache-2.0); and "
    f"{STREPTOCOCCUS}."
)
# The small sets, which alone hold most modifications, are repeated in an epoch.
REPEATS = {"proteometools_modified": 2, "tmt": 2}
# Those with a ring are so few that more of them are held out, to give a figure.
RING_REPEATS, RING_TEST_SHARE = 3, 0.2
# In iRT. Mizero et al. (2022) found 3.3% acetonitrile on average; 1% is taken as 5.5 iRT.
TMT_SHIFT = 18.0


def build(job: Rebuild) -> Model:
    settings = job.settings(epochs=36, batch_size=512)
    times = read_times(job.data, settings)
    repeats = np.array([REPEATS.get(condition.name, 1) for condition in times.conditions])
    data = times.take(np.repeat(np.arange(len(times)), repeats[times.condition]))
    data = with_rings(data, job.data, settings)
    model = job.stage("rt", lambda: train_from_scratch(data, settings, job.logs))

    # The last epochs are on residues as they really are, and fix the shift of TMT.
    settings = job.settings(epochs=3)
    training = data.take(three_way(data.groups, VALIDATION_SHARE, TEST_SHARE) == "train")
    training = with_tmt_anchored(training, model, settings)
    schedule = Schedule(
        settings.train.epochs, 512, 0.0004, 0.1, muon=True, seed=settings.seed, patience=None
    )
    examples = training.examples(model.card)
    fit(RetentionTask(model.network, schedule), examples, None, settings.trainer, job.logs)
    test = times.take(hold_out(times.groups, TEST_SHARE))
    model.card.held_out = figures_by_condition(test, test.compare(model, settings))
    return credited(model, [*SCALES, RING_FILE], CREDIT)


def read_times(data: Path, settings: Settings) -> RetentionTimes:
    times = RetentionTimes.read(TrainingInputs([data / file for file in SCALES], settings))
    conditions = [
        Condition(condition.name, rt_scale=scale)
        for condition, scale in zip(times.conditions, SCALES.values(), strict=True)
    ]
    # The Pan-Human times are iRT times 60.
    rt = np.where(times.condition == 0, times.rt / 60, times.rt)
    return replace(times, rt=rt, conditions=conditions)


def with_rings(times: RetentionTimes, data: Path, settings: Settings) -> RetentionTimes:
    """Their iRT joins Pan-Human's: in a condition of their own, its offset would explain them."""
    library = RetentionTimes.read(TrainingInputs([data / RING_FILE], settings))
    library = library.take(~hold_out(library.groups, RING_TEST_SHARE))
    texts = library.peptides.proforma()
    has_ring = texts.str.match(r".\[UNIMOD:2[678]\]").to_numpy()
    from_gln = texts.str.startswith("Q[UNIMOD:28]").to_numpy()
    # Glu gives the same molecule. Its own examples are few, and many of them formed in the spray,
    # after they had eluted as the plain peptide.
    from_glu = texts[from_gln].str.replace("Q[UNIMOD:28]", "E[UNIMOD:27]", n=1)
    rings = [*texts[has_ring], *from_glu] * RING_REPEATS
    rt = np.tile([*library.rt[has_ring], *library.rt[from_gln]], RING_REPEATS)
    return with_irt(times, parse_peptides(rings), rt)


def with_tmt_anchored(times: RetentionTimes, model: Model, settings: Settings) -> RetentionTimes:
    """Add model-labelled iRT for the TMT set, whose own gradient hides what the tag does.

    Also moves the curve of its condition, so that its measured times ask for the same.
    """
    index = [condition.name for condition in times.conditions].index("tmt")
    tagged = times.peptides.take(times.condition == index)
    bare = parse_peptides(tagged.proforma().str.replace(r"\[UNIMOD:737\]-?", "", regex=True))
    later, earlier = (predict_retention(model, each, settings.predict) for each in (tagged, bare))
    lacking = TMT_SHIFT - float(np.mean(later - earlier))
    irt, own = model.card.conditions[0], model.card.conditions[index]
    own.values = (own.values - lacking * np.ptp(own.values) / np.ptp(irt.values)).tolist()
    return with_irt(times, tagged, later + lacking)


def with_irt(times: RetentionTimes, peptides: Peptides, irt: NDArray) -> RetentionTimes:
    return replace(
        times,
        peptides=Peptides.concat([times.peptides, peptides]),
        rt=np.append(times.rt, irt),
        condition=np.append(times.condition, np.zeros(len(irt), np.int64)),
    )
