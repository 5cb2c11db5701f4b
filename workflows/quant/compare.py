"""Find the proteins that change between conditions."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pepcast.conf.quant import FROM_PSMS, NEEDS_FASTA
from pepcast.conf.schema import Settings
from pepcast.data.experiments.annotations import read_annotations
from pepcast.data.experiments.design import Design, read_design
from pepcast.data.experiments.intensities import Ions, read_intensities
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.runs.read import is_run
from pepcast.data.tables.read import TableSource, source_name
from pepcast.quant import directms1
from pepcast.quant.ican import compare as ican
from pepcast.quant.ican.indices import protein_sizes
from pepcast.quant.inputs.searches import read_dia_ions, read_ms1_ions
from pepcast.runtime import ledger
from pepcast.runtime.atomic import StrPath
from pepcast.runtime.errors import InputError
from pepcast.runtime.folder import Job
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.jobs import as_list, folder_job
from pepcast.workflows.quant.output import write_results

Sources = TableSource | Iterable[TableSource]


def quant_ms1(
    inputs: StrPath | Iterable[StrPath],
    output: StrPath,
    *,
    design: TableSource,
    control: str | None = None,
    annotations: TableSource | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Compare conditions by DirectMS1Quant, from the output folders of `search_ms1`.

    Each condition of `design` is compared with `control`, by default the first. With GO
    `annotations`, the terms of the changed proteins are tested too.
    """
    resolved, sources = load_settings(settings), _sources(inputs)
    _refuse_indices(resolved, "quant ms1")
    with folder_job("quant ms1", output, [*sources, design, annotations], resolved) as job:
        plan, terms = _read_plan(design, control, annotations)
        chosen = resolved.quant.ms1
        ions = read_ms1_ions(sources, plan, chosen.protein_fdr, assigned_only=chosen.assigned_only)
        write_results(directms1.quantify(ions, plan, resolved.quant), terms, resolved.quant, job)
    return job.summary


def quant_dia(
    inputs: Sources,
    output: StrPath,
    *,
    design: TableSource,
    control: str | None = None,
    annotations: TableSource | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Compare conditions, from the output folders of `search_dia` or their precursors.tsv.

    Each condition of `design` is compared with `control`, by default the first. With GO
    `annotations`, the terms of the changed proteins are tested too.
    """
    resolved, sources = load_settings(settings), _sources(inputs)
    _refuse_indices(resolved, "quant dia")
    with folder_job("quant dia", output, [*sources, design, annotations], resolved) as job:
        plan, terms = _read_plan(design, control, annotations)
        ions = read_dia_ions(sources, plan, resolved.quant.dia_fdr)
        write_results(ican.quantify(ions, plan, resolved.quant), terms, resolved.quant, job)
    return job.summary


def quant_ican(
    inputs: Sources,
    output: StrPath,
    *,
    design: TableSource,
    control: str | None = None,
    identifications: Sources | None = None,
    fasta: StrPath | Iterable[StrPath] | None = None,
    annotations: TableSource | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Compare conditions by ICan, from runs and their `identifications`, or from a peptide table.

    Each condition of `design` is compared with `control`, by default the first. iBAQ, NSAF and
    emPAI need the `fasta`. With GO `annotations`, the terms of the changed proteins are tested too.
    """
    resolved, sources, psms = load_settings(settings), _sources(inputs), as_list(identifications)
    everything = [*sources, *psms, *as_list(fasta), design, annotations]
    with folder_job("quant ican", output, everything, resolved) as job:
        plan, terms = _read_plan(design, control, annotations)
        sizes = _protein_sizes(as_list(fasta), resolved)
        ions, plan = _ican_ions(sources, psms, plan, resolved, job)
        write_results(ican.quantify(ions, plan, resolved.quant, sizes), terms, resolved.quant, job)
    return job.summary


def _sources(inputs: Sources) -> list[TableSource]:
    if not (sources := as_list(inputs)):
        raise InputError("Nothing to quantify. Give at least one input.")
    return sources


def _read_plan(
    design: TableSource, control: str | None, annotations: TableSource | None
) -> tuple[Design, pd.DataFrame | None]:
    """Read the small inputs first, so that a fault in them costs no time."""
    plan = read_design(design, control)
    return plan, None if annotations is None else read_annotations(annotations)


def _refuse_indices(settings: Settings, command: str) -> None:
    if (method := settings.quant.combine) in (*FROM_PSMS, *NEEDS_FASTA):
        raise InputError(
            f"quant.combine={method} is for `quant ican`. Choose another for `{command}`."
        )


def _protein_sizes(fasta: list[StrPath], settings: Settings) -> pd.DataFrame | None:
    if (method := settings.quant.combine) not in NEEDS_FASTA:
        return None
    if not fasta:
        raise InputError(f"quant.combine={method} needs the proteins' sequences. Give --fasta.")
    return protein_sizes(read_fasta(fasta), settings.digest.enzyme)


def _ican_ions(
    sources: list[TableSource], psms: list[TableSource], plan: Design, settings: Settings, job: Job
) -> tuple[Ions, Design]:
    tables = [source for source in sources if not is_run(source)]
    runs = [] if tables else _runs_of(plan, [Path(source) for source in sources])
    counting = settings.quant.combine in FROM_PSMS
    if len(sources) > 1 and tables and (psms or not counting):
        raise InputError(
            f"{source_name(tables[0])}: is not a run. Give mzML or mzXML runs, or one table of "
            "intensities; identifications go after --identifications."
        )
    if tables and not counting:
        if psms:
            ledger.warn("The table of intensities needs no identifications: they were not read.")
        return read_intensities(tables[0], plan), plan
    if runs and not psms:
        raise InputError(
            f"{runs[0]}: runs are quantified at identified peptides. Give --identifications, "
            "such as MaxQuant's evidence.txt."
        )
    # These load the feature finder and the readers of search engines, which a table does not need.
    from pepcast.workflows.quant.psms import counted_psms, psms_for_frames
    from pepcast.workflows.quant.runs import extract_ions

    if counting:
        return counted_psms(psms or tables, runs, plan, settings), plan
    return extract_ions(runs, psms_for_frames(psms, runs, settings), plan, settings, job)


def _runs_of(plan: Design, paths: Sequence[Path]) -> list[Path]:
    """The file of each run of the design."""
    runs = [paths[place] for place in plan.locate([path.name for path in paths], "the given runs")]
    ledger.skip("the runs", "not in the design", [path for path in paths if path not in runs])
    return runs
