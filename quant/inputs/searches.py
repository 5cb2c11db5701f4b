"""The accepted ions and sites of our searches, and of other programs' reports."""

from collections.abc import Iterable, Iterator, Sequence, Set

import numpy as np
import pandas as pd

from pepcast.conf.quant import DirectMs1Settings, QuantSettings
from pepcast.data.curves import robust_spread
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.faulty_results import refuse_faulty
from pepcast.data.experiments.intensities import (
    UNUSUAL_SKIPS,
    Ions,
    light_names,
    make_linear,
    peptide_names,
    protein_lists,
    sequences,
)
from pepcast.data.experiments.pivot import Pivot, SkippedRows
from pepcast.data.experiments.reports import has_one_quantity_a_run, iter_report
from pepcast.data.experiments.search_results import (
    is_folder,
    iter_matches,
    iter_sites,
    read_proteins,
    read_run_names,
    searched_fdr,
    table_of,
)
from pepcast.data.proteome.decoys import DECOY_PREFIX
from pepcast.data.tables.read import TableSource, source_name
from pepcast.quant.inputs.grouping import settle_groups
from pepcast.quant.stats.groups import first_rows, number_groups, sum_of_parts
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.search.stats.acceptance import SearchProteins, accepted_rows, identified_proteins

_SEARCHED_RUNS = "the runs that have search results"
_MS1_ION = ["peptide", "charge", "faims"]
# In robust SDs of the differences between runs, which count as at least this share of the
# prediction's own error.
_TIME_DEVIATIONS, _LEAST_SPREAD = 4, 0.05


def read_dia_ions(
    sources: Sequence[TableSource], design: Design, settings: QuantSettings
) -> tuple[Ions, Design]:
    """The precursors accepted at `dia_fdr`, from folders of `search dia` or from long reports."""
    name, fdr = source_name(sources[0]), settings.dia_fdr or min(map(searched_fdr, sources))
    tables = [table_of(s, "search dia", "precursors.tsv") if is_folder(s) else s for s in sources]
    pivot = Pivot(
        ["peptide", "charge", "faims", "fragment", "proteins"], ["protein_group", "genes"]
    )
    for key, table in zip(_table_keys(sources), tables, strict=True):
        refuse_faulty(table)
        _add_accepted(table, key, pivot, fdr, by_label=(design.table["channel"] != "").any())
    if pivot.is_empty:
        raise _nothing_quantified(name, fdr)
    one_value = all(map(has_one_quantity_a_run, tables))
    found, intensity, design = pivot.finish(design, _SEARCHED_RUNS, one_value=one_value)
    if found.empty:
        raise _nothing_quantified(name, fdr)
    make_linear(
        intensity,
        settings.intensity_scale,
        name,
        lambda row, column: f", {found['peptide'][row]} in {design.runs[column]}",
    )
    if (design.table["channel"] != "").any():
        found["peptide"] = light_names(found["peptide"])
    ions = _precursors(found, intensity, is_one_search=len(sources) == 1)
    if all(map(is_folder, sources)):
        ions = _of_proteins(ions, _identified(sources, "search dia", fdr))
    if not len(ions):
        raise _nothing_quantified(name, fdr)
    return ions, design


def read_sites(
    sources: Sequence[TableSource], design: Design, proteins: Iterable[str], least: float
) -> Ions | None:
    """The sites on these `proteins`, in the runs that localise them with the `least` probability.

    None unless every source is a search that has such sites.
    """
    if not all(map(is_folder, sources)):
        return None
    paths = [table_of(source, "search dia", "sites.tsv") for source in sources]
    if not all(path.exists() for path in paths):
        return None
    known = set(_members(pd.Series(list(proteins), dtype="str")))
    pivot = Pivot(["site"], ["protein", "genes", "position", "residue", "modification"])
    for key, source, path in zip(_table_keys(sources), sources, paths, strict=True):
        # A run without any site is in no row of sites.tsv.
        runs = read_run_names(table_of(source, "search dia", "precursors.tsv"))
        pivot.add(runs, np.zeros(len(runs), bool), key)
        skipped = SkippedRows(str(path))
        for block in iter_sites(path):
            doubtful = (block["probability"] < least).to_numpy()
            skipped.add(
                f"localised below quant.site_probability={least:g}", block["site"], doubtful
            )
            pivot.add(block, ~doubtful & (block["intensity"] > 0).to_numpy(), key)
        skipped.report()
    with ledger.muted():
        table, intensity, _ = pivot.finish(design, _SEARCHED_RUNS)
    if table.empty:
        return None
    identified = _members(table["protein"]).isin(known).groupby(level=0).any().to_numpy()
    ledger.skip("the sites", "of no quantified protein", table["site"][~identified], routine=True)
    return Ions(table, intensity).take(identified) if identified.any() else None


