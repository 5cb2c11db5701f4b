"""The CPU time and the precursors of one search, beside AlphaDIA's, on a dense simulated run."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.dia_samples import dense
from benchmarks.measure import PEPCAST, hardware, measure, peer_environment
from pepcast.data.chemistry.parse_peptides import parse_peptides
from pepcast.data.libraries.write import FORMATS, NATIVE, write_library

# Seeds 0 and 1 chose pepcast's classifier.
HELD_OUT_SEED = 3
# With its defaults it finds nothing in so small a run. The tolerances are those that pepcast fits.
ALPHADIA_SETTINGS = {
    "general": {"thread_count": 1, "use_gpu": False, "save_figures": False, "random_state": 0},
    "search": {"target_ms1_tolerance": 10, "target_ms2_tolerance": 13, "target_rt_tolerance": 90},
    "calibration": {"optimization_lock_target": 200},
}
# Its dependency quantselect, which one run does not use, would replace the CPU build of torch
# with an old CUDA build. So these two are installed bare, after what they need.
ALPHADIA_INSTALLS = (
    ["torch==2.13.0"],
    [
        *("alphadia-search-rs<2", "alpharaw", "peptdeep", "directlfq", "rocket_fft", "xxhash"),
        *("torchmetrics", "transformers", "matplotlib", "seaborn", "plotly", "openpyxl"),
        *("pyarrow<26", "pandas<3", "numpy<2", "scipy==1.12.0", "torch==2.13.0"),
    ],
    ["--no-deps", "alphadia==2.3.0", "quantselect"],
)


def write_inputs(folder: Path, peer: Path) -> None:
    """pepcast reads mzML, and AlphaDIA its faster HDF. AlphaDIA makes its own decoys."""
    run, library = dense(HELD_OUT_SEED)
    run.write(folder / "run.mzML")
    spectra = run.spectra()
    scans = {name: spectra.scans[name] for name in ("rt", "ms_level", "window_low", "window_high")}
    peaks = {"mz": spectra.mz, "intensity": spectra.intensity, "offsets": spectra.offsets}
    np.savez(folder / "run.npz", **scans, **peaks)
    converter = Path(__file__).with_name("alphadia_input.py")
    measure([peer / "python", "-P", converter, folder / "run.npz", folder / "run.hdf"])
    write_library(library, folder / "library.parquet", NATIVE)
    targets = library.take(~library.precursors["decoy"].to_numpy())
    write_library(targets, folder / "library.tsv", FORMATS["diann"])
    truth = run.truth.assign(sequence=parse_peptides(run.truth["peptide"]).stripped())
    truth[["sequence", "charge"]].drop_duplicates().to_parquet(folder / "truth.parquet")


def ours(folder: Path, output: Path) -> tuple[pd.DataFrame, float]:
    inputs = [folder / "run.mzML", "--library", folder / "library.parquet"]
    cost = measure([*PEPCAST, "search", "dia", *inputs, "-o", output, "threads=1"])
    table = pd.read_csv(output / "precursors.tsv", sep="\t").query("accepted")
    sequences = parse_peptides(table["peptide"]).stripped().array
    return table.assign(sequence=sequences), cost.cpu_seconds


def theirs(folder: Path, output: Path, peer: Path) -> tuple[pd.DataFrame, float]:
    inputs = ["--file", folder / "run.hdf", "--library", folder / "library.tsv"]
    settings = ["--config-dict", json.dumps(ALPHADIA_SETTINGS)]
    cost = measure([peer / "alphadia", *inputs, "--output", output, *settings])
    # Its final table also applies a protein FDR, which these one-peptide proteins cannot pass.
    table = pd.read_parquet(output / "quant" / "run" / "psm.parquet")
    return table.query("qval <= 0.01 and decoy == 0"), cost.cpu_seconds


def described(folder: Path, name: str, found: pd.DataFrame, seconds: float) -> str:
    true = len(found[["sequence", "charge"]].merge(pd.read_parquet(folder / "truth.parquet")))
    return f"{name}: {len(found):,} precursors, {true:,} of them true; {seconds:.1f} CPU s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the simulated inputs")
    kept, peer = parser.parse_args().keep, peer_environment("alphadia", *ALPHADIA_INSTALLS)
    with tempfile.TemporaryDirectory() as name:
        folder, scratch = kept or Path(name), Path(name)
        if not (folder / "truth.parquet").exists():
            folder.mkdir(exist_ok=True)
            write_inputs(folder, peer)
        print(hardware())
        # The first command after an install also compiles kernels.
        for trial in ("first", "second"):
            print(described(folder, f"AlphaDIA, {trial}", *theirs(folder, scratch / trial, peer)))
            print(described(folder, f"pepcast, {trial}", *ours(folder, scratch / f"our_{trial}")))


if __name__ == "__main__":
    main()
