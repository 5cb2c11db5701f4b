"""Design a PRM or SRM assay for a list of proteins."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.identifications.read import read_identifications
from pepcast.data.libraries import assay_lists
from pepcast.data.libraries.entries import COLUMNS
from pepcast.data.libraries.export import ToIrt
from pepcast.data.libraries.labels import spell_label, spell_labels
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.write import FORMATS, write_library
from pepcast.data.proteome.enzymes import enzyme
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.proteome.protein_selection import named_proteins, read_protein_names
from pepcast.data.tables.read import TableSource
from pepcast.data.tables.write import write_table
from pepcast.models.store import Models, load_models
from pepcast.predict import calibration as calibrations
from pepcast.predict.assay import candidates
from pepcast.predict.assay.design import Assay, build_assay
from pepcast.predict.assay.schedule import concurrency
from pepcast.predict.library.plan import modifications_asked
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.outputs.folder import Job
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.jobs import as_list, folder_job
from pepcast.workflows.library.export import irt_scale, is_for_timstof
from pepcast.workflows.models.calibrants import read_calibrants

_PEPTIDE_COLUMNS = [
    "peptide", "proteins", "genes", "sequence", "rank", "charge", "mz", "heavy_mz", "rt",
    "rt_start", "rt_stop", "ion_mobility", "transitions", "shared_transitions", "avoided_fragments",
    "identifications", "cleavage_probability", "detectability", "liabilities", "score", "reason",
]  # fmt: skip
_MOST_NAMED = 5


def design_assay(
    fasta: StrPath | Iterable[StrPath],
    output: StrPath,
    *,
    proteins: StrPath | Iterable[str],
    identifications: TableSource | Iterable[TableSource] | None = None,
    models: StrPath | None = None,
    calibrate: TableSource | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Choose peptides and transitions for `proteins`, fill the folder `output`, return a summary.

    `proteins` is a file of accessions or genes, or a list of them; `fasta` holds all that the
    sample may contain. Peptides in `identifications` are preferred. `calibrate` gives the times,
    mobilities and collision energy of the instrument. Either stands in for the other.
    """
    settings, paths = load_settings(settings), as_list(fasta)
    identified = as_list(identifications)
    _check_request(paths, settings)
    inputs = [*paths, proteins, *identified, calibrate]
    with folder_job("assay", output, inputs, settings, models=models) as job:
        with job.stage("reading"):
            networks, proteome = load_models(models), read_fasta(paths)
            source, names = _protein_names(proteins)
            targets, unknown = named_proteins(proteome, names, source)
            seen, calibration, times = _measurements(identified, calibrate, networks, settings)
        with job.stage("choosing peptides"):
            judged = candidates.judge_peptides(proteome, targets, seen, networks, settings)
            chosen = candidates.choose_peptides(judged, settings.assay.peptides_per_protein)
        with job.stage("choosing transitions"):
            assay = build_assay(chosen, proteome, times, networks, calibration, settings)
        peptides = pd.DataFrame({"proteins": []}) if assay is None else _peptides(chosen, assay)
        coverage = candidates.protein_coverage(
            targets, unknown, judged, peptides, settings.assay.peptides_per_protein
        )
        if assay is None or peptides.empty:
            first = coverage.iloc[0]
            raise InputError(
                f"{source}: no protein has a peptide to measure ({first['proteins']}: "
                f"{first['shortfall']}). Check the FASTA for repeats, and the assay settings."
            )
        timstof = is_for_timstof(settings, networks, calibration, seen)
        to_irt = irt_scale(networks, calibration, None, settings)
        _write(job, assay, peptides, coverage, calibration, settings)
        _write_library(job, assay, to_irt, settings, with_mobility=timstof)
    return job.summary


def _check_request(paths: list[Any], settings: Settings) -> None:
    if not paths or any(isinstance(path, pd.DataFrame) for path in paths):
        raise InputError("No FASTA file is given. Give the path of one.")
    if enzyme(settings.digest.enzyme).name == "nonspecific":
        raise InputError(
            "An assay needs peptides that an enzyme makes, and digest.enzyme is nonspecific. For "
            "known peptides, give a FASTA file of them, with digest.enzyme=none."
        )
    library = replace(settings.library, heavy_labels=settings.assay.heavy_labels)
    modifications_asked(replace(settings, library=library))


def _protein_names(proteins: StrPath | Iterable[str]) -> tuple[str, pd.Series]:
    if isinstance(proteins, str | os.PathLike):
        return os.fspath(proteins), read_protein_names(Path(proteins))
    names = pd.Series(list(proteins), dtype="str")
    return "the list of proteins", names.set_axis(names.index + 1)


def _measurements(
    identified: list[Any], calibrate: TableSource | None, models: Models, settings: Settings
) -> tuple[Library | None, calibrations.Calibration, pd.DataFrame | None]:
    """The identifications, the calibration, and the times that were measured on its scale."""
    seen = read_identifications(identified, settings) if identified else None
    if calibrate is not None:
        calibration = read_calibrants(calibrate, models, settings)
        with ledger.muted():
            calibrants = read_identifications(calibrate, settings)
    elif seen is not None:
        calibrants = seen
        calibration = calibrations.calibrate(
            models, seen, settings.predict, source="the identifications"
        )
    else:
        return None, calibrations.Calibration(), None
    times = None if calibration.rt is None else calibrants.precursors[["peptide", "rt"]]
    return calibrants if seen is None else seen, calibration, times


