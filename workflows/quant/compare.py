"""Find the proteins that change between conditions."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pepcast.conf.quant import FROM_PSMS, NEEDS_FASTA, QuantSettings
from pepcast.conf.schema import Settings
from pepcast.data.experiments.annotations import read_annotations
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.design_table import names_conditions, read_design
from pepcast.data.experiments.intensities import Ions, read_intensities
from pepcast.data.experiments.reports import is_report
from pepcast.data.experiments.search_results import is_folder
from pepcast.data.files import file_stem
from pepcast.data.proteome.fasta import read_fasta
from pepcast.data.runs.read import is_run
from pepcast.data.tables.read import TableSource, source_name
from pepcast.quant import directms1
from pepcast.quant.ican import compare as ican
from pepcast.quant.ican.indices import protein_sizes
from pepcast.quant.inputs.grouping import unique_to_one_group
from pepcast.quant.inputs.pooling import sample_design
from pepcast.quant.inputs.proteins import of_wanted_proteins
from pepcast.quant.inputs.searches import read_dia_ions, read_ms1_ions, read_sites
from pepcast.quant.sites import quantify_sites
from pepcast.quant.stats.comparisons import comparisons_of
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath
from pepcast.runtime.outputs.folder import Job
from pepcast.runtime.settings import SettingsLike, load_settings
from pepcast.workflows.jobs import as_list, folder_job
from pepcast.workflows.quant.output import write_results, write_sites
from pepcast.workflows.run_review import repeat_flags

Sources = TableSource | Iterable[TableSource]
Names = str | Iterable[str] | None


def quant_ms1(
    inputs: StrPath | Iterable[StrPath],
    output: StrPath,
    *,
    design: TableSource | None = None,
    control: str | None = None,
    contrasts: Names = None,
    covariates: Names = None,
    trend: str | None = None,
    factors: Names = None,
    annotations: TableSource | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Compare conditions by DirectMS1Quant, from the output folders of `search_ms1`.

    Each condition of `design` is compared with `control`, by default one named like WT or else the
    first, unless there are `contrasts`: such as "B - A" or "(B + C)/2 - A", "pairs" for all pairs,
    or "any" for any difference. `covariates`, `trend` and `factors` name columns of the design: to
    adjust for, to test a slope over, and to cross. With GO `annotations`, the terms of the changed
    proteins are tested too. Without a `design`, only the matrices and the report are written.
    """
    resolved, sources = load_settings(settings), _sources(inputs)
    _refuse_indices(resolved, "quant ms1")
    with folder_job("quant ms1", output, [*sources, design, annotations], resolved) as job:
        plan = _read_plan(design, control, contrasts, covariates, trend, factors)
        terms = _terms(annotations, plan)
        ions, plan = read_ms1_ions(sources, plan, resolved.quant.ms1)
        ions = of_wanted_proteins(ions, resolved.quant, sources)
        write_results(directms1.quantify(ions, plan, resolved.quant), terms, resolved.quant, job)
        repeat_flags(job.summary, sources, plan)
    return job.summary