def read_ms1_ions(
    sources: Sequence[TableSource], design: Design, settings: DirectMs1Settings
) -> tuple[Ions, Design]:
    """A row for each ion and protein: those identified, their homologues, and decoys."""
    for source in sources:
        if not is_folder(source):
            raise InputError(
                f"{source_name(source)}: is no folder. Give the output folder of `search ms1`."
            )
    groups = _identified(sources, "search ms1", settings.protein_fdr, any_run=settings.any_run)
    members = _members(groups["proteins"])
    genes = dict(zip(members, groups["genes"][members.index], strict=True))
    if not genes:
        raise InputError(
            f"{source_name(sources[0])}: no protein was identified at {settings.protein_fdr:.0%} "
            "FDR. Check the search's report."
        )
    owner = "assigned" if settings.assigned_only else "proteins"

    def matches() -> Iterator[tuple[str, pd.DataFrame]]:
        for key, source in zip(_table_keys(sources), sources, strict=True):
            for block in iter_matches(table_of(source, "search ms1", "matches.parquet")):
                yield key, block

    links = _links((block[block[owner] != ""] for _, block in matches()), owner, genes.keys())
    pivot, times = Pivot(_MS1_ION), Pivot(_MS1_ION)
    for key, block in matches():
        wanted = block["peptide"].isin(links["peptide"]) & (block[owner] != "")
        is_lower = block.sort_values("intensity").duplicated([*_MS1_ION, "run", owner], keep="last")
        wanted = (wanted & (block["intensity"] > 0) & ~is_lower.sort_index()).to_numpy()
        pivot.add(block, wanted, key)
        times.add(block.assign(intensity=block.get("rt_error", 0.0)), wanted, key)
    with ledger.muted():
        time_errors = times.finish(design, _SEARCHED_RUNS)[1]
    table, intensity, design = pivot.finish(design, _SEARCHED_RUNS)
    if settings.assigned_only:
        intensity[_at_another_time(time_errors)] = np.nan
    table["sequence"] = sequences(table["peptide"].astype("str"))
    table = table.reset_index(names="ion").merge(links, on="peptide")
    table["genes"] = table["proteins"].map(genes).fillna("")
    table["decoy"] = table["proteins"].str.startswith(DECOY_PREFIX)
    return Ions(table, intensity[table["ion"]]), design


def _at_another_time(errors: np.ndarray) -> np.ndarray:
    """An ion errs from its predicted time alike in every run; a match that does not is another."""
    apart = errors - pd.DataFrame(errors, copy=False).median(axis=1).to_numpy()[:, None]
    runs = (run[np.abs(run) > 0] for run in apart.T)
    spreads = np.array([robust_spread(run) if len(run) else 0 for run in runs])
    least = _LEAST_SPREAD * robust_spread(errors[np.isfinite(errors)]) if spreads.any() else 0
    return np.abs(apart) > _TIME_DEVIATIONS * np.maximum(spreads, least)


def _table_keys(sources: Sequence[TableSource]) -> list[str]:
    """A path for each source, in whose folder its runs are taken to lie."""
    names = [f"{each}/results" if is_folder(each) else source_name(each) for each in sources]
    return [name if names.count(name) == 1 else f"{name} {n}" for n, name in enumerate(names, 1)]


def _add_accepted(
    table: TableSource, key: str, pivot: Pivot, fdr: float, *, by_label: bool
) -> None:
    skipped = SkippedRows(source_name(table))
    for block in iter_report(table, by_label=by_label):
        problems, usable = block["problem"], (block["problem"] == "").to_numpy()
        for reason in problems[~usable].unique():
            skipped.add(reason, block["peptide"], (problems == reason).to_numpy())
        accepted = accepted_rows(block, fdr)
        skipped.add(f"not confident at quant.dia_fdr={fdr:g}", block["peptide"], usable & ~accepted)
        pivot.add(block, usable & accepted, key)
    skipped.report(UNUSUAL_SKIPS)


