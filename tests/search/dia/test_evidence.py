from dataclasses import replace

import numpy as np

from pepcast.data.simulate.acquisition import fixed_windows
from tests.search.dia.simulated import GRADIENT, MZ_RANGE, search, simulate, with_decoys


def test_with_staggered_windows_the_spectrum_is_a_cut_through_the_chromatograms():
    staggered = replace(GRADIENT, windows=fixed_windows(*MZ_RANGE, 50, overlap=25))
    windows = staggered.windows[::2] + staggered.windows[1::2]
    result, _ = search(simulate(acquisition=replace(staggered, windows=windows)), with_decoys())
    evidence = result.tables["evidence"]
    assert len(evidence) > 300
    for hit in evidence.itertuples():
        traces = dict(
            zip(hit.traces, np.reshape(hit.intensity, (len(hit.traces), -1)), strict=True)
        )
        both = [number for number, label in enumerate(hit.labels) if label in traces]
        peaks = np.array(hit.observed)[both]
        cuts = np.array([traces[hit.labels[number]] for number in both]).T
        assert any(
            np.allclose(cut * peaks.max(), peaks * cut.max(), 1e-4) and cut.any() for cut in cuts
        )
