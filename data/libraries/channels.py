"""Give a library its label channels, from the one spectrum that they share."""

from dataclasses import replace

from pepcast.data.chemistry.channels import Channels
from pepcast.data.chemistry.irt_standards import is_irt_standard
from pepcast.data.libraries.library import Library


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
