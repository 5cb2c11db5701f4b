"""Give a library its label channels, from the one spectrum that they share."""

from dataclasses import replace

import numpy as np

from pepcast.data.chemistry.channels import Channels, without_isotopes
from pepcast.data.chemistry.irt_standards import is_irt_standard
from pepcast.data.libraries.library import Library

_SAME_MASS = 1e-3


def in_channels(library: Library, channels: Channels) -> Library:
    """Each precursor once for each channel, with only its m/z values changed.

    The iRT standards are spiked in unlabelled, and stay so.
    """
    spiked = is_irt_standard(library.precursors["proteins"])
    peptides, rows = channels.forms(library.peptides, spiked)
    copies = library.moved_to(peptides, rows)
    table = copies.precursors
    heavier = peptides.masses() - library.peptides.masses()[rows]
    table = table.assign(peptide=peptides.proforma(), mz=table["mz"] + heavier / table["charge"])
    return replace(copies, precursors=table)


def with_every_channel(library: Library, channels: Channels) -> Library:
    """Add the forms that it lacks, of the precursors that are in one of the channels.

    Only isotopes can be changed without predicting anew.
    """
    peptides, table = library.peptides, library.precursors
    light, added = without_isotopes(peptides).masses(), []
    for form in channels.each_form(peptides):
        alike = np.abs(without_isotopes(form).masses() - light) < _SAME_MASS
        mz = table["mz"] + (form.masses() - peptides.masses()) / table["charge"].clip(1)
        moved = library.moved_to(form, np.arange(len(library)))
        moved = replace(moved, precursors=table.assign(peptide=form.proforma(), mz=mz))
        added.append(moved.take(alike & ~is_irt_standard(table["proteins"])))
    every = Library.concat([library, *added])
    repeats = every.precursors.duplicated(["peptide", "charge", "decoy"]).to_numpy()
    return every.take(~repeats | (np.arange(len(every)) < len(library)))
