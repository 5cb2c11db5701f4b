"""Plots and tables of a search: whether its error rate can be believed, and what it found."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pepcast.report.axes import axis_around, axis_from_zero, finite
from pepcast.report.blocks import Block, Panel
from pepcast.report.browser import Evidence, browser
from pepcast.report.chart import BLUE, GREY, ORANGE, Chart, colour, histogram

_USUAL_FDR = 0.01
_HIT_KEYS = ["run", "peptide", "charge"]
_SHARED_HEADINGS = {"score": "Score", "q_value": "q-value", "intensity": "Intensity", "run": "Run"}


def _score_distributions(scores: pd.DataFrame) -> Iterator[Block]:
    for level, rows in scores.groupby("level", sort=False):
        score, decoy = rows["score"].to_numpy(float), rows["decoy"].to_numpy(bool)
        series = {"targets": (score[~decoy], BLUE), "decoys": (score[decoy], ORANGE)}
        chart = histogram(axis_around("Score", score), "Candidates (log scale)", series, log=True)
        caption = "Decoys show what false targets score."
        accepted = finite(score[~decoy & (rows["q_value"].to_numpy(float) <= _USUAL_FDR)])
        if rows["run"].nunique() > 1:
            caption += " All runs are pooled."
        elif accepted.size:
            chart.guide([accepted.min()] * 2, (chart.y.low, chart.y.high))
            caption += " The dashed line is 1% FDR."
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
    for column, label in (("mz", "m/z"), ("rt", "RT (min)")):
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
        axis_around("Library or predicted RT", matches["rt_library"], trim=0.001),
        axis_around("Observed RT (min)", matches["rt_observed"]),
    )
    chart.points(matches["rt_library"], matches["rt_observed"], BLUE, "confident matches")
    for _, rows in matches.sort_values("rt_library").groupby("run"):
        rows = rows.iloc[np.linspace(0, len(rows) - 1, 100).astype(int)]
        chart.line(rows["rt_library"], rows["rt_fitted"], ORANGE, "fit of each run")
    distance = (matches["rt_observed"] - matches["rt_fitted"]).abs().median()
    yield chart.figure("RT calibration", f"Half lie within {distance:.2g} min of the fit.")


def _hits(
    hits: pd.DataFrame, chromatograms: pd.DataFrame, mirrors: pd.DataFrame
) -> Iterator[Block]:
    headings = {"peptide": "Peptide", "charge": "Charge", "proteins": "Proteins", "rt": "RT (min)"}
    evidence = [
        Evidence("chromatogram", chromatograms, _HIT_KEYS),
        Evidence("mirror", mirrors, _HIT_KEYS),
    ]
    has_plots = len(chromatograms) or len(mirrors)
    caption = "Best first. Choose a row to see its evidence." if has_plots else "Best first."
    yield browser("Peptides", caption, _best_first(hits), _headings(headings, hits), evidence)


def _proteins(proteins: pd.DataFrame) -> Iterator[Block]:
    targets = _best_first(proteins[~proteins["decoy"].astype(bool)])
    headings = {"proteins": "Protein group", "genes": "Genes", "peptides": "Peptides"}
    if len(targets):
        caption = "Best first. Rows with a q-value above 0.01 are not accepted at 1% FDR."
        yield browser("Proteins", caption, targets, _headings(headings, targets))


def _best_first(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("score", ascending=False, kind="stable")


def _headings(own: dict[str, str], rows: pd.DataFrame) -> dict[str, str]:
    headings = own | _SHARED_HEADINGS
    if rows["run"].nunique() == 1:
        del headings["run"]
    return headings


PANELS = (
    Panel("Error rate", _score_distributions, ["scores"]),
    Panel("Error rate", _entrapment, ["entrapment"]),
    Panel("Error rate", _unchecked, ["scores", "entrapment"]),
    Panel("Identifications", _hits, ["hits", "chromatograms", "mirrors"]),
    Panel("Identifications", _proteins, ["proteins"]),
    Panel("Calibration", _mass_calibration, ["mass_calibration"]),
    Panel("Calibration", _rt_calibration, ["rt_calibration"]),
)
