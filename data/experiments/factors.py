"""The main effects and interactions of a design whose conditions combine several factors."""

import itertools
from typing import NamedTuple

import pandas as pd

from pepcast.data.experiments.design import Design, plain_name
from pepcast.runtime import ledger


class Effect(NamedTuple):
    """The `weights` of the conditions, and the two sides of a title; an interaction has one."""

    weights: dict[str, float]
    condition: str
    control: str


def level_means(design: Design) -> dict[str, list[str]]:
    """The conditions of each level."""
    levels = _levels(design)
    return {
        level: levels.index[levels[factor] == level].tolist()
        for factor in levels
        for level in levels[factor].unique()
    }


def factor_effects(design: Design) -> list[Effect]:
    """Each level against the control's, and each interaction of two, averaged over the rest."""
    levels = _levels(design)
    if levels.columns.empty:
        return []
    if len(levels) < levels.nunique().prod():
        ledger.warn(
            f"{design.source}: not every combination of {' and '.join(levels)} has replicates, so "
            "an effect is tested on those that have, or not at all."
        )
    base = levels.loc[design.control]
    changes = [(key, each) for key in levels for each in levels[key].unique() if each != base[key]]
    asked = [dict([change]) for change in changes]
    asked += [dict(two) for two in itertools.combinations(changes, 2) if two[0][0] != two[1][0]]
    effects = []
    for changed in asked:
        signs = pd.Series(1.0, levels.index)
        for key, level in changed.items():
            signs *= (levels[key] == level) * 1.0 - (levels[key] == base[key])
        # Only where the other factors stay the same is a difference that of these.
        rest = [levels[key] for key in levels if key not in changed] or [signs * 0]
        signs = signs[
            (signs != 0) & (signs.abs().groupby(rest).transform("sum") == 2 ** len(changed))
        ]
        weights = (signs * 2 ** len(changed) / max(len(signs), 1)).to_dict()
        if len(changed) == 2 and weights:
            effects.append(Effect(weights, f"interaction of {' and '.join(changed.values())}", ""))
        elif len(weights) > 2:
            ((key, level),) = changed.items()
            effects.append(Effect(weights, level, base[key]))
    return effects


def _levels(design: Design) -> pd.DataFrame:
    """Of the tested conditions. Levels that factors share, such as `yes`, get the factor's name."""
    if design.factors.shape[1] < 2:
        return pd.DataFrame()
    levels = design.factors.loc[design.condition_names]
    names = [plain_name(level) for factor in levels for level in levels[factor].unique()]
    is_unclear = len(set(names)) < len(names) or any(name.isdigit() for name in names)
    return levels.apply(lambda cells: f"{cells.name} " + cells) if is_unclear else levels
