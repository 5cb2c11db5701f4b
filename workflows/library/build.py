"""Build a spectral library: predicted from proteins or peptides, measured, or both."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from pepcast.conf.schema import Settings
from pepcast.data.libraries.export import Written
from pepcast.data.libraries.library import Library
from pepcast.data.libraries.write import (
    LibraryFormat,
    check_modifications,
    choose_format,
    write_library,
)
from pepcast.data.proteome.decoys import ENTRAPMENT_PREFIX
from pepcast.data.tables.read import TableSource, source_name
from pepcast.models.store import load_models
from pepcast.predict.library.measured import fitted_to_pool
from pepcast.predict.library.plan import LibraryPlan, modifications_asked
from pepcast.predict.library.shard import PredictedShards, ShardPredictor, choose_devices
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError
from pepcast.runtime.progress import track
from pepcast.runtime.settings import SettingsLike, load_settings, settings_as_dict
from pepcast.runtime.shards import shard_folder
from pepcast.runtime.version import VERSION
from pepcast.workflows.jobs import as_list, file_job
from pepcast.workflows.library.inputs import nothing_to_predict, read_pool, setting_files
from pepcast.workflows.library.measured import read_measured
from pepcast.workflows.models.calibrants import read_calibration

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

    `calibrate` holds peptides with measured times, whose scale the library takes. `measured`
    holds identifications, with their runs in `spectra` if they lack intensities: their consensus
    spectra take the place of predicted ones. A job that was killed resumes when it is run again.
    """
    settings, chosen = load_settings(settings), choose_format(output, format)
    inputs, identified, runs = as_list(inputs), as_list(measured), as_list(spectra)
    _check_request(inputs, identified, runs, chosen, settings)
    decoys = _wants_decoys(chosen, settings)
    files = [*inputs, *identified, *runs, calibrate, *setting_files(settings)]
    with (
        file_job(output, files, command="library", settings=settings) as record,
        shard_folder(Path(output)) as folder,
    ):
        networks = load_models(models)
        scale = None if calibrate is None else read_calibration(calibrate, networks.rt, settings)
        known = read_measured(identified, runs, settings) if identified else None
        pool = read_pool(inputs, networks, settings)
        check_modifications(chosen, pool.listed.peptides.modifications())
        plan = LibraryPlan(pool, settings, decoys=decoys, measured=known)
        first: list[Library] = []
        if known is not None:
            known, scale = fitted_to_pool(known, pool, networks.rt, scale, settings)
            first = [known, plan.measured_decoys(known)] if decoys else [known]

        counts = Counter(measured=len(first[0]) if first else 0, shards=len(plan))
        provenance = _provenance([*inputs, *identified], models, settings)
        with PredictedShards(ShardPredictor(networks, settings, scale), plan, folder) as shards:
            blocks = _counted(chain(first, track(shards, "Predicting", len(plan))), counts, inputs)
            written = write_library(blocks, output, chosen, provenance)
        counts["resumed"] = shards.resumed
    return _summary(output, chosen, written, counts, record)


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
        "models": "shipped" if models is None else Path(models).name,
        "settings": settings_as_dict(settings),
    }


def _summary(
    output: StrPath,
    format: LibraryFormat,
    written: Written,
    counts: Counter[str],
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
        **{name: counts[name] for name in ("measured", "entrapment", "shards", "resumed")},
        "skipped": record.skipped_counts().total(),
        "warnings": record.warnings,
    }
