"""Test and measure every channel of the elutions that a search has found in a run."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pepcast.conf.dia import DiaSettings
from pepcast.search.dia.assays import Assays
from pepcast.search.dia.channels.forms import ChannelForms
from pepcast.search.dia.channels.traces import ChannelTraces, Scans, extract, isotope_shares
from pepcast.search.dia.run.calibration import RunCalibration
from pepcast.search.dia.run.mass_correction import fit_masses, mass_errors
from pepcast.search.dia.run.quantities import (
    Measured,
    PeakShapes,
    interpolate_rows,
    log_or_zero,
    measure_peaks,
    places,
    weighted_mean,
)
from pepcast.search.dia.run.scans import DiaRun
from pepcast.search.dia.run.window_peaks import WindowedRun
from pepcast.search.dia.run.windows import disjoint_windows, isolation_windows, repeated_windows
from pepcast.search.dia.scoring.elution import (
    cosine,
    dot,
    find_elution,
    share,
    weighted_quantile,
    without_interference,
)
from pepcast.search.dia.scoring.pool import Floats

_BLOCK, _CALIBRANTS, _FEWEST_CALIBRANTS = 4_000, 2_000, 20
# Scans to either side of an apex. The most is enough for all the repeats of a targeted infusion.
_LEAST_HALF_WIDTH, _MOST_HALF_WIDTH = 2, 12
# From the apex of a peak to its bounds.
_SDS_IN_HALF_WIDTH = 2.4
# A peak is no evidence of its channel if more of it may be isotopes of another.
_MOST_OVERLAP = 0.4
# What a scan is taken to hold where it shows nothing, at most, as a share of its weakest peak.
_UNSEEN_SHARE = 0.7
# The variance of a fragment's log ratio: at best, and what it gains at the detection limit and if
# it does not follow the peak. Fitted on simulated runs.
_LEAST_VARIANCE, _AT_LIMIT, _IF_DISAGREEING = 0.01, 0.1, 0.3
_OUTLIER_SDS, _ROUNDS = 2.5, 3


class ChannelSignals(NamedTuple):
    """The axes are precursors, channels and fragments."""

    score: Floats
    decoy_score: Floats
    # Over the precursor's strongest channel; NaN where no fragment is seen in both.
    ratio: Floats
    rt: NDArray[np.float64]
    # At the apex, without the isotopes of other channels; 0 for a fragment that is not seen.
    height: Floats
    strongest: NDArray[np.int64]
    # Of each fragment of the strongest channel, the share that its window lets through.
    isolated: Floats


class ChannelRun:
    """A run, calibrated for the `wanted` elutions.

    They stand best first, with the `mz`, `faims`, `ion_mobility`, `rt`, `rt_start` and `rt_end` of
    the channel that was found. In an infusion, `rt` is NaN.
    """

    def __init__(
        self, run: DiaRun, forms: ChannelForms, wanted: pd.DataFrame, settings: DiaSettings
    ) -> None:
        self._forms, self._wanted, self._found = forms, wanted, forms.nearest(wanted["mz"])
        windows, self._eluted = isolation_windows(run), bool(wanted["rt_start"].notna().any())
        if self._eluted:
            windows = disjoint_windows(run, repeated_windows(run, windows))
        self._windowed = WindowedRun(run, windows, RunCalibration.none(settings.ppm))
        best = np.arange(min(len(wanted), _CALIBRANTS))
        self._calibrate_masses(best, settings)
        self._half_width, self._minutes_in_sd = self._peak_width(best)
        self._minutes_by_deuterium = 0.0
        if self._eluted and np.ptp(forms.deuterium, axis=1).any():
            # A shifted peak is cut off at first, and seems less shifted than it is.
            for _ in range(_ROUNDS):
                self._minutes_by_deuterium += self._lag(best)

    def signals(self) -> ChannelSignals:
        order = np.argsort(self._wanted["mz"].to_numpy(), kind="stable")
        parts = map(self._measure, np.array_split(order, len(order) // _BLOCK + 1))
        columns = zip(*parts, strict=True)
        return ChannelSignals._make(np.concatenate(each)[np.argsort(order)] for each in columns)

    def strongest_peaks(
        self, assays: Assays, signals: ChannelSignals
    ) -> tuple[Measured, PeakShapes]:
        """Measure each strongest channel as an unlabelled hit is, but on its own ions alone."""
        chosen = np.arange(len(assays)), signals.strongest
        mz, precursor_mz = self._forms.own_mz[chosen], self._forms.precursor_mz[chosen]
        hits = self._placed(chosen[0], precursor_mz, signals.rt[chosen])
        mz = mz.astype(np.float32) * (hits[["window"]] >= 0).to_numpy()
        table = assays.precursors.assign(mz=precursor_mz)
        own = replace(assays, precursors=table, mz=mz, weight=assays.weight * (mz > 0))
        hits["window"] = hits["window"].clip(0)
        measured, shapes = measure_peaks(self._windowed, self._half_width * self._eluted, hits, own)
        return measured._replace(area=share(measured.area, signals.isolated)), shapes

    def _placed(self, rows: NDArray, mz: NDArray, rt: NDArray) -> pd.DataFrame:
        faims, mobility = (self._wanted[n].to_numpy()[rows] for n in ("faims", "ion_mobility"))
        window, apex = places(self._windowed, mz, faims, mobility, rt)
        return pd.DataFrame({"window": window, "apex": apex, "ion_mobility": mobility})

    def _calibrate_masses(self, rows: NDArray, settings: DiaSettings) -> None:
        windowed, found = self._windowed, self._wanted.iloc[rows]
        hits = self._placed(rows, found["mz"].to_numpy(), found["rt"].to_numpy())
        hits = hits[hits["window"] >= 0]
        mz = self._forms.mz[hits.index, self._found[hits.index]]
        parts, order = windowed.map_hits(lambda peaks, n, at: peaks.errors_at_apex(mz[n], at), hits)
        times = windowed.run.times[windowed.scans_of(hits)]
        correction, _ = fit_masses(mass_errors(mz, np.concatenate(parts)[order], times), settings)
        calibration = replace(windowed.calibration, fragments=correction)
        self._windowed = WindowedRun(windowed.run, windowed.windows, calibration)

    def _peak_width(self, rows: NDArray) -> tuple[int, float]:
        times, found = self._windowed.run.times, self._wanted.iloc[rows]
        longest = max(len(window.scans) for window in self._windowed.windows)
        if found["rt"].isna().all() or longest == 1:
            return min(longest // 2, _MOST_HALF_WIDTH), np.inf
        steps = np.concatenate([np.diff(times[window.scans]) for window in self._windowed.windows])
        cycle = max(float(np.median(steps)), 1e-6)
        if not self._eluted:
            return _LEAST_HALF_WIDTH, cycle
        minutes = float((found["rt_end"] - found["rt_start"]).median()) / 2
        scans = int(np.clip(round(minutes / cycle), _LEAST_HALF_WIDTH, _MOST_HALF_WIDTH))
        return scans, minutes / _SDS_IN_HALF_WIDTH

    def _extract(
        self, rows: NDArray
    ) -> tuple[ChannelForms, NDArray, Scans, ChannelTraces, ChannelTraces]:
        forms, wanted = self._forms.take(rows), self._wanted.iloc[rows]
        atoms = forms.deuterium - forms.deuterium[np.arange(len(rows)), self._found[rows], None]
        rt = wanted[["rt"]].to_numpy(np.float64) + self._minutes_by_deuterium * atoms
        return forms, rt, *extract(self._windowed, forms, wanted, rt, self._half_width)

    def _lag(self, rows: NDArray) -> float:
        """The minutes by which each deuterium atom still moves a channel off its place."""
        forms, _, scans, traces, decoys = self._extract(rows)
        shape, found = self._usual_shape(scans), (np.arange(len(rows)), self._found[rows], None)
        score, chance = (self._score(forms, each, shape, 0) for each in (traces, decoys))
        centres = weighted_mean(scans.times, np.square(np.sqrt(traces.intensity).sum(axis=2)))
        atoms = forms.deuterium - forms.deuterium[found]
        clear = (score > np.quantile(chance, 0.999)) & (atoms != 0)
        lags = (centres - centres[found])[clear] / atoms[clear]
        return float(np.median(lags)) if len(lags) >= _FEWEST_CALIBRANTS else 0.0

    def _usual_shape(self, scans: Scans) -> Floats:
        shape = np.exp(-np.square(scans.times / self._minutes_in_sd) / 2) * scans.inside
        return shape.astype(np.float32)

    def _score(
        self, forms: ChannelForms, traces: ChannelTraces, shape: Floats, overlap: NDArray | float
    ) -> Floats:
        """Add up the surprise of the ions, as far as their time, mass and height are right."""
        height = _heights(traces.intensity, shape)
        tolerance = self._windowed.calibration.fragments.tolerance
        belief = np.square(cosine(traces.intensity, shape[:, :, None]))
        belief *= np.exp(-2 * np.square(traces.ppm / tolerance)) * (
            overlap <= _MOST_OVERLAP * height
        )
        weight = forms.weight[:, None] * forms.is_own
        level = log_or_zero(height) - 2 * log_or_zero(weight)
        belief *= np.exp(-np.square(level - weighted_quantile(level, belief, 0.5)[..., None]) / 2)
        return dot(belief, traces.rarity) * cosine(np.sqrt(height) * belief, weight)

    def _measure(self, rows: NDArray) -> ChannelSignals:
        forms, rt, scans, traces, decoys = self._extract(rows)
        shares, shape = isotope_shares(forms, scans.edges), self._usual_shape(scans)
        isolated = np.einsum("nccf->ncf", shares) * forms.is_own
        foreign = shares * (1 - np.eye(shares.shape[1]))[:, :, None]
        amounts, overlap = _unmixed(_heights(traces.intensity, shape), isolated, foreign)
        score = self._score(forms, traces, shape, overlap)
        # The strongest of the channels that are about as sure as the surest.
        strength = share(amounts.sum(axis=2), dot(np.square(forms.weight)[:, None], forms.is_own))
        is_sure = (score >= score.max(axis=1, keepdims=True) / 2) & forms.is_own.any(axis=2)
        strongest = np.where(is_sure, strength, -1).argmax(axis=1)
        chosen = np.arange(len(rows)), strongest
        if self._eluted:
            shape = _shape_of(chosen, forms, scans, traces)
            traces = traces._replace(intensity=_capped(traces.intensity, shape))
        ratio, height = _ratios(traces.intensity, shape, scans, chosen, isolated, foreign)
        return ChannelSignals(
            score.astype(np.float32),
            self._score(forms, decoys, self._usual_shape(scans), 0).astype(np.float32),
            ratio.astype(np.float32),
            rt,
            height.astype(np.float32),
            strongest,
            isolated[chosen].astype(np.float32),
        )


def _heights(intensity: NDArray, shape: NDArray) -> NDArray:
    """Of each trace at the apex of its channel's `shape`, by least squares."""
    return share(dot(intensity, shape[:, :, None]), dot(shape, shape)[:, :, None])


