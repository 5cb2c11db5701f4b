"""The comparisons that a design asks for, each with the linear model that tests it."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.data.experiments.contrasts import parse_contrast
from pepcast.data.experiments.design import Design, plain_name
from pepcast.data.experiments.factors import factor_effects, level_means
from pepcast.quant.stats.groups import Matrix, number_groups
from pepcast.quant.stats.linear_model import Fit, LinearModel, fit_rows
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError

# A condition is tested, and a protein is present in it, from this many samples with a value.
MIN_VALUES = 2
# With a smaller share of its samples in pairs, a test within subjects would waste most of them.
_MIN_PAIRED_SHARE = 0.5
_MOST_NAMED_SAMPLES = 10


@dataclass(frozen=True, eq=False)
class Comparison:
    """A contrast of conditions, or a trend, whose effect is the change over its whole range.

    `groups` mark the samples of each compared condition; of a pair, the control first. `model`
    takes the variance from all conditions, `local` from those compared, and `unpaired` ignores
    which samples are of one subject.
    """

    condition: str
    control: str
    groups: list[NDArray[np.bool_]]
    model: LinearModel
    local: LinearModel
    unpaired: LinearModel
    trend_range: float | None = None

    @property
    def name(self) -> str:
        return f"{self.condition} against {self.control}" if self.control else self.condition

    @property
    def samples(self) -> NDArray[np.bool_]:
        return np.any(self.groups, axis=0)

    @property
    def is_pair(self) -> bool:
        return sorted(self.local.contrast[self.local.contrast != 0]) == [-1, 1]

    @property
    def is_plain(self) -> bool:
        """Two groups of independent samples and nothing to adjust for, as the papers have it."""
        local = self.local
        is_independent = local.units.max() + 1 == local.samples.sum() and not local.blocks.any()
        return self.is_pair and local.columns.shape[1] == 2 and is_independent

    def on_own_samples(self) -> "Comparison":
        """For a matrix that has only the columns of the `local` model."""
        own, local = self.local.samples, self.local
        model = LinearModel(local.columns[own], local.blocks[own], local.units[own], local.contrast)
        unpaired = replace(model, blocks=np.zeros_like(model.blocks))
        groups = [runs[own] for runs in self.groups]
        return replace(self, groups=groups, model=model, local=model, unpaired=unpaired)


@dataclass(frozen=True, eq=False)
class AnyDifference:
    """`model` is that of the F-test; None if some pairs lie within subjects and others do not."""

    pairs: list[Comparison]
    model: LinearModel | None
    name = condition = "any difference"
    control = ""


def comparisons_of(design: Design) -> list[Comparison | AnyDifference]:
    """What the user asked for; by default, each condition against the control.

    Several factors add their main effects and interactions to that. `design` has a row for each
    sample, and the comparisons a column for each tested one. What it cannot answer is refused.
    """
    design = design.of_tested()
    _warn_of_lone_batches(design)
    names = design.condition_names
    asked: list[Comparison | AnyDifference] = []
    pairs = [{later: 1.0, earlier: -1.0} for earlier, later in itertools.combinations(names, 2)]
    effects = factor_effects(design) if design.is_replicated else []
    for text in design.contrasts:
        if plain_name(text) in ("pairs", "all pairs"):
            asked += [_contrast(design, pair) for pair in pairs]
        elif plain_name(text) in ("any", AnyDifference.name):
            asked.append(_any_difference(design, pairs))
        elif plain_name(text) == "interaction" and any(not each.control for each in effects):
            asked += [_contrast(design, *each) for each in effects if not each.control]
        else:
            weights = parse_contrast(text, names, level_means(design))
            same = (each for each in effects if each.weights == weights)
            asked.append(_contrast(design, *next(same, (weights,))))
    if not design.contrasts and design.is_replicated:
        asked += [_contrast(design, pair) for pair in pairs[: len(names) - 1]]
        for each in effects:
            # Nobody asked for it by name, so it must not stop the comparisons that can be made.
            try:
                asked.append(_contrast(design, *each))
            except InputError as error:
                ledger.warn(str(error))
    if design.trend is not None:
        asked.append(_trend(design))
    return list({comparison.name: comparison for comparison in asked}.values())


def single_comparisons(questions: list[Comparison | AnyDifference]) -> list[Comparison]:
    """With each test for any difference replaced by its pairs."""
    lists = [each.pairs if isinstance(each, AnyDifference) else [each] for each in questions]
    return list(itertools.chain.from_iterable(lists))


def noise_model(design: Design) -> LinearModel:
    """All that the design can explain, so that what is left is the noise of a measurement."""
    everyone = np.ones(len(design.runs), bool)
    weights = None if design.trend and not design.is_replicated else {design.control: 1.0}
    model = _model(design, weights, everyone, within_subjects=True)
    return replace(model, units=np.arange(len(everyone)))


def adjusted_for(design: Design) -> list[str]:
    """What the models adjust for, in the design's own words."""
    design = design.of_tested()
    factors = [name for name in ("subject", "batch") if design.table[name].nunique() > 1]
    if not design.table["subject"].duplicated().any():
        factors = [name for name in factors if name != "subject"]
    if design.shares_runs and design.table["file"].nunique() > 1:
        factors += ["run"] * (design.blocks_runs or "subject" not in factors)
    return factors + [str(name) for name in design.covariates if name != design.trend]


