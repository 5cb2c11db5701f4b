"""Build a spectral library: predicted from proteins or peptides, measured, or both."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.data.libraries.export import Written
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.proteins import with_descriptions
from pepcast.data.libraries.write import (
    LibraryFormat,
    check_modifications,
    choose_format,
    write_library,
)
from pepcast.data.proteome.decoys import ENTRAPMENT_PREFIX
from pepcast.data.proteome.fasta import is_fasta
from pepcast.data.tables.read import TableSource, source_name
from pepcast.models.store import load_models
from pepcast.predict.calibration import KINDS, Calibration
from pepcast.predict.library.measured import fitted_to_pool
from pepcast.predict.library.plan import LibraryPlan, modifications_asked
from pepcast.predict.library.shard import ShardPredictor, choose_devices, predicted_shards
from pepcast.runtime import ledger
from pepcast.runtime.digest import checksum
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.parallel.shards import shard_folder
from pepcast.runtime.progress import track
from pepcast.runtime.settings import SettingsLike, load_settings, settings_as_dict
from pepcast.runtime.version import VERSION
from pepcast.workflows.jobs import as_list, file_job
from pepcast.workflows.library.export import irt_scale, is_for_timstof, with_mobility_decided
from pepcast.workflows.library.inputs import nothing_to_predict, read_pool, setting_files
from pepcast.workflows.library.measured import read_measured
from pepcast.workflows.models.calibrants import read_calibrants

Sources = TableSource | Iterable[TableSource] | None


def build_library(
    inputs: Sources,
    output: StrPath,
    *,
    format: str | None = None,
    models: StrPath | None = None,
    calibrate: TableSource | None = None,
    measured: Sources = None,
    spectra: StrPath | Iterable[StrPath] | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Predict a library for FASTA files or peptide lists, and return a summary.

    `calibrate` holds measured times, mobilities or spectra, which the library is fitted to.
    `measured` holds identifications, with their runs in `spectra` if they lack intensities: their
    consensus spectra take the place of predicted ones. A job that was killed resumes when it is
    run again.
    """
    settings, chosen = load_settings(settings), choose_format(output, format)
    inputs, identified, runs = as_list(inputs), as_list(measured), as_list(spectra)
    _check_request(inputs, identified, runs, chosen, settings)
    if "ion_mobility" not in chosen.columns:
        settings = replace(settings, library=replace(settings.library, ion_mobility=False))
    decoys = _wants_decoys(chosen, settings)
    files = [*inputs, *identified, *runs, calibrate, *setting_files(settings)]
    with (
        file_job(output, files, command="library", settings=settings) as record,
        shard_folder(Path(output)) as folder,
    ):
        networks = load_models(models)
        calibration = read_calibrants(calibrate, networks, settings, _calibrated_kinds(settings))
        known = read_measured(identified, runs, settings) if identified else None
        timstof = is_for_timstof(settings, networks, calibration, known)
        settings = with_mobility_decided(settings, chosen, timstof)
        pools = read_pool(inputs, networks, settings)
        check_modifications(chosen, pools.listed.peptides.modifications())
        listed = pools.listed.table
        listed["collision_energy"] = calibration.row_energies(listed["collision_energy"].to_numpy())
        plan = LibraryPlan(
            pools, networks.precursor, settings, decoys=decoys, measured=known, share_channels=True
        )
        first: list[Library] = []
        if known is not None:
            known, calibration = fitted_to_pool(known, pools, networks, calibration, settings)
            first = [known, plan.measured_decoys(known)] if decoys else [known]

        counts = Counter(measured=len(first[0]) if first else 0, shards=len(plan))
        provenance = _provenance([*inputs, *identified], models, settings)
        provenance["for_timstof"] = timstof
        to_irt = irt_scale(networks, calibration, known, settings)
        predictor = ShardPredictor(
            networks, calibration.applied_to(settings), calibration.rt, calibration.mobility
        )
        with predicted_shards(predictor, plan, folder) as (shards, store):
            predicted = map(plan.with_channels, track(shards, "Predicting", len(plan)))
            blocks = _counted(chain(first, predicted), counts, inputs)
            blocks = with_descriptions(blocks, list(filter(is_fasta, inputs)))
            written = write_library(blocks, output, chosen, provenance, to_irt)
        counts["resumed"] = store.resumed
    return _summary(output, chosen, written, counts, calibration, record)


