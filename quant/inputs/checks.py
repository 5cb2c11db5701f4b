"""Stop where the samples are not what the design or the normalisation takes them for."""

import numpy as np

from pepcast.conf.quant import QuantSettings
from pepcast.data.experiments.design import Design
from pepcast.data.experiments.intensities import Ions
from pepcast.quant.stats.groups import Matrix, number_groups
from pepcast.quant.stats.normalise import densest_value, level_conditions
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

# A run's strong ions are its strongest quarter, within these numbers.
_FEWEST_STRONG_IONS, _MOST_STRONG_IONS = 10, 200
# Less than this share of an ion is noise, which programs that fill gaps put where it is not.
_TRACE = 0.1
# Ions that go missing at random lower every pair's share alike. Fractions share far more with
# their like in another sample.
_SHARE_OF_BEST_MATCH = 0.6
# A condition that is so many times another is beyond ordinary loading, or near that.
_REFUSED_FOLD, _DOUBTFUL_FOLD = 5, 3
# A background that is level as measured, to within this, says that the loading was equal.
_LEVEL_FOLD = 1.15
# So many standard errors of the replicates' own loading.
_LOADING_ERRORS = 3
_BACKGROUND_SHARE, _FEWEST_BACKGROUND_PROTEINS = 0.05, 3


def check_samples(ions: Ions, design: Design, normalisation: str, settings: QuantSettings) -> None:
    """`ions` have a column for each sample, and are not yet normalised."""
    ions, design = ions.of_runs(design.tested), design.of_tested()
    _check_replicates(ions.intensity, design, settings.min_shared_ions)
    if normalisation == "auto" and design.is_replicated:
        _check_loading(ions, design)


def shared_strong_ions(intensity: Matrix) -> Matrix:
    """For two runs, the share of one's strong ions that the other shows; the higher of the two."""
    count = intensity.shape[1]
    strong, level = {}, np.ones(count)
    for number, run in enumerate(intensity.T):
        seen = np.flatnonzero(np.isfinite(run))
        rows = seen[np.argsort(-run[seen], kind="stable")[: min(len(seen) // 4, _MOST_STRONG_IONS)]]
        if len(rows) >= _FEWEST_STRONG_IONS:
            strong[number], level[number] = rows, np.median(run[rows])
    shares = np.full((count, count), np.nan)
    for number, rows in strong.items():
        values = intensity[rows] / level
        shares[number] = (values >= _TRACE * values[:, [number]]).mean(axis=0)
    return np.maximum(shares, shares.T)


def _check_replicates(intensity: Matrix, design: Design, least: float) -> None:
    shares = shared_strong_ions(intensity)
    np.fill_diagonal(shares, np.nan)
    batches = number_groups(design.table["batch"])
    for name, runs in zip(design.condition_names, design.masks(), strict=True):
        within = shares[np.outer(runs, runs) & np.equal.outer(batches, batches)]
        if not np.isfinite(within).any():
            continue
        usual, best = np.nanmedian(within), np.nanmedian(np.fmax.reduce(shares[runs], axis=1))
        if usual >= least or (usual >= least / 2 and usual >= _SHARE_OF_BEST_MATCH * best):
            continue
        whose = f"the runs of {name!r}" if design.has_tests else "these runs"
        raise InputError(
            f"{design.source}: {whose} share few ions ({usual:.0%} of the strong ones), so they "
            "look like fractions, not replicates. Say in the design which `sample` and `fraction` "
            "each run is; a test needs two samples a condition. If they are replicates, set "
            "quant.min_shared_ions=0."
        )


def _check_loading(ions: Ions, design: Design) -> None:
    """If most proteins are far up and a background is not, either may be the unchanged ones."""
    conditions = list(
        level_conditions(ions.intensity, design, number_groups(ions.table["proteins"]))
    )
    offsets = np.concatenate([each.offsets for each in conditions])
    variance = (offsets**2).sum() / (len(offsets) - len(conditions))
    for name, (runs, _, ratios) in zip(design.condition_names, conditions, strict=True):
        ratios = ratios[np.isfinite(ratios)]
        shift = densest_value(ratios)
        error = np.sqrt(variance * (1 / runs.sum() + 1 / conditions[0].runs.sum()))
        if abs(shift) <= max(np.log2(_DOUBTFUL_FOLD), _LOADING_ERRORS * error):
            continue
        fold = _REFUSED_FOLD if abs(shift) > np.log2(_REFUSED_FOLD) else _DOUBTFUL_FOLD
        background = ratios[(shift - ratios) * np.sign(shift) > np.log2(fold)]
        if len(background) < max(_BACKGROUND_SHARE * len(ratios), _FEWEST_BACKGROUND_PROTEINS):
            continue
        high, low = (name, design.control) if shift > 0 else (design.control, name)
        message = (
            f"Most proteins are about {2 ** abs(shift):.0f} times as intense in {high} as in "
            f"{low}, but {len(background):,} of {len(ratios):,} are not. The intensities cannot "
            "tell enrichment, as in a pull-down, from unequal loading. If it is enrichment, set "
            "quant.normalisation=replicates (which levels only the runs of each condition) or "
            "quant.normalisation=none; if it is loading, quant.normalisation=mode."
        )
        if fold == _REFUSED_FOLD or abs(np.median(background)) < np.log2(_LEVEL_FOLD):
            raise InputError(message)
        ledger.warn(f"{message} It was taken for loading.")
