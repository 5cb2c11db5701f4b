"""A lab's files, read once for all the models that learn from them."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data.files import file_stem
from pepcast.data.identifications.read import read_identifications
from pepcast.data.libraries.library import Library
from pepcast.data.tables.read import source_name
from pepcast.runtime.errors import InputError


class TrainingInputs:
    """The identifications of some files, as one named set for each gradient or instrument.

    With `pool`, all files are one set. `by_instrument` splits a set's spectra by their instrument.
    """

    def __init__(
        self,
        inputs: Sequence[Any],
        settings: Settings,
        *,
        fasta: Sequence[Any] = (),
        spectra: Sequence[Any] = (),
        pool: bool = False,
        by_instrument: bool = False,
    ) -> None:
        if not inputs:
            raise InputError("No identifications were given. Name at least one file.")
        self.inputs, self.settings, self.fasta = inputs, settings, fasta
        self.by_instrument = by_instrument
        self.label = ", ".join(map(source_name, inputs[:3])) + ", ..." * (len(inputs) > 3)
        self.sets: dict[str, Library] = {}
        # Runs are matched to all identifications at once, so they imply one setup.
        for group in [inputs] if pool or spectra else [[source] for source in inputs]:
            name = "table" if isinstance(group[0], pd.DataFrame) else file_stem(group[0])
            name += f"_{len(self.sets) + 1}" * (name in self.sets)
            self.sets[name] = read_identifications(group, settings, spectra=spectra)
