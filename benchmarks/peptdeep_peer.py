"""AlphaPeptDeep as a peer, in an environment of its own. Its networks run with random weights.

Benchmarks call `run_peer`, which runs this file as a script with the peer's Python.
"""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

VERSION = "1.5.1"
# Each program predicts these first, so that neither is timed while it compiles kernels.
WARM_UP_ROWS = 200


def cpu_seconds() -> float:
    """Of this process and its finished children. Unlike wall time, other jobs hardly change it."""
    return sum(os.times()[:4])


def run_peer(task: str, *arguments: str | Path) -> dict[str, float]:
    """Run one of `TASKS`. Give its `count`, `cpu_seconds` without start-up, `peak_megabytes`."""
    from benchmarks.measure import measure, peer_environment

    tools = peer_environment("peptdeep", ["torch==2.13.0"], [f"peptdeep=={VERSION}"])
    with tempfile.TemporaryDirectory() as scratch:
        result = Path(scratch) / "result.json"
        # -P keeps this folder off the path, where its files would hide the peer's imports.
        cost = measure([tools / "python", "-P", __file__, result, task, *arguments])
        return {**json.loads(result.read_text()), "peak_megabytes": cost.peak_megabytes}


def retention(manager: Any, table: str) -> int:
    """Predict a TSV table with `sequence`, and if modified, alphabase's `mods` and `mod_sites`."""
    return len(manager.predict_rt(_precursors(table)))


def fragments(manager: Any, table: str) -> int:
    """Like `retention`, for m/z and intensities; the table also has `charge`."""
    return predict_spectra(manager, _precursors(table))


def predict_spectra(manager: Any, precursors: Any) -> int:
    manager.predict_all(precursors, predict_items=["ms2"], multiprocessing=False)
    return len(precursors)


def library(manager: Any, fasta: str, output: str, options: str) -> int:
    """FASTA to Spectronaut table. `options` is JSON, for `PredictSpecLibFasta`."""
    from alphabase.spectral_library.translate import translate_to_tsv
    from peptdeep.protein.fasta import PredictSpecLibFasta

    peptides = PredictSpecLibFasta(manager, **json.loads(options))
    peptides.get_peptides_from_fasta(fasta)
    peptides.add_modifications()
    peptides.add_charge()
    items = ["rt", "mobility", "ms2"]
    peptides.predict_all(min_required_precursor_num_for_mp=sys.maxsize, predict_items=items)
    peptides.append_protein_name()
    translate_to_tsv(peptides, output, keep_k_highest_fragments=12)
    return len(peptides.precursor_df)


TASKS: dict[str, Any] = {"rt": retention, "fragments": fragments, "library": library}


def _precursors(table: str) -> Any:
    import pandas as pd

    text = {"mods": str, "mod_sites": str}
    precursors = pd.read_csv(table, sep="\t", keep_default_na=False, dtype=text)
    return precursors.assign(**{name: "" for name in text if name not in precursors})


def untrained_models(device: str = "cpu") -> Any:
    """The published weights are a download, and speed does not depend on them."""
    import torch
    from peptdeep import pretrained_models

    torch.manual_seed(0)
    pretrained_models._download_models = lambda *_: None
    pretrained_models.ModelManager.load_installed_models = lambda *_: None
    manager = pretrained_models.ModelManager(mask_modloss=True, device=device)
    manager.verbose = False
    # Untrained, its charge model would choose at random; without it, every charge is predicted.
    manager.charge_model = None
    return manager


def _main(result: str, task: str, *arguments: str) -> None:
    # It makes a folder in the user's home.
    os.environ["HOME"] = str(Path(result).parent)
    manager = untrained_models()
    if task == "library":
        # Its kernels compile on first use, which would weigh too much on a small input.
        first = Path(result).with_suffix(".fasta")
        first.write_text(">".join(Path(arguments[0]).read_text().split(">")[:3]))
        library(manager, str(first), *arguments[1:])
    else:
        first = Path(result).with_suffix(".tsv")
        first.write_text("".join(Path(arguments[0]).read_text().splitlines(True)[:WARM_UP_ROWS]))
        TASKS[task](manager, str(first))
    start = cpu_seconds()
    count = TASKS[task](manager, *arguments)
    Path(result).write_text(json.dumps({"count": count, "cpu_seconds": cpu_seconds() - start}))


if __name__ == "__main__":
    _main(*sys.argv[1:])
