"""Samples that are channels of a run: a common reference, and whether to level them."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from pepcast.conf.quant import QuantSettings
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions
from pepcast.quant.stats.groups import group_sum, number_groups, row_count, row_mean
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

# Samples that are meant to be mixed equally differ less than this, or not in every run alike.
_MIXING_FOLD, _STANDARD_ERRORS = 1.5, 3


def over_reference(ions: Ions, design: Design) -> tuple[Ions, Design]:
    """Divide each ion by its reference channel in the same run, and keep its overall scale."""
    is_reference = design.table["is_reference"].to_numpy(bool)
    if not is_reference.any():
        return ions, design
    runs, logs = number_groups(design.table["file"]), np.log2(ions.intensity)
    logs[:, ~is_reference] = np.nan
    references = group_sum(logs.T, runs).T / np.bincount(runs, is_reference)
    ratios = ions.intensity / 2 ** (references - row_mean(references)[:, None])[:, runs]
    ions = replace(ions, intensity=ratios[:, ~is_reference])
    usable = row_count(ions.intensity) > 0
    names = ions.table.iloc[~usable, 0]
    ledger.skip("the ions", "in no run beside their reference", names, routine=True)
    if not usable.any():
        raise InputError(f"{design.source}: the reference channel is empty. Check its name.")
    return ions.take(usable), replace(design.subset(~is_reference), has_reference=True)


def for_channels(settings: QuantSettings, design: Design) -> QuantSettings:
    """Channels are left as they are to each other, unless they are samples that are compared."""
    method, is_factor = settings.normalisation, "channel" in design.factors
    if method == "auto" and design.shares_runs and (is_factor or not design.has_tests):
        method = "runs"
    # The reference has levelled the runs already.
    return replace(
        settings, normalisation="none" if design.has_reference and method == "runs" else method
    )


def check_mixing(raw: Ions, normalised: Ions, design: Design) -> None:
    """Stop where normalising may remove what a pulse of label is meant to show."""
    if not (design.has_reference or design.shares_runs):
        return
    logs = np.log2(raw.intensity / normalised.intensity)
    table = design.table.assign(level=pd.DataFrame(logs).median())[design.tested]
    if design.has_reference:
        groups = [(name, own["level"]) for name, own in table.groupby("condition")]
        for (first, ours), (second, theirs) in combinations(groups, 2):
            error = np.hypot(ours.sem(), theirs.sem())
            _refuse_unequal(first, second, ours.mean() - theirs.mean(), error)
    elif not _is_swapped(table):
        levels = table.pivot_table("level", "file", "channel")
        for first, second in combinations(levels, 2):
            differences = levels[first] - levels[second]
            _refuse_unequal(first, second, differences.mean(), differences.sem())


def _is_swapped(table: pd.DataFrame) -> bool:
    mixed = table[table.groupby("file")["condition"].transform("nunique") > 1]
    return bool((mixed.groupby("condition")["channel"].nunique() > 1).any())


def _refuse_unequal(first: str, second: str, shift: float, error: float) -> None:
    if abs(shift) > np.fmax(np.log2(_MIXING_FOLD), _STANDARD_ERRORS * error):
        high, low = (first, second) if shift > 0 else (second, first)
        raise InputError(
            f"From run to run, {high} has about {2 ** abs(shift):.1f} times the share of {low}. If "
            "that is real, as in pulsed SILAC, set quant.normalisation=runs, which keeps the "
            "ratios within a run. If they were only mixed unequally, set quant.normalisation=mode."
        )
