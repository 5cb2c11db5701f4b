"""Several simulated runs, of conditions that differ by known protein fold changes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pepcast.data.simulate.acquisition import Acquisition, Noise
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import Sample
from pepcast.runtime.outputs.atomic import StrPath

# SDs in log2: of a protein between replicates, and of the amount that is loaded.
_PROTEIN_SCATTER, _LOADING_SCATTER = 0.1, 0.25


@dataclass(frozen=True)
class Experiment:
    """`design` has `run` and `condition`, and names the `runs`."""

    runs: dict[str, SimulatedRun]
    design: pd.DataFrame

    def write(self, folder: StrPath, suffix: str = ".mzML") -> list[Path]:
        """Write each run under its name."""
        # A copy keeps nothing of one run in memory while the next is made.
        return [
            replace(run).write(Path(folder) / f"{name}{suffix}") for name, run in self.runs.items()
        ]


def random_changes(
    sample: Sample, seed: int = 0, *, share: float = 0.15, log2: float = 1.0, up: float = 0.5
) -> pd.Series:
    """The log2 fold change of every protein: ±`log2` for a `share`, of which `up` rise; else 0."""
    changes = np.zeros(len(sample.proteins))
    count = round(share * len(changes))
    changes[:count] = np.where(np.arange(count) < up * count, log2, -log2)
    return pd.Series(np.random.default_rng([seed, 4]).permutation(changes), sample.proteins.index)


def simulate_experiment(
    sample: Sample,
    acquisition: Acquisition,
    conditions: Mapping[str, pd.Series | None],
    seed: int = 0,
    *,
    replicates: int = 3,
    noise: Noise | None = None,
    prefix: str = "",
) -> Experiment:
    """Run each condition, given as log2 fold changes or None, as `<prefix>A1`, `<prefix>A2`...

    Runs also differ in the amount loaded, each protein's amount, mass offset and drift.
    """
    random = np.random.default_rng([seed, 5])
    noise = noise or Noise()
    runs, design = {}, []
    for condition, changes in conditions.items():
        mixed = sample if changes is None else sample.changed(changes)
        for replicate in range(1, replicates + 1):
            name = f"{prefix}{condition}{replicate}"
            offset = noise.mass_offset_ppm + noise.mass_error_ppm * random.normal()
            runs[name] = SimulatedRun(
                _replicate(mixed, random),
                acquisition,
                replace(noise, mass_offset_ppm=offset),
                int(random.integers(2**31)),
            )
            design.append((name, condition))
    return Experiment(runs, pd.DataFrame(design, columns=["run", "condition"]))


def _replicate(sample: Sample, random: np.random.Generator) -> Sample:
    scatter = random.normal(0, _PROTEIN_SCATTER, len(sample.proteins))
    varied = sample.changed(pd.Series(scatter, sample.proteins.index))
    loading = 2 ** random.normal(0, _LOADING_SCATTER)
    table = varied.ions.precursors
    ions = replace(varied.ions, precursors=table.assign(abundance=table["abundance"] * loading))
    return Sample(ions, varied.proteins * loading)