def quant_dia(
    inputs: Sources,
    output: StrPath,
    *,
    design: TableSource | None = None,
    control: str | None = None,
    contrasts: Names = None,
    covariates: Names = None,
    trend: str | None = None,
    factors: Names = None,
    annotations: TableSource | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Compare conditions, from the output folders of `search_dia`, or from long reports.

    Those of DIA-NN, Spectronaut and Skyline and MSstats tables are read; one that names its
    conditions needs no `design`. The other arguments are those of `quant_ms1`.
    """
    resolved, sources = load_settings(settings), _sources(inputs)
    _refuse_indices(resolved, "quant dia")
    with folder_job("quant dia", output, [*sources, design, annotations], resolved) as job:
        given = sources if design is None and names_conditions(sources) else design
        plan = _read_plan(given, control, contrasts, covariates, trend, factors)
        terms = _terms(annotations, plan)
        with job.stage("read"):
            ions, plan = _read_ions(sources, plan, resolved.quant)
            ions = of_wanted_proteins(unique_to_one_group(ions), resolved.quant, sources)
        with job.stage("test"):
            result = ican.quantify(ions, plan, resolved.quant)
        with job.stage("write"):
            write_results(result, terms, resolved.quant, job)
        repeat_flags(job.summary, sources, plan)
        sites = read_sites(sources, plan, result.levels.index, resolved.quant.site_probability)
        if sites is not None:
            changes = quantify_sites(sites, ions, plan, result.differential, resolved.quant)
            write_sites(changes, resolved.quant, job)
    return job.summary


def quant_ican(
    inputs: Sources,
    output: StrPath,
    *,
    design: TableSource | None = None,
    control: str | None = None,
    contrasts: Names = None,
    covariates: Names = None,
    trend: str | None = None,
    factors: Names = None,
    identifications: Sources | None = None,
    fasta: StrPath | Iterable[StrPath] | None = None,
    annotations: TableSource | None = None,
    settings: SettingsLike = None,
) -> dict[str, Any]:
    """Compare conditions by ICan, from runs and their `identifications`, or from a peptide table.

    iBAQ, NSAF and emPAI need the `fasta`. The other arguments are those of `quant_ms1`.
    """
    resolved, sources, psms = load_settings(settings), _sources(inputs), as_list(identifications)
    everything = [*sources, *psms, *as_list(fasta), design, annotations]
    with folder_job("quant ican", output, everything, resolved) as job:
        plan = _read_plan(design, control, contrasts, covariates, trend, factors)
        terms = _terms(annotations, plan)
        sizes = _protein_sizes(as_list(fasta), resolved)
        ions, plan = _ican_ions(sources, psms, plan, resolved, job)
        tables = [source for source in sources if not is_run(source)]
        tables = [] if resolved.quant.combine in FROM_PSMS else tables
        ions = of_wanted_proteins(unique_to_one_group(ions), resolved.quant, tables, as_list(fasta))
        write_results(ican.quantify(ions, plan, resolved.quant, sizes), terms, resolved.quant, job)
    return job.summary


def _sources(inputs: Sources) -> list[TableSource]:
    if not (sources := as_list(inputs)):
        raise InputError("Nothing to quantify. Give at least one input.")
    return sources


def _read_plan(
    design: Sources | None,
    control: str | None,
    contrasts: Names,
    covariates: Names,
    trend: str | None,
    factors: Names,
) -> Design:
    """Read the small inputs first, so that a fault in them costs no time."""
    if design is None:
        if control is not None or trend or any(map(as_list, (contrasts, covariates, factors))):
            raise _needs_design()
        return Design.ungrouped()
    plan = read_design(
        as_list(design),
        control,
        contrasts=as_list(contrasts),
        covariates=as_list(covariates),
        trend=trend,
        factors=as_list(factors),
    )
    with ledger.muted():
        comparisons_of(sample_design(plan))
    return plan


def _terms(annotations: TableSource | None, plan: Design) -> pd.DataFrame | None:
    if annotations is not None and not plan.has_tests:
        raise _needs_design()
    return None if annotations is None else read_annotations(annotations)


def _needs_design() -> InputError:
    return InputError(
        "A test needs to know which condition each run is in. Give --design, a table of run and "
        "condition."
    )


def _read_ions(
    sources: list[TableSource], plan: Design, settings: QuantSettings
) -> tuple[Ions, Design]:
    """From search folders and long reports, or from one table with a column for each run."""
    if len(sources) == 1 and not is_folder(sources[0]) and not is_report(sources[0]):
        return read_intensities(sources[0], plan, settings.intensity_scale)
    return read_dia_ions(sources, plan, settings)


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
    runs, plan = ([], plan) if tables else _runs_of(plan, [Path(source) for source in sources])
    counting = settings.quant.combine in FROM_PSMS
    if len(sources) > 1 and tables and (psms or not counting):
        raise InputError(
            f"{source_name(tables[0])}: is not a run. Give mzML or mzXML runs, or one table of "
            "intensities; identifications go after --identifications."
        )
    if tables and not counting:
        if psms:
            ledger.warn("The table of intensities needs no identifications: they were not read.")
        return _read_ions(tables, plan, settings.quant)
    if runs and not psms:
        raise InputError(
            f"{runs[0]}: runs are quantified at identified peptides. Give --identifications, "
            "such as MaxQuant's evidence.txt."
        )
    # These load the feature finder and the readers of search engines, which a table does not need.
    from pepcast.workflows.quant.psms import counted_psms, psms_for_frames
    from pepcast.workflows.quant.runs import extract_ions

    if counting:
        return counted_psms(psms or tables, runs, plan, settings)
    return extract_ions(runs, psms_for_frames(psms, runs, settings), plan, settings, job)


def _runs_of(plan: Design, paths: Sequence[Path]) -> tuple[list[Path], Design]:
    """The file of each run of the design."""
    names, stems = [str(path.absolute()) for path in paths], list(map(file_stem, paths))
    if plan.table.empty:
        plan = Design.ungrouped(stems if len(set(stems)) == len(stems) else names)
    runs = [paths[number] for number in plan.locate(names, "the given runs")]
    ledger.skip("the runs", "not in the design", [path for path in paths if path not in runs])
    return runs, plan
