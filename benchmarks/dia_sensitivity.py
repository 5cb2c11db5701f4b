"""What the neural network and the subtraction of confident hits gain, on dense simulated runs."""

import argparse
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.dia_samples import accepted_hits, counted, dense
from pepcast.data.libraries.library import Library
from pepcast.data.runs.spectra import Spectra
from pepcast.search.dia.scoring import classifier

# Wide enough for the simulated offset and scatter.
SUBTRACTED_PPM = 15


def without_signal_of(hits: pd.DataFrame, spectra: Spectra, library: Library) -> Spectra:
    """Remove the peaks of each hit's fragments, between its bounds."""
    scans, kept = spectra.scans, np.ones(len(spectra.mz), bool)
    rt, low, high = scans[["rt", "window_low", "window_high"]].to_numpy().T
    for row, mz, start, end in hits[["row", "mz", "rt_start", "rt_end"]].itertuples(index=False):
        fragments = library.fragments.mz[library.offsets[row] : library.offsets[row + 1]]
        limits = fragments[:, None] * (1 + 1e-6 * SUBTRACTED_PPM * np.array([-1, 1]))
        for scan in np.flatnonzero((rt >= start) & (rt <= end) & (low <= mz) & (mz < high)):
            first, stop = spectra.offsets[scan : scan + 2]
            for begin, finish in first + np.searchsorted(spectra.mz[first:stop], limits):
                kept[begin:finish] = False
    offsets = np.append(0, kept.cumsum())[spectra.offsets]
    return replace(spectra, mz=spectra.mz[kept], intensity=spectra.intensity[kept], offsets=offsets)


def report(spectra: Spectra, library: Library, truth: pd.DataFrame) -> None:
    hits = accepted_hits([spectra], library, truth)
    print(f"default: {counted(hits)}", flush=True)
    with patch.object(classifier, "_HITS_FOR_NETWORK", np.inf):
        print(f"linear classifier: {counted(accepted_hits([spectra], library, truth))}", flush=True)
    # The better half is subtracted, and the rest must be found again.
    subtracted = hits.iloc[: len(hits) // 2]
    again = accepted_hits([without_signal_of(subtracted, spectra, library)], library, truth)
    print(f"subtraction: {counted(pd.concat([subtracted, again]).drop_duplicates('row'))}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=3)
    run, library = dense(parser.parse_args().seed)
    report(run.spectra(), library, run.truth)


if __name__ == "__main__":
    main()
