from dataclasses import replace

import numpy as np

from pepcast.data.simulate.acquisition import Acquisition, fixed_windows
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


def test_an_infusion_has_spectra_and_nothing_over_time():
    infusion = Acquisition(0.1, fixed_windows(*MZ_RANGE, 2), 6, ms1=False, infusion=True)
    result, _ = search(simulate(acquisition=infusion), with_decoys())
    evidence = result.tables["evidence"]
    assert len(evidence) > 100 and all(max(hit.observed) == 1 for hit in evidence.itertuples())
    assert not any(len(hit.traces) for hit in evidence.itertuples())
    assert "timeline" not in result.tables and result.tables["mass_calibration"]["rt"].isna().all()
    assert len(result.tables["precursor_map"]) == len(evidence)
    assert result.summary["infused"] and result.summary["peak_width_seconds"] is None