def _unmixed(height: NDArray, isolated: NDArray, foreign: NDArray) -> tuple[NDArray, NDArray]:
    """How much there is of each fragment, and the height that other channels' isotopes add."""
    overlap = np.zeros_like(height)
    for _ in range(height.shape[1]):
        amounts = share((height - overlap).clip(0), isolated)
        overlap = np.einsum("ncsf,nsf->ncf", foreign, amounts)
    return amounts, overlap


def _shape_of(chosen: tuple, forms: ChannelForms, scans: Scans, traces: ChannelTraces) -> Floats:
    """The peak of the `chosen` channels, at the moments at which each channel is scanned."""
    weight = forms.weight * forms.is_own[chosen]
    # An elution that no window isolates has no scans, and an empty profile.
    inside = scans.inside[chosen] | (scans.window[chosen] < 0)[:, None]
    profile = find_elution(traces.intensity[chosen], weight, inside).profile
    # Smoothing has widened the profile. The ions that follow it give the peak its true width.
    follows = cosine(traces.intensity[chosen], profile[:, None]) ** 4
    summed = np.einsum(
        "nfp,nf->np", without_interference(traces.intensity[chosen], profile), follows
    )
    summed = share(summed, summed.max(axis=1, keepdims=True))
    each = [interpolate_rows(at, scans.times[chosen], summed) for at in scans.times.swapaxes(0, 1)]
    return (np.stack(each, axis=1) * scans.inside).astype(np.float32)


