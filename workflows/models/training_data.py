"""Turn a lab's files into the labelled data of each model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.parse_peptides import parse_peptides, skip_problems
from pepcast.data.file_kinds import advice_on_intensities
from pepcast.data.files import file_stem
from pepcast.data.identifications.read import read_identifications
from pepcast.data.libraries.library import Library
from pepcast.data.proteome.enzymes import enzyme
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.proteome.locate import locate
from pepcast.data.tables.read import source_name
from pepcast.models.card import KINDS, Condition
from pepcast.models.encoding import unusable_reasons
from pepcast.predict.calibration.mobility import measured_mobilities
from pepcast.predict.calibration.retention import measured_times, time_scale
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.train.cleavage import Sites
from pepcast.train.cleavage_labels import MAX_PEP, PAPER_MAX_MISSED, count_sites, flanked
from pepcast.train.fragments import MeasuredSpectra
from pepcast.train.labelled import Labelled
from pepcast.train.mobility import Mobilities
from pepcast.train.retention import Times


class Identified:
    """The identifications of some files, as one named set for each gradient or instrument."""

    def __init__(
        self, inputs: Sequence[Any], spectra: Sequence[Any], settings: Settings, *, pool: bool
    ) -> None:
        if not inputs:
            raise InputError("No identifications were given. Name at least one file.")
        self.inputs, self.settings = inputs, settings
        self.label = ", ".join(map(source_name, inputs[:3])) + ", ..." * (len(inputs) > 3)
        self.sets: dict[str, Library] = {}
        # Runs are matched to all identifications at once, so they imply one setup.
        for group in [inputs] if pool or spectra else [[source] for source in inputs]:
            name = "table" if isinstance(group[0], pd.DataFrame) else file_stem(group[0])
            name += f"_{len(self.sets) + 1}" * (name in self.sets)
            self.sets[name] = read_identifications(group, settings, spectra=spectra)

    def labelled(self, kind: str, fasta: Sequence[Any], *, by_instrument: bool = False) -> Labelled:
        if kind == "cleavage":
            return self._sites(fasta)
        if kind == "mobility":
            return self._mobilities()
        return self._times() if kind == "rt" else self._spectra(by_instrument)

    def _times(self) -> Times:
        tables = {name: measured_times(name, psms) for name, psms in self.sets.items()}
        tables = {name: table for name, table in tables.items() if len(table)}
        if not tables:
            raise InputError(f"{self.label}: no peptide has a retention time. Add a column `rt`.")
        stated = self.settings.train.rt_scale
        conditions = [
            Condition(name, rt_scale=stated or time_scale(self.sets[name], table["rt"]))
            for name, table in tables.items()
        ]
        pooled = pd.concat(tables.values())
        condition = np.repeat(np.arange(len(tables)), [len(table) for table in tables.values()])
        return Times(
            parse_peptides(pooled["peptide"]), np.array(pooled["rt"]), condition, conditions
        )

    def _mobilities(self) -> Mobilities:
        labs = [_with_mobility(name, psms) for name, psms in self.sets.items()]
        if not any(labs):
            raise InputError(
                f"{self.label}: no peptide has a charge and an ion mobility. Add the columns "
                "`charge`, and `ccs` or `ion_mobility`."
            )
        return Mobilities.of_labs([lab for lab in labs if len(lab)])

    def _spectra(self, by_instrument: bool) -> MeasuredSpectra:
        libraries = {}
        for name, psms in self.sets.items():
            usable = _with_spectra(name, psms)
            instruments = usable.precursors.groupby("instrument").indices
            if by_instrument and len(instruments) > 1:
                for instrument, rows in sorted(instruments.items(), key=lambda i: -len(i[1])):
                    libraries[f"{name}/{instrument}"] = usable.take(rows)
            elif len(usable):
                libraries[name] = usable
        if not libraries:
            advice = advice_on_intensities(self.inputs[0])
            raise InputError(
                f"{self.label}: no peptide has fragment intensities. Give the runs with --spectra, "
                f"or use a spectral library or MaxQuant's msms.txt. {advice}".rstrip()
            )
        return MeasuredSpectra.from_libraries(libraries)

    def _sites(self, fasta: Sequence[Any]) -> Sites:
        table = self._confident_sequences()
        protease, is_paper = enzyme(self.settings.digest.enzyme), self.settings.method == "paper"
        if fasta:
            proteins = read_fasta(fasta)
            proteins = proteins.take(~proteins.decoy)
            occurrences = locate(parse_peptides(table["sequence"]), proteins)
            found = np.isin(np.arange(len(table)), occurrences.peptide)
            ledger.skip(self.label, "in no protein of the FASTA", table["sequence"][~found])
        else:
            table = self._with_windows(table)
            proteins, occurrences = flanked(table)
        counts = count_sites(
            proteins, occurrences, protease, PAPER_MAX_MISSED if is_paper else None
        )
        sites = Sites.from_counts(counts, protease.name)
        if not sites.has_both_classes():
            raise InputError(
                f"{self.label}: the peptides do not show both cut and missed sites of "
                f"{protease.name}. Check --fasta and digest.enzyme."
            )
        if uncut := sites.residues_hardly_cut():
            ledger.warn(
                f"{self.label}: most sites at {' and '.join(uncut)} were missed. If this is no "
                f"digest with {protease.name}, set digest.enzyme."
            )
        return sites.as_published(self.settings.seed) if is_paper else sites

    def _confident_sequences(self) -> pd.DataFrame:
        table = pd.concat(
            [
                psms.precursors.assign(sequence=psms.peptides.stripped())
                for psms in self.sets.values()
            ]
        )
        doubtful = (table["pep"] >= MAX_PEP).to_numpy()
        ledger.skip(
            self.label, f"no cleavage label: PEP over {MAX_PEP}", table["peptide"][doubtful]
        )
        table = table[~doubtful]
        return table[~table["sequence"].str.replace("I", "L").duplicated().to_numpy()]

    def _with_windows(self, table: pd.DataFrame) -> pd.DataFrame:
        has_windows = np.zeros(len(table), bool)
        if "nterm_window" in table and "cterm_window" in table:
            has_windows = (table[["nterm_window", "cterm_window"]].fillna("") != "").all(axis=1)
        if not has_windows.any():
            raise InputError(
                f"{self.label}: cleavage sites need their proteins. Give --fasta, or use "
                "MaxQuant's peptides.txt with its cleavage windows."
            )
        ledger.skip(self.label, "no cleavage window", table["sequence"][~has_windows])
        return table[has_windows]


def check_kind(kind: str, *more: str) -> None:
    if kind not in (*KINDS, *more):
        raise InputError(f"There is no model {kind!r}. Choose one of {', '.join(KINDS + more)}.")


def _with_mobility(name: str, psms: Library) -> Mobilities:
    peptide, charge, ion_mobility = (c for _, c in measured_mobilities(name, psms).items())
    return Mobilities.from_ion_mobility(
        parse_peptides(peptide), charge.to_numpy(), ion_mobility.to_numpy(), name
    )


def _with_spectra(name: str, psms: Library) -> Library:
    reasons = unusable_reasons(psms.peptides)
    reasons[psms.precursors["charge"] < 1] = "no charge"
    peaks = psms.fragments
    plain = (peaks.intensity > 0) & (peaks.loss == 0) & (peaks.charge <= 2)
    reasons[~ragged.reduce_rows(np.logical_or, plain, psms.offsets)] = "no b or y intensities"
    skip_problems(name, psms.precursors["peptide"], reasons)
    return psms.take(reasons == "")
