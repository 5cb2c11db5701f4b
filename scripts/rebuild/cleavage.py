"""The cleavage model for trypsin: human and yeast sites, labelled by five experiments."""

from pathlib import Path

import numpy as np

from pepcast.conf.schema import Settings
from pepcast.data.chemistry.peptides import Peptides
from pepcast.data.identifications.read import read_identifications
from pepcast.data.proteome.enzymes import enzyme
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.proteome.locate import locate
from pepcast.data.proteome.proteins import Proteins
from pepcast.models.ions import phospho_slots
from pepcast.models.store import Model
from pepcast.train.cleavage import CleavageSites
from pepcast.train.cleavage_labels import SiteCounts, count_sites
from pepcast.train.splits import hold_out
from pepcast.train.training import figures_by_condition, train_from_scratch
from rebuild.shared import DEEP_PHOSPHO, PAN_HUMAN, Rebuild, credited

# Only their sequences count. rt/yeast is no part, as it is a LysC digest.
FILES = (
    "identifications/pan_human_peptides.tsv.gz",
    "rt/hilic.tsv.gz",
    "spectra/dilution_dia.tsv.gz",
    "mobility/tryptic.tsv.gz",
    "mobility/im2deep_reference.tsv.gz",
)
PROTEOMES = ("fasta/human_partial.fasta.gz", "fasta/yeast.fasta.gz")
CREDIT = (
    f"Peptides from {PAN_HUMAN} by way of DeepDIA (BSD-3-Clause), DeepLC (Apache-2.0), "
    f"{DEEP_PHOSPHO}, ionmob (Teschner et al., 2023) by way of MS2Rescore (Apache-2.0), and "
    "IM2Deep (Apache-2.0); proteins from UniProt (CC BY 4.0)."
)
# Shares of the proteins.
TEST_SHARE, VALIDATION_SHARE = 0.1, 0.08


def build(job: Rebuild) -> Model:
    # A longer training learns the training proteins, and does worse on another organism.
    settings = job.settings(
        epochs=5,
        batch_size=512,
        learning_rate=0.006,
        test_share=TEST_SHARE,
        validation_share=VALIDATION_SHARE,
    )
    sites, experiments = read_sites(job.data, settings)
    # A label that several experiments agree on counts for more.
    repeats = np.rint(np.sqrt(experiments)).astype(np.int64)
    data = sites.take(np.repeat(np.arange(len(sites)), repeats))
    model = train_from_scratch(data, settings, job.logs).model
    test = sites.take(hold_out(sites.groups, TEST_SHARE))
    model.card.held_out = figures_by_condition(test, test.compare(model, settings))
    return credited(model, FILES, CREDIT)


def read_sites(data: Path, settings: Settings) -> tuple[CleavageSites, np.ndarray]:
    """Each site's missed share, as the mean over the experiments that saw it, and their number."""
    proteins = read_fasta([data / file for file in PROTEOMES])
    parts = [counted(data / file, proteins, "trypsin", settings) for file in FILES]
    windows, keys, missed, cut = map(np.concatenate, zip(*parts, strict=True))
    share = missed / (missed + cut)
    sites = CleavageSites.from_counts(SiteCounts(windows, keys, share, 1 - share), "trypsin")
    _, experiments = np.unique(
        CleavageSites(windows, share, keys, "trypsin").keys, return_counts=True
    )
    return sites, np.minimum(experiments, len(FILES))


def counted(path: Path, proteins: Proteins, protease: str, settings: Settings) -> SiteCounts:
    peptides = distinct_without_phosphate(read_identifications([path], settings).peptides)
    return count_sites(proteins, locate(peptides, proteins), enzyme(protease))


def distinct_without_phosphate(peptides: Peptides) -> Peptides:
    """A phosphate hinders cleavage, and the model sees only the letters."""
    slots = {s for s, has in zip(peptides.slots, phospho_slots(peptides), strict=True) if has}
    plain = peptides.take(~peptides.has_slot(slots.__contains__))
    return plain.take(~plain.stripped(merge_isoleucine=True).duplicated().to_numpy())
