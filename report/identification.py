"""Plots of a search: whether its error rate can be believed, and how it was calibrated."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pepcast.report.axes import axis_around, axis_from_zero, finite
from pepcast.report.blocks import Block, Panel
from pepcast.report.chart import BLUE, GREY, ORANGE, Chart, colour, histogram
from pepcast.report.details import Details
from pepcast.report.number_format import percent


def _score_distributions(details: Details) -> Iterator[Block]:
    for level, rows in details.table("scores").groupby("level", sort=False):
        score, decoy = rows["score"].to_numpy(float), rows["decoy"].to_numpy(bool)
        series = {"targets": (score[~decoy], BLUE), "decoys": (score[decoy], ORANGE)}
        chart = histogram(
            axis_around("Score (no unit)", score), "Candidates (log scale)", series, log=True
        )
        caption = "Decoys show what false targets score."
        accepted = finite(score[~decoy & (rows["q_value"].to_numpy(float) <= details.fdr)])
        if rows["run"].nunique() > 1:
            caption += " All runs are pooled."
        elif accepted.size:
            chart.guide([accepted.min()] * 2, (chart.y.low, chart.y.high))
            caption += f" The dashed line is {percent(details.fdr)} FDR."
        yield chart.figure(f"{str(level).capitalize()} scores", caption)


def _unchecked(_scores: pd.DataFrame, check: pd.DataFrame) -> Iterator[Block]:
    if check.empty:
        yield (
            "The FDR rests on the decoys alone. For an independent check, search again with "
            "dia.entrapment=shuffled or ms1.entrapment=true."
        )


def _entrapment(check: pd.DataFrame) -> Iterator[Block]:
    claimed = axis_from_zero("Claimed FDR (%)", 100 * check["claimed"])
    estimated = axis_from_zero("Estimated false share (%)", 100 * check["estimated"], claimed.high)
    chart = Chart(claimed, estimated)
    chart.guide((0, claimed.high), (0, claimed.high))
    for index, (level, rows) in enumerate(check.sort_values("claimed").groupby("level")):
        x, y = 100 * rows["claimed"], 100 * rows["estimated"]
        chart.line(x, y, colour(index), str(level))
        if len(rows) < 20:
            chart.points(x, y, colour(index))
    yield chart.figure(
        "Entrapment check",
        "Hits on sequences known to be absent. On or below the dashed line, the FDR holds.",
    )


def _mass_calibration(errors: pd.DataFrame) -> Iterator[Block]:
    stages = {"as measured": (errors["ppm_before"], GREY), "corrected": (errors["ppm_after"], BLUE)}
    ppm = axis_around("Mass error (ppm)", errors["ppm_before"], errors["ppm_after"], trim=0.005)
    before, after = (round(values.median(), 2) + 0.0 for values, _ in stages.values())
    yield histogram(ppm, "Matches", stages).figure(
        "Mass error", f"Median {before:+.2f} ppm as measured, {after:+.2f} ppm corrected."
    )
    for column, label in (("mz", "m/z (Th)"), ("rt", "RT (min)")):
        if errors[column].nunique() > 1:
            chart = Chart(axis_around(label, errors[column]), ppm)
            for stage, (values, tint) in stages.items():
                chart.points(errors[column], values, tint, stage)
            chart.guide((chart.x.low, chart.x.high), (0, 0))
            yield chart.figure(
                f"Mass error by {label.split()[0]}", "Corrected errors should lie flat around zero."
            )


def _rt_calibration(matches: pd.DataFrame) -> Iterator[Block]:
    chart = Chart(
        axis_around(
            "Library RT (in its own units, such as iRT)", matches["rt_library"], trim=0.001
        ),
        axis_around("Observed RT (min)", matches["rt_observed"]),
    )
    chart.points(matches["rt_library"], matches["rt_observed"], BLUE, "confident matches")
    for _, rows in matches.sort_values("rt_library").groupby("run"):
        rows = rows.iloc[np.linspace(0, len(rows) - 1, 100).astype(int)]
        chart.line(rows["rt_library"], rows["rt_fitted"], ORANGE, "fit of each run")
    distance = (matches["rt_observed"] - matches["rt_fitted"]).abs().median()
    yield chart.figure("RT calibration", f"Half lie within {distance:.2g} min of the fit.")


def _mobility_calibration(matches: pd.DataFrame) -> Iterator[Block]:
    chart = Chart(
        axis_around("Library or predicted 1/K0 (V·s/cm²)", matches["predicted"], trim=0.001),
        axis_around("Observed 1/K0 (V·s/cm²)", matches["observed"], trim=0.001),
    )
    for index, (charge, rows) in enumerate(matches.groupby("charge")):
        chart.points(rows["predicted"], rows["observed"], colour(index), f"charge {charge}")
    distance = (matches["observed"] / matches["fitted"] - 1).abs().median()
    yield chart.figure("Mobility calibration", f"Half lie within {distance:.1%} of the fit.")


def _precursor_map(hits: pd.DataFrame) -> Iterator[Block]:
    """An infusion has no time: its precursors are told apart by m/z and FAIMS voltage."""
    mz = axis_around("Precursor m/z (Th)", hits["mz"])
    charges = {
        f"{charge:.0f}+": (rows, colour(index))
        for index, (charge, rows) in enumerate(hits.groupby("charge"))
    }
    series = {label: (rows["mz"], tint) for label, (rows, tint) in charges.items()}
    yield histogram(mz, "Precursors", series).figure("Hits by m/z", "A gap is a range with no hit.")
    if hits["faims"].nunique() > 1:
        step = np.diff(np.unique(finite(hits["faims"]))).min()
        chart = Chart(
            mz, axis_around("FAIMS voltage (V)", hits["faims"] - step, hits["faims"] + step)
        )
        for label, (rows, tint) in charges.items():
            scatter = np.random.default_rng(0).uniform(-step / 4, step / 4, len(rows))
            chart.points(rows["mz"], rows["faims"] + scatter, tint, label)
            for _, own in rows.sort_values("mz").groupby("run"):
                chart.line(own["mz"], own["faims_fitted"], tint)
        caption = (
            "Each hit at its best voltage, spread a little. Lines are the fit for each charge."
        )
        yield chart.figure("FAIMS voltage by m/z", caption)


PANELS = (
    Panel("Error rate", _score_distributions, ["scores"], streams=True),
    Panel("Error rate", _entrapment, ["entrapment"]),
    Panel("Error rate", _unchecked, ["scores", "entrapment"]),
    Panel("Calibration", _mass_calibration, ["mass_calibration"]),
    Panel("Calibration", _rt_calibration, ["rt_calibration"]),
    Panel("Calibration", _mobility_calibration, ["mobility_calibration"]),
    Panel("Calibration", _precursor_map, ["precursor_map"]),
)
