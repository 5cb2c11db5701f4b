"""One simulated run of a sample."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.data import ragged
from pepcast.data.chemistry.channels import deuterium_atoms
from pepcast.data.runs.spectra import Spectra
from pepcast.data.simulate import timstof
from pepcast.data.simulate.acquisition import Acquisition, Noise
from pepcast.data.simulate.detector import detect
from pepcast.data.simulate.mzml import write_mzml
from pepcast.data.simulate.sample import Sample, elution_groups
from pepcast.data.simulate.signals import (
    MS1_LIMIT_FACTOR,
    Signals,
    faims_transmission,
    visible_span,
)
from pepcast.data.simulate.tdf import write_tdf
from pepcast.runtime.outputs.atomic import StrPath

_PEAKS_IN_BLOCK = 1_000_000
# How far a peptide strays from the run's drift, in peak widths.
_JITTER = 0.1
# In peak widths, for each atom: a pair of dimethyl +8 tags is about half a peak ahead.
_EARLIER_BY_DEUTERIUM = 0.04
# The SD of a precursor's 1/K0 from run to run, as a share of it.
_MOBILITY_JITTER = 0.002


@dataclass(frozen=True)
class SimulatedRun:
    """Nothing is computed until it is asked for; the same seed always gives the same peaks."""

    sample: Sample
    acquisition: Acquisition
    noise: Noise = field(default_factory=Noise)
    seed: int = 0

    @cached_property
    def truth(self) -> pd.DataFrame:
        """One row for each precursor in the sample, seen or not, unknowns included.

        `peptide`, `charge`, `mz`, `proteins`, `row` and `abundance` are as in `Sample`. `rt` is the
        apex and `width` the width at half height, in minutes; `faims` is the voltage that passes
        most; `ion_mobility` is the 1/K0 that a timsTOF reads in this run. Noise aside, `isotopes`
        and `fragments` count the peaks over the detection limit at the apex, and `scans` the MS1
        scans that show the tallest isotope.
        """
        return self._ions.assign(**self._visibility())

    def blocks(self, *, raw_points: bool = False) -> Iterator[Spectra]:
        """Yield the run a stretch at a time; a timsTOF run as merged peaks, or as `raw_points`."""
        method, cycle = self.acquisition, self.acquisition.cycle()
        for start, stop in self._stretches():
            random = np.random.default_rng([self.seed, 3, start])
            scans = self._scans(cycle, start, stop)
            ideal, precursor = self._signals.peaks(start, stop)
            if method.tims is None:
                yield detect(ideal, scans, method, self.noise, random)
                continue
            mobility = self._ions["ion_mobility"].to_numpy()[precursor]
            ions = timstof.count_ions(ideal, mobility, scans, method, self.noise, random)
            measure = timstof.as_points if raw_points else timstof.as_peaks
            yield measure(ions, scans, self.noise, random)

    def spectra(self) -> Spectra:
        return Spectra.concat(list(self.blocks()))

    def write(self, path: StrPath) -> Path:
        """Write the run as a timsTOF's folder if the name ends in `.d`, else as indexed mzML."""
        if Path(path).suffix == ".d":
            write_tdf(self.blocks(raw_points=True), self.acquisition, path)
            return Path(path)
        count = self.acquisition.cycles * len(self.acquisition.cycle())
        write_mzml(self.blocks(), count, self.acquisition, path)
        return Path(path)

    def _stretches(self) -> Iterator[tuple[int, int]]:
        cycles, cycle = self.acquisition.cycles, self.acquisition.cycle()
        in_cycle = 15 * self._signals.source_cycles() / cycles
        in_cycle += len(cycle) * (self.noise.noise_peaks + 10)
        if self.acquisition.tims:
            in_cycle += timstof.MS1_NOISE_FACTOR * self.noise.noise_peaks
        step = max(int(_PEAKS_IN_BLOCK / in_cycle), 1)
        for start in range(0, cycles, step):
            yield start, min(start + step, cycles)

    @cached_property
    def _ions(self) -> pd.DataFrame:
        random = np.random.default_rng([self.seed, 2])
        table = self.sample.ions.precursors
        share = table["elution"].to_numpy()
        shift, wave, phase = random.normal(), random.normal(), random.uniform(0, 2 * np.pi)
        share = share + self.noise.rt_drift * (shift + wave * np.sin(1.5 * np.pi * share + phase))
        width = table["width"].to_numpy() * self.acquisition.peak_seconds / 60
        form, count = elution_groups(table["peptide"])
        rt = share * self.acquisition.minutes + _JITTER * width * random.normal(size=count)[form]
        rt -= _EARLIER_BY_DEUTERIUM * width * deuterium_atoms(self.sample.ions.peptides)
        # A peptide's charge states and labels share most of what varies between runs.
        scatter = 0.9 * random.normal(size=count)[form] + 0.4 * random.normal(size=len(table))
        mobility = table["ion_mobility"] * (1 + _MOBILITY_JITTER * random.normal(size=len(table)))
        return table[["peptide", "charge", "mz", "proteins", "row"]].assign(
            abundance=table["abundance"] * np.exp(self.noise.run_cv * scatter),
            rt=np.nan if self.acquisition.infusion else rt,
            width=width,
            ion_mobility=mobility * (1 + self.noise.mobility_offset * (1 + (mobility - 1.1))),
        )

    @cached_property
    def _signals(self) -> Signals:
        return Signals(self.sample.ions, self._ions, self.acquisition, self.noise.detection_limit)

    def _visibility(self) -> dict[str, np.ndarray]:
        ions, method, mz = self.sample.ions, self.acquisition, self._ions["mz"].to_numpy()
        voltages = np.array(method.faims or (0,), np.float64)
        passed = faims_transmission(ions.precursors["voltage"].to_numpy()[:, None], voltages)
        height = self._ions["abundance"].to_numpy() * passed.max(1) / self.noise.detection_limit
        height *= method.infusion | self._ions["rt"].between(0, method.minutes).to_numpy()
        surveyed = method.ms1 & (mz >= method.ms1_range[0]) & (mz < method.ms1_range[1])
        isotopes = self._signals.envelopes * (height * surveyed / MS1_LIMIT_FACTOR)[:, None]
        seconds = np.sum(visible_span(isotopes.max(1)), 0) * self._ions["width"].to_numpy() * 60
        scans = method.cycles * (seconds > 0) if method.infusion else seconds / method.cycle_seconds
        isolated = np.zeros(len(mz), bool)
        mobility = self._ions["ion_mobility"].to_numpy()
        for scan in method.cycle().query("ms_level == 2").itertuples():
            outside = (mobility < scan.mobility_low) | (mobility > scan.mobility_high)
            isolated |= (mz >= scan.window_low) & (mz < scan.window_high) & ~outside
        # Of a typical fragment, about two thirds is in the monoisotopic peak.
        strength = ions.fragments.intensity * np.repeat(height * isolated, np.diff(ions.offsets))
        recorded = (ions.fragments.mz >= method.ms2_range[0]) & (
            ions.fragments.mz <= method.ms2_range[1]
        )
        seen = (recorded & (strength * 2 / 3 > 1)).astype(np.int64)
        return {
            "faims": voltages[passed.argmax(1)],
            "isotopes": (isotopes > 1).sum(1),
            "scans": scans.astype(np.int64),
            "fragments": ragged.reduce_rows(np.add, seen, ions.offsets),
        }

    def _scans(self, cycle: pd.DataFrame, start: int, stop: int) -> pd.DataFrame:
        index = np.arange(start * len(cycle), stop * len(cycle))
        slots = cycle.iloc[index % len(cycle)].reset_index(drop=True)
        energy = self.acquisition.collision_energy
        return pd.DataFrame(
            {
                "id": "scan=" + pd.Series(index + 1).astype("str"),
                "scan": index + 1,
                "ms_level": slots["ms_level"],
                "rt": index // len(cycle) * self.acquisition.cycle_seconds / 60 + slots["delay"],
                "window_low": slots["window_low"],
                "window_high": slots["window_high"],
                "precursor_mz": (slots["window_low"] + slots["window_high"]) / 2,
                "precursor_charge": 0,
                "collision_energy": np.where(slots["ms_level"] == 2, energy, np.nan),
                "faims": slots["faims"],
                "mobility_low": slots["mobility_low"],
                "mobility_high": slots["mobility_high"],
            }
        )
