"""The mobility model: four sets of cross sections, each with offsets of its own."""

from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.models.encoding import unusable_reasons
from pepcast.models.store import Model
from pepcast.train.mobility import Mobilities
from pepcast.train.training import train_from_scratch
from rebuild.shared import Rebuild, credited, is_from_ecoli

# The first is the default.
FILES = [f"mobility/{name}.tsv.gz" for name in ("tryptic", "im2deep_reference", "phospho", "hla")]
CREDIT = (
    "Cross sections from ionmob (Teschner et al., 2023; GPL-3.0), in part by way of MS2Rescore "
    "(Apache-2.0), and from IM2Deep (Apache-2.0)."
)


def build(job: Rebuild) -> Model:
    settings = job.settings(epochs=9, batch_size=512)
    data = Mobilities.of_labs([read_lab(job.data / file) for file in FILES])
    data = data.take(~is_from_ecoli(data.peptides, job.data))
    return credited(train_from_scratch(data, settings, job.logs).model, FILES, CREDIT)


def read_lab(path: Path) -> Mobilities:
    table = pd.read_csv(path, sep="\t")
    peptides, name = parse_peptides(table["peptide"]), path.name.partition(".")[0]
    charge, ccs = np.array(table["charge"], np.int64), np.array(table["ccs"], np.float64)
    lab = Mobilities(peptides, charge, ccs, np.zeros(len(table), np.int64), [name])
    return lab.take(unusable_reasons(peptides) == "")
