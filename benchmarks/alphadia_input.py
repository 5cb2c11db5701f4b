"""Run in AlphaDIA's environment: write the spectra of an .npz file as alpharaw's HDF."""

import sys

import numpy as np
from alpharaw.ms_data_base import MSData_Base


def main(source: str, target: str) -> None:
    arrays, run = np.load(source), MSData_Base()
    offsets = arrays["offsets"]
    run.create_spectrum_df(len(offsets) - 1)
    run.set_peak_df_by_indexed_array(arrays["mz"], arrays["intensity"], offsets[:-1], offsets[1:])
    low, high = (np.nan_to_num(arrays[name], nan=-1) for name in ("window_low", "window_high"))
    run.spectrum_df = run.spectrum_df.assign(
        rt=arrays["rt"],
        ms_level=arrays["ms_level"].astype(np.int8),
        precursor_mz=(low + high) / 2,
        isolation_lower_mz=low,
        isolation_upper_mz=high,
    )
    run.save_hdf(target)


if __name__ == "__main__":
    main(*sys.argv[1:])