def _warn_of_lone_batches(design: Design) -> None:
    lone = design.table["run"][~design.table["batch"].duplicated(keep=False)]
    if len(lone) and design.has_tests:
        ledger.warn(
            f"{design.source}: a sample that is alone in its batch adds nothing to the tests: "
            f"{', '.join(lone[:_MOST_NAMED_SAMPLES])}."
        )


def _contrast(design: Design, weights: dict[str, float], *title: str) -> Comparison:
    sides = (
        " + ".join(
            name if sign * weight == 1 else f"{sign * weight:.3g} {name}"
            for name, weight in weights.items()
            if sign * weight > 0
        )
        for sign in (1, -1)
    )
    groups = [design.is_in(name) for name in sorted(weights, key=weights.__getitem__)]
    return _comparison(design, weights, groups, *(title or sides))


def _trend(design: Design) -> Comparison:
    span = float(np.ptp(design.covariates[design.trend]))
    if span == 0:
        raise InputError(f"{design.source}: every {design.trend} is the same, so it has no trend.")
    everyone = [np.ones(len(design.runs), bool)]
    return replace(
        _comparison(design, None, everyone, f"trend over {design.trend}"), trend_range=span
    )


def _any_difference(design: Design, weights: list[dict[str, float]]) -> AnyDifference:
    pairs = [_contrast(design, pair) for pair in weights]
    if len({pair.model.blocks.any() for pair in pairs}) > 1:
        return AnyDifference(pairs, None)
    everyone = np.ones(len(design.runs), bool)
    model = _model(design, weights[0], everyone, within_subjects=bool(pairs[0].model.blocks.any()))
    tested = _complete_fit(model.without_tested()).df[0] - _complete_fit(model).df[0]
    return AnyDifference(pairs, model if tested == len(design.condition_names) - 1 else None)


def _comparison(
    design: Design,
    weights: dict[str, float] | None,
    groups: list[NDArray[np.bool_]],
    condition: str,
    control: str = "",
) -> Comparison:
    """Test within subjects where they allow it, and else between them."""
    compared, everyone = np.any(groups, axis=0), np.ones(len(design.runs), bool)
    name = f"{condition} against {control}" if control else condition
    model = _model(design, weights, everyone, within_subjects=True)
    unpaired = replace(model, blocks=np.zeros_like(model.blocks))
    _refuse_confounding(design, weights, unpaired, name)
    observations = pd.Series(model.units).groupby(model.blocks).transform("nunique").to_numpy()
    alone = compared & (observations == 1)
    is_paired = (
        bool(model.blocks.any())
        and alone.sum() <= (1 - _MIN_PAIRED_SHARE) * compared.sum()
        and _can_test(model)
    )
    if is_paired and alone.any():
        names = design.table["run"][alone][:_MOST_NAMED_SAMPLES]
        ledger.warn(
            f"{design.source}: the test is within subjects, so it cannot use samples that are "
            f"their subject's only one: {', '.join(names)}."
        )
    local = _model(design, weights, compared, within_subjects=is_paired)
    if model.blocks.any() and not is_paired:
        # Averaging a subject over conditions that are not compared would blur those that are.
        spans = design.table.groupby(design.subjects)["condition"].nunique().max() > 1
        model = unpaired = _model(design, weights, compared if spans else everyone, False)
    if not _can_test(model):
        raise InputError(
            f"{design.source}: too few independent samples to test {name} and also allow for "
            f"{' and '.join(adjusted_for(design)) or 'chance'}. Add samples, or adjust for less."
        )
    local = local if _can_test(local) else model
    return Comparison(condition, control, groups, model, local, unpaired)


