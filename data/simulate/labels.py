"""Samples that are labelled and mixed into one vial."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pepcast.data.chemistry.channels import Channels, labelled
from pepcast.data.libraries.library import Library
from pepcast.data.simulate.sample import Sample


def mixed(samples: Sequence[Sample | None], channels: Channels) -> Sample:
    """Give each sample its channel's labels; None leaves a channel empty.

    Precursors also get their `channel`. One that no label sets apart is there once for each.
    """
    parts, proteins = [], []
    for sample, name, labels in zip(samples, channels.names, channels.labels, strict=True):
        if sample is not None:
            ions, table = sample.ions, sample.ions.precursors
            peptides = labelled(ions.peptides, labels)
            mz = table["mz"] + (peptides.masses() - ions.peptides.masses()) / table["charge"]
            table = table.assign(peptide=peptides.proforma().array, mz=mz, channel=name)
            parts.append(replace(ions.moved_to(peptides, np.arange(len(ions))), precursors=table))
            proteins.append(sample.proteins)
    return Sample(Library.concat(parts), pd.concat(proteins, axis=1).sum(axis=1))
