"""Simulated training data and small networks."""

import numpy as np

from pepcast.conf.model import KINDS
from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.simulate.toy import toy_library
from pepcast.models.card import Condition
from pepcast.runtime.settings import load_settings
from pepcast.train.cleavage import CleavageSites
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.mobility import Mobilities
from pepcast.train.precursors import PrecursorLabels
from pepcast.train.retention import RetentionTimes

TINY = [
    *(f"model.{k}.{s}=16" for k in KINDS for s in ("filters", "dense")),
    *(f"model.{kind}.lstm=8" for kind in KINDS if kind != "precursor"),
    "trainer.precision=32",
    "train.learning_rate=0.02",
    "train.epochs=2",
]


def tiny(*overrides):
    return load_settings([*TINY, *overrides])


def random_peptides(count, seed=0, lengths=(9, 10)):
    random = np.random.default_rng(seed)
    return [
        "".join(random.choice(list(AMINO_ACIDS), random.choice(lengths) - 1)) + "K"
        for _ in range(count)
    ]


def library(count):
    return toy_library(parse_peptides(random_peptides(count)), 2)


def mobilities(count, seed=0):
    """A line in the root of m/z for each charge; leucine swells a peptide, glycine shrinks it."""
    texts = random_peptides(count, seed)
    peptides, charge = parse_peptides(texts), np.resize([2, 3], count)
    trend = 7.5 * charge * np.sqrt(peptides.masses() / charge)
    shape = np.array([text.count("L") - text.count("G") for text in texts])
    ccs = trend * (1 + 0.03 * shape)
    return Mobilities(peptides, charge, ccs, np.zeros(count, int), ["simulated"])


def labelled(kind, count=400):
    if kind == "fragment":
        return MeasuredSpectra.from_libraries({"simulated": library(count)})
    if kind == "mobility":
        return mobilities(count)
    if kind == "precursor":
        return PrecursorLabels.simulated(parse_peptides(random_peptides(count)))
    if kind == "rt":
        toy, condition = library(count), Condition("simulated", rt_scale="iRT")
        return RetentionTimes(
            toy.peptides, np.array(toy.precursors["rt"]), np.zeros(count, int), [condition]
        )
    random = np.random.default_rng(0)
    windows = random.choice(np.frombuffer(b"ADEGLPSV", np.uint8), (count, 15))
    windows[:, 7] = ord("K")
    missed = np.isin(windows[:, 8], list(b"PD")).astype(float)
    return CleavageSites(
        windows, missed, random.integers(2**64, size=count, dtype=np.uint64), "trypsin"
    )