def _peptides(chosen: pd.DataFrame, assay: Assay) -> pd.DataFrame:
    table = assay.spectra.precursors.assign(
        transitions=assay.count(assay.is_transition),
        shared_transitions=assay.count(assay.is_transition & assay.is_shared),
        avoided_fragments=assay.count(~assay.is_transition & assay.is_shared),
    ).set_index("target")
    light = table[~table["heavy"]].drop(columns=chosen.columns, errors="ignore")
    peptides = chosen.assign(reason=candidates.reasons(chosen)).join(light, how="inner")
    return peptides.assign(heavy_mz=table["mz"][table["heavy"]])[_PEPTIDE_COLUMNS]


def _write(
    job: Job,
    assay: Assay,
    peptides: pd.DataFrame,
    coverage: pd.DataFrame,
    calibration: calibrations.Calibration,
    settings: Settings,
) -> None:
    spectra, table = assay.spectra, assay.spectra.precursors
    write_table(peptides.round(5), job.folder / "peptides.tsv")
    write_table(coverage, job.folder / "proteins.tsv")
    write_table(assay_lists.skyline_transitions(assay.transitions), job.folder / "transitions.csv")
    write_table(assay_lists.thermo_inclusion_list(spectra), job.folder / "inclusion_list.csv")
    if spectra.rt_scale == "minutes" and table["ion_mobility"].notna().all():
        targets = assay_lists.pasef_inclusion_list(spectra, settings.assay.isolation_width)
        write_table(targets, job.folder / "prm_pasef.csv")

    at_once = concurrency(table["rt_start"].to_numpy(), table["rt_stop"].to_numpy())
    details = {
        "assay_peptides": peptides,
        "assay_proteins": coverage,
        "assay_fragments": _fragments(assay),
        "assay_schedule": at_once.assign(scale=spectra.rt_scale, window=assay.window),
    }
    for name, content in details.items():
        write_table(content, job.details / f"{name}.parquet")
    _warn(coverage, spectra.rt_scale, settings)
    job.summary = _summary(assay, peptides, coverage, int(at_once["precursors"].max()))
    job.summary["headline"] += calibration.headline()


def _write_library(
    job: Job, assay: Assay, to_irt: ToIrt, settings: Settings, *, with_mobility: bool
) -> None:
    table = assay.spectra.precursors[COLUMNS]
    table = table if with_mobility else table.drop(columns="ion_mobility")
    library = replace(assay.library(settings.library.max_fragments), precursors=table)
    written = write_library(library, job.folder / "library.blib", FORMATS["skyline"], None, to_irt)
    if written.irt_anchors:
        job.summary["headline"].append(f"Skyline's iRT standards are {written.irt_anchors}.")


def _fragments(assay: Assay) -> pd.DataFrame:
    spectra, peaks = assay.spectra, assay.spectra.fragments
    rows = spectra.precursors[["peptide", "heavy"]].iloc[ragged.row_of_each(spectra.offsets)]
    rows = rows.assign(
        label=spell_labels(peaks, spell_label).to_pylist(),
        mz=peaks.mz,
        intensity=peaks.intensity,
        is_transition=assay.is_transition,
        is_shared=assay.is_shared,
    )
    return rows[~rows["heavy"]].drop(columns="heavy")


def _warn(coverage: pd.DataFrame, rt_scale: str, settings: Settings) -> None:
    short = coverage["proteins"][coverage["shortfall"] != ""]
    if len(short):
        more = " and more" if len(short) > _MOST_NAMED else ""
        ledger.warn(
            f"Proteins with fewer than {settings.assay.peptides_per_protein} peptides: "
            f"{', '.join(short[:_MOST_NAMED])}{more}. proteins.tsv says why."
        )
    if rt_scale != "minutes":
        ledger.warn(
            "The inclusion list is not scheduled, as no times in minutes are known. Give "
            "--identifications or --calibrate from a run on the same gradient; in a table, head "
            "the times `RT (min)` or `RT (s)`."
        )
    unused = ["variable_modifications", "heavy_labels", "channels"]
    if given := [f"library.{name}" for name in unused if getattr(settings.library, name)]:
        ledger.warn(
            f"An assay does not use {' or '.join(given)}. It takes fixed_modifications, and "
            "assay.heavy_labels."
        )


def _summary(
    assay: Assay, peptides: pd.DataFrame, coverage: pd.DataFrame, most_at_once: int
) -> dict[str, Any]:
    table, scale = assay.spectra.precursors, assay.spectra.rt_scale
    covered, heavy = int((coverage["peptides"] > 0).sum()), int(table["heavy"].sum())
    transitions, seen = int(assay.is_transition.sum()), int((peptides["identifications"] > 0).sum())
    unit = scale if scale != "unknown" else "units of time"
    headline = [
        f"Chose {len(peptides):,} peptides for {covered:,} of {len(coverage):,} proteins, with "
        f"{heavy:,} heavy standards and {transitions:,} transitions.",
        f"At most {most_at_once:,} of the {len(table):,} precursors are measured at once, with "
        f"windows of {assay.window:.3g} {unit}.",
    ]
    if seen:
        headline.append(f"{seen:,} of the peptides are in your identifications.")
    return {
        "headline": headline,
        "proteins": covered,
        "proteins_short": int((coverage["shortfall"] != "").sum()),
        "peptides": len(peptides),
        "transitions": transitions,
        "most_at_once": most_at_once,
        "precursors": len(table),
        "peptides_seen": seen,
        "rt_scale": scale,
        "window": assay.window,
    }