def _model(
    design: Design, weights: dict[str, float] | None, used: NDArray[np.bool_], within_subjects: bool
) -> LinearModel:
    """The model of a contrast with these `weights`, or without them, of the trend."""
    tested, contrast = _tested(design, weights, used)
    columns = np.hstack([tested, *_adjustments(design, weights is None, used).values()])
    subjects, blocks = design.subjects, np.zeros(len(used), np.int64)
    if not subjects.duplicated().any() or (subjects == "").all():
        keys = [design.table["sample"]]
    elif within_subjects:
        keys = [subjects, design.table["condition"]]
        keys += [] if design.trend is None else [design.covariates[design.trend]]
        blocks = number_groups(subjects)
    else:
        keys = [subjects]
    units = np.full(len(used), -1)
    units[used] = number_groups(*(key[used] for key in keys))
    return LinearModel(columns, blocks, units, contrast)


def _tested(
    design: Design, weights: dict[str, float] | None, used: NDArray[np.bool_]
) -> tuple[Matrix, NDArray[np.float64]]:
    if weights is None:
        return _columns_of(design.covariates[design.trend], used), np.ones(1)
    names = list(dict.fromkeys(design.table["condition"][used]))
    contrast = np.array([weights.get(name, 0.0) for name in names])
    return _columns_of(design.table["condition"], used), contrast


def _adjustments(design: Design, for_trend: bool, used: NDArray[np.bool_]) -> dict[str, Matrix]:
    """The columns of each factor and covariate that varies."""
    terms = {"batch": design.table["batch"], **dict(design.covariates.items())}
    if design.blocks_runs:
        terms["run"] = design.table["file"]
    if design.trend is not None:
        # Where the conditions are the times or doses, each of the two stands for the other.
        times = terms.pop(design.trend)
        if times.groupby(design.table["condition"]).nunique().max() > 1:
            terms |= (
                {"condition": design.table["condition"]} if for_trend else {design.trend: times}
            )
    return {
        name: _columns_of(cells, used) for name, cells in terms.items() if cells[used].nunique() > 1
    }


def _columns_of(cells: pd.Series, used: NDArray[np.bool_]) -> Matrix:
    """Numbers scaled to run from 0 to 1, or a column for each level of a factor."""
    if pd.api.types.is_float_dtype(cells):
        return ((cells - cells.min()) / (np.ptp(cells) or 1)).to_numpy()[:, None]
    return np.equal.outer(cells.to_numpy(), cells[used].unique().to_numpy()).astype(np.float64)


def _complete_fit(model: LinearModel) -> Fit:
    """The fit of a row with no missing value."""
    return fit_rows(np.zeros((1, len(model.units))), model)


def _can_test(model: LinearModel) -> bool:
    fit = _complete_fit(model)
    return bool(np.isfinite(fit.effect[0]) and fit.df[0] > 0)


def _refuse_confounding(
    design: Design, weights: dict[str, float] | None, model: LinearModel, name: str
) -> None:
    if np.isfinite(_complete_fit(model).effect[0]):
        return
    tested = model.columns[:, : len(model.contrast)]
    terms = _adjustments(design, weights is None, model.samples)
    culprits = [
        term
        for term, columns in terms.items()
        if np.isnan(_complete_fit(replace(model, columns=np.hstack([tested, columns]))).effect[0])
    ]
    other = " with ".join(culprits[:1] or terms)
    subject = design.trend if weights is None else "condition"
    raise InputError(
        f"{design.source}: {other} and {subject} are confounded, and cannot be told apart: any "
        f"change in {name} could be one of {other}. Add samples that differ in {subject} but not "
        f"in {other}; or leave {other} out, and accept that doubt."
    )
