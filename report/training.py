"""Plots of training and tuning: what every model has, then each peptide model's own."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from pepcast.report.axes import axis_around, axis_between, finite
from pepcast.report.blocks import Block, Panel
from pepcast.report.browser import Evidence, browser
from pepcast.report.chart import BLUE, GREY, ORANGE, Chart, colour, histogram

_RT_UNITS = {"iRT": "iRT", "minutes": "min"}
_RESIDUE_CLASSES = {
    "hydrophobic": "AILMV",
    "acidic": "DE",
    "basic": "HKR",
    "aromatic": "FWY",
    "polar": "CNQST",
    "other": "GP",
}


def learning_curve(history: pd.DataFrame) -> Iterator[Block]:
    chart = Chart(
        axis_around("Epoch", history["epoch"], whole=True),
        axis_around("Loss", history["train_loss"], history["val_loss"]),
    )
    for column, tint, label in (
        ("train_loss", BLUE, "training"),
        ("val_loss", ORANGE, "validation"),
    ):
        chart.line(history["epoch"], history[column], tint, label)
        chart.points(history["epoch"], history[column], tint)
    yield chart.figure(
        "Learning curve", "Validation loss that rises while training loss falls is overfitting."
    )


def residue_embedding(residues: pd.DataFrame) -> Iterator[Block]:
    chart = Chart(
        axis_around("Component 1", residues["x"]), axis_around("Component 2", residues["y"])
    )
    classes = {letter: name for name, letters in _RESIDUE_CLASSES.items() for letter in letters}
    class_of = residues["residue"].map(classes).fillna("other")
    for index, name in enumerate(_RESIDUE_CLASSES):
        members = residues[class_of == name]
        chart.markers(members["x"], members["y"], members["residue"], colour(index), name, radius=4)
    chart.labels(residues["x"], residues["y"], residues["residue"])
    yield chart.figure("Residue embedding", "Residues that lie close look alike to the model.")


def _retention_accuracy(test: pd.DataFrame) -> Iterator[Block]:
    stages = _stages(test, before="before", after="predicted")
    observed = test["observed"]
    scale = test["rt_scale"].iloc[0] if "rt_scale" in test else "unknown"
    unit = _RT_UNITS.get(scale, "the input's unit")
    x = axis_around(f"Observed RT ({unit})", observed, test["predicted"], trim=0.001)
    chart = Chart(x, axis_between(f"Predicted RT ({unit})", x.low, x.high))
    for label, (predicted, tint) in stages.items():
        chart.points(observed, predicted, tint, label)
    chart.guide((x.low, x.high), (x.low, x.high))
    yield chart.figure("Predicted against observed", f"{len(test):,} held-out peptides.")

    errors = {label: (values - observed, tint) for label, (values, tint) in stages.items()}
    x = axis_around(
        f"Predicted − observed RT ({unit})", *(error for error, _ in errors.values()), trim=0.01
    )
    medians = _medians({label: error.abs() for label, (error, _) in errors.items()}, ".3g")
    yield histogram(x, "Peptides", errors).figure("RT error", f"Median absolute error: {medians}.")


def _mobility_accuracy(test: pd.DataFrame) -> Iterator[Block]:
    observed = test["observed"]
    x = axis_around("Observed CCS (Å²)", observed, test["predicted"], trim=0.001)
    chart = Chart(x, axis_between("Predicted CCS (Å²)", x.low, x.high))
    for index, (charge, own) in enumerate(test.groupby("charge")):
        chart.points(own["observed"], own["predicted"], colour(index), f"{charge}+")
    chart.guide((x.low, x.high), (x.low, x.high))
    yield chart.figure("Predicted against observed", f"{len(test):,} held-out precursors.")

    stages = _stages(test, before="before", after="predicted")
    errors = {label: (100 * (ccs / observed - 1), tint) for label, (ccs, tint) in stages.items()}
    x = axis_around("Predicted − observed CCS (%)", *(e for e, _ in errors.values()), trim=0.01)
    medians = _medians({label: e.abs() / 100 for label, (e, _) in errors.items()}, ".2%")
    yield histogram(x, "Precursors", errors).figure(
        "Mobility error", f"Median absolute error, in CCS and in 1/K0 alike: {medians}."
    )


def _fragment_accuracy(test: pd.DataFrame) -> Iterator[Block]:
    stages = _stages(test, before="pearson_before", after="pearson")
    lowest = min(np.quantile(np.append(finite(values), 1), 0.02) for values, _ in stages.values())
    x = axis_between("Pearson correlation with the measured spectrum", min(lowest, 0.8), 1.0)
    medians = _medians({label: values for label, (values, _) in stages.items()}, ".3f")
    yield histogram(x, "Spectra", stages).figure(
        "Spectral agreement", f"{len(test):,} held-out spectra. Median: {medians}."
    )


def _precursor_accuracy(test: pd.DataFrame) -> Iterator[Block]:
    if len(charged := test[test["charge"] > 0]):
        chart = Chart(
            axis_around("Strongest charge", charged["charge"], whole=True),
            axis_between("Share predicted rightly", 0, 1),
        )
        stages = _stages(charged, before="charge_before", after="predicted_charge")
        for label, (predicted, tint) in stages.items():
            right = (predicted == charged["charge"]).groupby(charged["charge"]).mean()
            chart.line(right.index, right, tint, label)
            chart.points(right.index, right, tint)
        yield chart.figure("Main charge", f"{len(charged):,} held-out peptides.")
    if test["detected"].notna().any():
        classes = {
            label: (test["detectability"][test["detected"] == value], tint)
            for value, label, tint in ((0, "not detected", GREY), (1, "detected", BLUE))
        }
        yield histogram(axis_between("Predicted detectability", 0, 1), "Peptides", classes).figure(
            "Detectability", f"{test['detected'].count():,} held-out peptides."
        )


def _mirror_plots(mirrors: pd.DataFrame, test: pd.DataFrame) -> Iterator[Block]:
    keys = ["peptide", "charge"]
    rows = mirrors[keys].drop_duplicates()
    if len(test):
        rows = rows.merge(test.drop_duplicates(keys), on=keys, how="left")
        rows = rows.sort_values("pearson", ascending=False)
    headings = {
        "peptide": "Peptide",
        "charge": "Charge",
        "pearson": "Pearson",
        "pearson_before": "Before tuning",
    }
    caption = "Some held-out spectra. Choose a row to see it above its prediction."
    yield browser("Mirror plots", caption, rows, headings, [Evidence("mirror", mirrors, keys)])


def _stages(test: pd.DataFrame, before: str, after: str) -> dict[str, tuple[pd.Series, str]]:
    if before not in test:
        return {"": (test[after], BLUE)}
    return {"before tuning": (test[before], GREY), "after tuning": (test[after], BLUE)}


def _medians(stages: dict[str, pd.Series], spelling: str) -> str:
    return ", ".join(
        f"{values.median():{spelling}} {label}".strip() for label, values in stages.items()
    )


def _panels(
    section: str, kind: str, accuracy: Callable[[pd.DataFrame], Iterator[Block]]
) -> list[Panel]:
    plots = {"test": accuracy, "history": learning_curve, "embedding": residue_embedding}
    return [Panel(section, plot, [f"{kind}_{table}"]) for table, plot in plots.items()]


PANELS = (
    *_panels("Precursor model", "precursor", _precursor_accuracy),
    *_panels("Retention time model", "rt", _retention_accuracy),
    *_panels("Ion mobility model", "mobility", _mobility_accuracy),
    *_panels("Fragment model", "fragment", _fragment_accuracy),
    Panel("Fragment model", _mirror_plots, ["fragment_mirrors", "fragment_test"]),
)
