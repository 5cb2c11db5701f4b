import numpy as np
import pytest

from pepcast.runtime import ledger
from pepcast.search.run_result import RunResult
from pepcast.search.stats.run_quality import timeline
from pepcast.workflows.run_review import flag_outliers


def simulated_run(rng, *, hits=2000, ppm=2.0, width=12.0, signal=1.0, until=60, last_scan=60):
    times = rng.uniform(8, 52, int(hits * rng.uniform(0.85, 1.15))) + rng.normal(0, 0.5)
    times = times[times < until]
    scans = np.linspace(0, last_scan, 600)
    summary = {
        "precursors": len(times),
        "mass_offset_ppm": rng.normal(ppm, 1),
        "peak_width_seconds": width * rng.uniform(0.9, 1.1),
        "signal": signal * rng.uniform(0.6, 1.4),
    }
    return RunResult(summary, {"timeline": timeline(scans, np.ones(600), times)}, None)


def review(results):
    runs = [{"run": run, **result.summary} for run, result in results.items()]
    summary = {"headline": [], "runs": runs}
    with ledger.recording() as record:
        flag_outliers(summary, results, "precursors")
    return summary["headline"], record.warnings


@pytest.mark.parametrize("runs", [1, 2, 3, 6, 60])
def test_sound_runs_are_not_flagged(runs):
    rng = np.random.default_rng(runs)
    assert review({f"r{n}": simulated_run(rng) for n in range(runs)}) == ([], [])


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"until": 30}, "almost no hits from 30.0 to 60.0 min"),
        ({"until": 30, "last_scan": 30}, "almost no hits from 30.0 to 60.0 min"),
        ({"hits": 0}, "0 precursors, against"),
        ({"width": 30}, "s wide"),
        ({"signal": 0.05}, "of the median run's signal"),
    ],
)
def test_each_odd_run_is_named_with_its_fault(fault, words):
    rng = np.random.default_rng(0)
    results = {f"r{n}": simulated_run(rng) for n in range(4)}
    results |= {"bad": simulated_run(rng, **fault), "shifted": simulated_run(rng, ppm=16)}
    headline, (bad, shifted) = review(results)
    assert headline == ["2 of 6 runs are unlike the others: bad, shifted."]
    assert bad.startswith("bad ") and words in bad
    assert shifted.startswith("shifted is unlike the other runs: masses off by +1")