def _calibrated_kinds(settings: Settings) -> list[str]:
    unwanted = settings.library.ion_mobility is False
    return [kind for kind in KINDS if not (unwanted and kind == "mobility")]


def _check_request(
    inputs: list, identified: list, runs: list, format: LibraryFormat, settings: Settings
) -> None:
    """Refuse at once what would otherwise fail after the digest."""
    if not inputs and not identified:
        raise InputError("Nothing to build a library from. Give a FASTA, peptides or --measured.")
    if runs and not identified:
        raise InputError("--spectra needs identifications in them. Give those with --measured.")
    check_modifications(format, modifications_asked(settings))
    with ledger.muted():
        choose_devices(settings)


def _wants_decoys(format: LibraryFormat, settings: Settings) -> bool:
    if settings.library.decoys and not format.wants_decoys:
        raise InputError(
            f"The {format.name} format takes no decoys: its program makes its own, or needs none. "
            "Leave out library.decoys, or write a .parquet library."
        )
    return format.wants_decoys and settings.library.decoys is not False


def _counted(blocks: Iterable[Library], counts: Counter[str], inputs: list) -> Iterator[Library]:
    for block in filter(len, blocks):
        targets = block.precursors[~block.precursors["decoy"]]
        counts["targets"] += len(targets)
        counts["entrapment"] += int(targets["proteins"].str.startswith(ENTRAPMENT_PREFIX).sum())
        yield block
    if not counts["targets"]:
        raise nothing_to_predict(inputs)


def _provenance(inputs: list, models: StrPath | None, settings: Settings) -> dict[str, Any]:
    return {
        "version": VERSION,
        "inputs": [Path(source_name(source)).name for source in inputs],
        # So that a search can find where the peptides lie in their proteins.
        "fasta": [
            {"path": str(Path(source).resolve()), "sha256": checksum(Path(source))}
            for source in filter(is_fasta, inputs)
        ],
        "models": "shipped" if models is None else Path(models).name,
        "settings": settings_as_dict(settings),
    }


def _summary(
    output: StrPath,
    format: LibraryFormat,
    written: Written,
    counts: Counter[str],
    calibration: Calibration,
    record: ledger.Ledger,
) -> dict[str, Any]:
    targets = written.precursors - written.decoys
    scale = next(iter(written.rt_scales)) if len(written.rt_scales) == 1 else "unknown"
    decoys = f" and {written.decoys:,} decoys" if written.decoys else ""
    headline = [
        f"Wrote {targets:,} precursors{decoys} to {output}, in the {format.name} format.",
        {"iRT": "Retention times are iRT.", "minutes": "Retention times are in minutes."}.get(
            scale, "The scale of the retention times is unknown."
        ),
    ]
    headline += written.remarks() + calibration.headline()
    if counts["measured"]:
        headline.append(f"{counts['measured']:,} of the spectra are measured.")
    if counts["entrapment"]:
        headline.append(f"{counts['entrapment']:,} of the precursors are entrapment.")
    if counts["resumed"]:
        headline.append(f"{counts['resumed']:,} of {counts['shards']:,} shards were resumed.")
    return {
        "headline": headline,
        "output": str(output),
        "format": format.name,
        "precursors": targets,
        "decoys": written.decoys,
        "fragments": written.fragments,
        "rt_scale": scale,
        "calibration": calibration.summary(),
        **{name: counts[name] for name in ("measured", "entrapment", "shards", "resumed")},
        "skipped": record.skipped_counts().total(),
        "warnings": record.warnings,
    }
