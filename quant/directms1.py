"""DirectMS1Quant: call a protein by how many of its peptides change together.

Many matches of an MS1-only search are false. Decoys tell how often a false one changes.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from pepcast.conf.quant import QuantSettings
from pepcast.data.calibration import robust_spread
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions
from pepcast.quant.combine import combine
from pepcast.quant.comparison import (
    Quantification,
    compare_levels,
    comparisons,
    differential_rows,
    log_ratio,
    sides,
    without_empty_runs,
)
from pepcast.quant.stats.corrections import correct
from pepcast.quant.stats.groups import Matrix, first_rows, number_groups, row_mean
from pepcast.quant.stats.missing import fill_missing
from pepcast.quant.stats.normalise import normalise
from pepcast.quant.stats.t_test import t_test
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

_MIN_DECOY_IONS = 20


def quantify(ions: Ions, design: Design, settings: QuantSettings) -> Quantification:
    """Compare each condition with the control.

    `ions` has a row for each ion and each protein that holds it, with `ion` (a number that the
    rows of one ion share) and `decoy`.
    """
    ions, design = without_empty_runs(ions, design)
    parts = [_compare(ions.of_runs(runs), pair, settings) for runs, pair in comparisons(design)]
    usual = np.any([_common(ions.of_runs(runs), settings) for runs, _ in comparisons(design)], 0)
    ions = _normalised(ions.take(usual), design, settings)
    targets = ions.take(~ions.table["decoy"].to_numpy())
    names = pd.Index(targets.table["proteins"].unique(), name="protein")
    levels = pd.DataFrame(_levels(targets, design, settings), names, design.runs)
    return Quantification(pd.concat(parts, ignore_index=True), levels, design)


def binomial_p(agreeing: NDArray, ions: NDArray, rate: float) -> NDArray[np.float64]:
    """The chance of so many co-directed significant ions, or more; 1 for a single one."""
    return np.where(agreeing > 1, special.bdtrc(agreeing - 1, ions, rate), 1.0)


def tally_proteins(ions: pd.DataFrame) -> pd.DataFrame:
    """For each protein, count its `ions` and the `significant_ions` of its commoner direction.

    `ions` has `proteins`, `significant`, `missing`, `change` and `raw_change`. The protein's
    changes are the medians over those counted ions that have the fewest missing values, or over
    all of its ions if none is significant.
    """
    protein = ions["proteins"]
    signed = ions["change"].where(ions["significant"], 0)
    votes = np.sign(signed).groupby(protein).transform("sum")
    # On a tie, the larger changes decide.
    direction = np.where(
        votes.where(votes != 0, signed.groupby(protein).transform("sum")) < 0, -1, 1
    )
    agrees = signed * direction > 0
    missing = ions["missing"].where(agrees | ~agrees.groupby(protein).transform("any"))
    best = missing == missing.groupby(protein).transform("min")
    counts = agrees.groupby(protein, sort=False).agg(ions="size", significant_ions="sum")
    return counts.join(ions[best].groupby("proteins")[["change", "raw_change"]].median())


def _common(ions: Ions, settings: QuantSettings) -> NDArray[np.bool_]:
    return np.isnan(ions.intensity).mean(axis=1) <= settings.ms1.max_missing


def _normalised(ions: Ions, design: Design, settings: QuantSettings) -> Ions:
    """An ion counts once, however many proteins hold it."""
    numbers = number_groups(ions.table["ion"])
    distinct = ions.take(first_rows(numbers))
    proteins = number_groups(distinct.table["proteins"])
    normalised = normalise(distinct.intensity, settings.ms1.normalisation, design, proteins)
    return replace(ions, intensity=normalised[numbers])


def _levels(ions: Ions, design: Design, settings: QuantSettings) -> Matrix:
    proteins = number_groups(ions.table["proteins"])
    peptides = number_groups(ions.table["proteins"], ions.table["sequence"])
    return combine(ions.intensity, peptides, proteins, settings.combine, design)


def _compare(raw: Ions, pair: Design, settings: QuantSettings) -> pd.DataFrame:
    raw = raw.take(_common(raw, settings))
    decoy = raw.table["decoy"].to_numpy()
    if np.isnan(raw.intensity[~decoy]).all(axis=0).any():
        raise InputError(
            f"Too few peptides are matched in the runs of both {pair.treatments[0]!r} and "
            f"{pair.control!r}. Check the search's report, or raise quant.ms1.max_missing."
        )
    normalised = _normalised(raw, pair, settings)
    tally = tally_proteins(_test_ions(raw, normalised, pair, settings))
    is_decoy = decoy[first_rows(number_groups(raw.table["proteins"]))]
    rate, tally = _chance_rate(tally, is_decoy), tally[~is_decoy]
    ions, agreeing = tally["ions"].to_numpy(), tally["significant_ions"].to_numpy()
    p_values = binomial_p(agreeing, ions, rate)
    targets = normalised.take(~decoy)
    if settings.ms1.confirm:
        p_values = np.maximum(p_values, _protein_p(targets, tally, pair, settings))
        q_values = correct(p_values, settings.ms1.correction, ions)
    else:
        # As published: a protein with no significant ion is no test.
        tested = np.where(agreeing > 0, p_values, np.nan)
        q_values = np.nan_to_num(correct(tested, settings.ms1.correction, ions), nan=1)
    names = targets.table.drop_duplicates("proteins").rename(columns={"proteins": "protein"})
    return differential_rows(
        names,
        pair,
        tally["change"].to_numpy(),
        p_values,
        q_values,
        q_values <= settings.alpha,
        log2_fold_change_raw=tally["raw_change"].to_numpy(),
        ions=ions,
        significant_ions=agreeing,
        chance_rate=rate,
    )


def _test_ions(raw: Ions, normalised: Ions, pair: Design, settings: QuantSettings) -> pd.DataFrame:
    filled, raw_filled = (_filled(ions, pair, settings).intensity for ions in (normalised, raw))
    numbers = number_groups(raw.table["ion"])
    distinct = filled[first_rows(numbers)]
    if settings.test == "student":
        p_values = t_test(*sides(distinct, pair))
    else:
        level = row_mean(np.log2(distinct))
        covariates = np.column_stack([level, level**2])
        p_values = t_test(*sides(np.log2(distinct), pair), covariates=covariates)
    change = log_ratio(distinct, pair)
    background = change[p_values > settings.ms1.peptide_p]
    threshold = settings.ms1.background_sds * (robust_spread(background) if len(background) else 0)
    significant = (p_values < settings.ms1.peptide_p) & (np.abs(change) > threshold)
    return raw.table[["proteins"]].assign(
        significant=significant[numbers],
        missing=np.isnan(raw.intensity).sum(axis=1),
        change=change[numbers],
        raw_change=log_ratio(raw_filled, pair),
    )


def _filled(ions: Ions, pair: Design, settings: QuantSettings) -> Ions:
    proteins = number_groups(ions.table["proteins"])
    filled = fill_missing(ions.intensity, settings.ms1.missing, pair, proteins, settings.floor)
    return replace(ions, intensity=filled)


def _chance_rate(tally: pd.DataFrame, is_decoy: NDArray[np.bool_]) -> float:
    """How often an ion is significant, in its protein's direction, by chance."""
    if tally["ions"][is_decoy].sum() >= _MIN_DECOY_IONS:
        tally = tally[is_decoy]
    else:
        ledger.warn(
            f"Under {_MIN_DECOY_IONS} decoy peptides recur in the runs, so the chance rate is that "
            "of all peptides. This may hide changes, but adds none."
        )
    # A rate of zero would make any two ions a certainty.
    return float(max(tally["significant_ions"].sum(), 1) / tally["ions"].sum())


def _protein_p(
    targets: Ions, tally: pd.DataFrame, pair: Design, settings: QuantSettings
) -> NDArray[np.float64]:
    """Test the proteins' own intensities.

    The binomial test takes a protein's ions for independent, but they vary together from one
    biological replicate to the next.
    """
    levels = _levels(_filled(targets, pair, settings), pair, settings)
    change, p_values = compare_levels(levels, tally["ions"].to_numpy(), pair, settings)
    return np.where(change * tally["change"].to_numpy() > 0, np.nan_to_num(p_values, nan=1), 1)