def _nothing_quantified(name: str, fdr: float) -> InputError:
    return InputError(
        f"{name}: no precursor of a protein was quantified at {100 * fdr:g}% FDR. Check the "
        "search's report, or raise quant.dia_fdr."
    )


def _precursors(table: pd.DataFrame, intensity: np.ndarray, *, is_one_search: bool) -> Ions:
    """One row for each precursor, from those of its fragments, its proteins and its spellings."""
    table = table.assign(
        **peptide_names(table["peptide"]),
        proteins=protein_lists(table["proteins"]),
        genes=table["genes"].fillna("") if "genes" in table else "",
    )
    if "protein_group" in table:
        groups = protein_lists(table.pop("protein_group").fillna(""))
        if groups.equals(table["proteins"]):
            table["protein_group"] = settle_groups(table["sequence"], groups)
        elif is_one_search:
            table["protein_group"] = groups
    # Searches may have chosen different FAIMS voltages, which pass different shares of an ion.
    keys = [table["peptide"], table["charge"], table["faims"]]
    parts = number_groups(*keys, table.pop("fragment").fillna("")) if "fragment" in table else None
    precursors = number_groups(*keys)
    if precursors.max() + 1 == len(table):
        return Ions(table, intensity)
    parts = precursors if parts is None else parts
    intensity = pd.DataFrame(intensity, copy=False).groupby(parts).max().to_numpy()
    if len(intensity) > precursors.max() + 1:
        intensity = sum_of_parts(intensity, precursors[first_rows(parts)])
    if "protein_group" not in table:
        table["proteins"] = _all_proteins(table["proteins"], precursors)
    return Ions(table.iloc[first_rows(precursors)].reset_index(drop=True), intensity)


def _all_proteins(proteins: pd.Series, precursors: np.ndarray) -> pd.Series:
    """Searches of different libraries may know different proteins of a peptide."""
    differs = proteins.groupby(precursors).transform("nunique") > 1
    joined = proteins[differs].groupby(precursors[differs]).transform(";".join)
    return proteins.mask(differs, joined)


def _identified(
    folders: Sequence[TableSource], command: str, fdr: float, *, any_run: bool = False
) -> pd.DataFrame:
    """The `proteins` and `genes` of the accepted groups. DirectMS1Quant accepts in `any_run`."""
    searches = []
    for folder in folders:
        combined = table_of(folder, command, "proteins_combined.tsv")
        by_run = read_proteins(table_of(folder, command, "proteins.tsv"))
        searches.append(
            SearchProteins(by_run, read_proteins(combined) if combined.exists() else None)
        )
    if any_run:
        rows = pd.concat(search.by_run for search in searches)
        searches = [SearchProteins(rows.drop(columns="global_q_value", errors="ignore"))]
    return identified_proteins(searches, fdr)


def _of_proteins(ions: Ions, identified: pd.DataFrame) -> Ions:
    table = ions.table
    known = _members(table["proteins"]).isin(set(_members(identified["proteins"])))
    usable = known.groupby(level=0).any()
    if "protein_group" in table:
        # A shared peptide has no group, and is reported as shared later on.
        groups = table["protein_group"]
        usable = usable.where(groups == "", groups.isin(identified["proteins"]))
        genes = groups.map(identified.set_index("proteins")["genes"])
        table = table.assign(genes=genes.fillna(table["genes"]))
    ledger.skip(
        "the precursors", "of no identified protein", table["peptide"][~usable], routine=True
    )
    return Ions(table, ions.intensity).take(usable.to_numpy(bool))


def _links(matches: Iterable[pd.DataFrame], column: str, identified: Set[str]) -> pd.DataFrame:
    """Pair peptides with the identified proteins, any that share one with those, and decoys."""
    links = pd.DataFrame({"peptide": [], "proteins": []}, dtype="str")
    for block in matches:
        links = pd.concat([links, block[["peptide"]].assign(proteins=block[column])])
        links = links.drop_duplicates(ignore_index=True)
    members = _members(links["proteins"])
    links = links.loc[members.index].assign(proteins=members.array).drop_duplicates()
    related = links["peptide"].isin(links["peptide"][links["proteins"].isin(identified)])
    targets = links["proteins"][related].drop_duplicates()
    return links[links["proteins"].isin(pd.concat([targets, DECOY_PREFIX + targets]))]


def _members(groups: pd.Series) -> pd.Series:
    return groups.str.split(";").explode().astype("str")