def _capped(intensity: Floats, shape: Floats) -> Floats:
    flat = (each.reshape(-1, *each.shape[2:]) for each in (intensity, shape))
    return without_interference(*flat).reshape(intensity.shape)


def _ratios(
    intensity: Floats,
    shape: Floats,
    scans: Scans,
    chosen: tuple,
    isolated: NDArray,
    foreign: NDArray,
) -> tuple[NDArray, NDArray]:
    """Each channel over the `chosen` one, from the same fragments of both; and their amounts.

    A weak channel shows only the tops of its peaks. The rest is filled in from the ratio so far.
    """
    seen = _heights(intensity, shape) > 0
    disagreement = _IF_DISAGREEING * (1 - cosine(intensity, shape[:, :, None] * (intensity > 0)))
    floor = weighted_mean(scans.floors, shape)[:, :, None]
    expected = _heights(intensity, shape)
    for _ in range(_ROUNDS + 1):
        unseen = np.minimum(
            expected[..., None] * shape[:, :, None], _UNSEEN_SHARE * scans.floors[:, :, None]
        )
        height = _heights(np.where(intensity > 0, intensity, unseen), shape)
        amounts, overlap = _unmixed(height, isolated, foreign)
        spectrum = (amounts * seen)[chosen][:, None]
        variance = share(_AT_LIMIT * floor, expected) + np.square(share(overlap, expected) / 2)
        variance += _LEAST_VARIANCE / 2 + disagreement * seen
        variance += variance[chosen][:, None]
        # That a fragment is missing says something only where it should have been seen.
        counts = (seen | (expected > floor)) & (amounts > 0) & (spectrum > 0)
        logs = log_or_zero(amounts) - log_or_zero(spectrum)
        middle = weighted_quantile(logs, counts / np.sqrt(variance), 0.5)[..., None]
        counts &= np.square(logs - middle) <= _OUTLIER_SDS**2 * variance
        ratio = np.exp(weighted_mean(logs, counts / variance)) * counts.any(axis=2)
        expected = ratio[..., None] * spectrum * isolated + overlap
    return np.where(ratio > 0, ratio, np.nan), amounts * seen
