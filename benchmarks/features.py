"""Feature detection beside biosaur2: agreement on a real run, truth and speed on simulated ones.

python -m benchmarks.features
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks.measure import DATA, PEPCAST, hardware, measure, peer_environment
from pepcast.data import ragged
from pepcast.data.chemistry.masses import ISOTOPE_SPACING
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.simulate.acquisition import Acquisition, Noise
from pepcast.data.simulate.run import SimulatedRun
from pepcast.data.simulate.sample import make_sample
from pepcast.data.simulate.toy import toy_library
from pepcast.data.tables.feature_table import read_features
from pepcast.workflows.ms1.features import detect_features

PEAK_SECONDS = 3.0
PLAIN = Acquisition(5, cycle_seconds=0.25, peak_seconds=PEAK_SECONDS)
FAIMS = Acquisition(5, cycle_seconds=0.9, peak_seconds=PEAK_SECONDS, faims=(-50, -65, -80))


def peer_programs() -> Path:
    return peer_environment("ms1searchpy", ["ms1searchpy==2.8.9", "biosaur2==0.3.4"])


def has_partner(
    wanted: pd.DataFrame, found: pd.DataFrame, minutes: float, isotope: int = 0
) -> NDArray[np.bool_]:
    """Mark the rows whose m/z is that `isotope` of a found feature, within 10 ppm and `minutes`."""
    found = found.sort_values("mz")
    mz = (wanted["mz"] - isotope * ISOTOPE_SPACING / wanted["charge"]).to_numpy()
    low, high = (np.searchsorted(found["mz"], mz * (1 + ppm / 1e6)) for ppm in (-10, 10))
    other, offsets = ragged.gather_spans(low, high - low)
    left, right = wanted.iloc[ragged.row_of_each(offsets)], found.iloc[other]
    same = left["charge"].to_numpy() == right["charge"].to_numpy()
    same &= np.abs(left["rt"].to_numpy() - right["rt"].to_numpy()) <= minutes
    return ragged.reduce_rows(np.logical_or, same, offsets)


def real_agreement() -> None:
    ours = detect_features(DATA / "ms1/a549.mzML.gz")
    peer = read_features(DATA / "ms1/a549.biosaur2.tsv").query("scans >= 3 and isotopes >= 3")
    found = has_partner(peer, ours, 0.3)
    heavier = ~found & (has_partner(peer, ours, 0.3, 1) | has_partner(peer, ours, 0.3, 2))
    print(
        f"a549: {len(ours)} features. Of biosaur2's {len(peer)} with 3 scans and 3 isotopes, "
        f"{found.mean():.1%} are found; {heavier.mean():.1%} start at our second or third isotope."
    )


def simulated_run(acquisition: Acquisition, seed: int, peptides: int = 45_000) -> SimulatedRun:
    """Human peptides at their measured times, each with one or two charges."""
    table = pd.read_csv(DATA / "rt/pan_human.tsv.gz", sep="\t").sample(peptides, random_state=seed)
    table = pd.concat([table, table.iloc[: peptides // 3]], ignore_index=True)
    charge = 1 + table["peptide"].str.count("[KRH]").clip(1, 4) + (table.index >= peptides)
    library = toy_library(parse_peptides(table["peptide"]), charge)
    library.precursors["rt"] = table["rt"]
    sample = make_sample(library, seed, present=1, ionising=1, unknowns=0)
    return SimulatedRun(sample, acquisition, Noise(noise_peaks=500), seed)


def accuracy(features: pd.DataFrame, truth: pd.DataFrame) -> str:
    features = features.query("scans >= 3")
    visible = truth.query("scans >= 3 and isotopes >= 2")
    recall = has_partner(visible, features, PEAK_SECONDS / 60).mean()
    precision = has_partner(features, truth, PEAK_SECONDS / 60).mean()
    return (
        f"{len(features):,} features, recall {recall:.1%} of {len(visible):,}, "
        f"precision {precision:.1%}"
    )


def compare(name: str, run: SimulatedRun, folder: Path) -> None:
    path, table = run.write(folder / "run.mzML"), folder / "features.tsv"
    seconds = []
    for program, command in {
        "biosaur2": [peer_programs() / "biosaur2", path, "-o", table, "-nprocs", "2"],
        "pepcast": [*PEPCAST, "features", path, "-o", table],
    }.items():
        cost = measure(command)
        seconds.append(cost.seconds)
        print(
            f"{name}, {program}: {cost.seconds:.1f} s, {cost.peak_megabytes:.0f} MB, "
            f"{accuracy(read_features(table), run.truth)}"
        )
    print(f"{name}: {seconds[0] / seconds[1]:.1f} times faster")


def main() -> None:
    print(hardware())
    real_agreement()
    with tempfile.TemporaryDirectory() as folder:
        compare("simulated", simulated_run(PLAIN, seed=1), Path(folder))
        compare("simulated FAIMS", simulated_run(FAIMS, seed=2), Path(folder))


if __name__ == "__main__":
    main()
