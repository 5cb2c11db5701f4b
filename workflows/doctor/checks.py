"""The checks. As a program, this runs those named, and appends each finding to a file.

Each imports what it checks, which may be the very thing that is broken.
"""

import json
import shutil
import subprocess
import sys
from dataclasses import asdict, dataclass, field
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from pepcast.conf.schema import Settings
from pepcast.runtime.settings import load_settings

# The modules of each extra, and what needs it.
EXTRAS = {
    "vendor": (("opentfraw", "opentimstdf"), "Thermo and Bruker files"),
    "ui": (("flask",), "`pepcast ui`"),
    "dask": (("distributed",), "executor=dask"),
}
# Enough for the trees to be trained in several threads.
_ROWS_FOR_THREADS = 200_000
_FULL_PRECISION = "Set trainer.precision=32 predict.precision=float32"
# By the first word of a check's name, where the error suggests nothing better.
_REMEDIES = {
    "PyTorch": "Install PyTorch again, as pytorch.org says for this system",
    "device": "Update the driver and PyTorch, or set trainer.accelerator=cpu predict.device=cpu",
    "LightGBM": "Set threads=1, or install PyTorch and LightGBM from conda-forge, to share OpenMP",
    "kernel": "Set NUMBA_CACHE_DIR to a folder that you can write, or install numba again",
    "extra": "Install the extra again, in a new environment",
}


@dataclass(frozen=True)
class Finding:
    name: str
    status: Literal["ok", "failed", "absent"]
    detail: str
    remedy: str = ""
    figures: dict[str, Any] = field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        """With the figures beside the other keys."""
        fields = asdict(self)
        return fields | fields.pop("figures")


def failure(name: str, detail: str, remedy: str = "", **figures: Any) -> Finding:
    return Finding(name, "failed", detail, remedy or _REMEDIES[name.split()[0]], figures)


def check(name: str, settings: Settings) -> Finding:
    kind, _, subject = name.partition(" ")
    try:
        if kind == "device":
            return _device(name, subject, settings)
        if kind == "extra":
            return _extra(name, subject)
        return {"PyTorch": _pytorch, "LightGBM": _lightgbm, "kernel": _kernel_cache}[kind](name)
    # Whatever goes wrong is the finding.
    except Exception as error:
        return failure(name, f"{type(error).__name__}: {' '.join(str(error).split())[:300]}")


def _pytorch(name: str) -> Finding:
    import torch

    from pepcast.predict.device import is_present

    gpus = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    devices = ["cpu", *gpus, *filter(is_present, ["mps"])]
    build = f"CUDA {torch.version.cuda}" if torch.version.cuda else "no CUDA"
    detail = f"{torch.__version__}, built with {build}, sees {', '.join(devices)}"
    if gpus or not _has_nvidia_card():
        return Finding(name, "ok", detail, figures={"devices": devices})
    remedy = "Install a CUDA build of PyTorch, from pytorch.org"
    if torch.version.cuda:
        remedy = "Check CUDA_VISIBLE_DEVICES, or install a PyTorch built for the driver's CUDA"
    return failure(name, f"{detail}, but nvidia-smi lists a GPU", remedy, devices=devices)


def _has_nvidia_card() -> bool:
    program = shutil.which("nvidia-smi")
    if program is None:
        return False
    return b"GPU 0" in subprocess.run([program, "-L"], capture_output=True, check=False).stdout


def _device(name: str, device: str, settings: Settings) -> Finding:
    import torch

    from pepcast.predict.device import first_line, problem_of, remedy_for
    from pepcast.train.loop.device_check import try_device

    if problem := problem_of(device):
        return failure(name, problem.cause, problem.remedy)
    try:
        trial = try_device(torch.device(device), settings)
    except RuntimeError as error:
        if device == "cpu":
            return failure(name, first_line(error), f"{_FULL_PRECISION}, or install PyTorch again")
        return failure(name, first_line(error), remedy_for(error))
    if trial.disagreeing:
        detail = f"the {', '.join(trial.disagreeing)} network differs from the CPU's in float32"
        return failure(name, detail, _FULL_PRECISION, **asdict(trial))
    card = f"{torch.cuda.get_device_name(device)} " if device.startswith("cuda") else ""
    detail = (
        f"{card}trains (precision {trial.training_precision}) and predicts within "
        f"{max(trial.deviations.values()):.1%} of the CPU in float32; a second, the RT network "
        f"learns from {trial.trained_a_second:,.0f} peptides and predicts "
        f"{trial.predicted_a_second:,.0f}"
    )
    return Finding(name, "ok", detail, figures=asdict(trial))


def _lightgbm(name: str) -> Finding:
    """Two OpenMP libraries can crash a process once both have run threads."""
    import numpy as np
    import torch

    from pepcast.search.stats import trees

    square = torch.ones(512, 512)
    square.add(square)
    if problem := trees.lightgbm_problem():
        return failure(name, problem.cause, problem.remedy)
    features = np.random.default_rng(0).normal(size=(_ROWS_FOR_THREADS, 4))
    positive = features[:, 0] > 0
    scores = trees.BoostedTrees(0, trees=5)(features, positive)(features)
    square.add(square)
    if not scores[positive].mean() > 0 > scores[~positive].mean():
        return failure(name, "its trees learn nothing", "Install LightGBM again")
    return Finding(name, "ok", f"{trees.require_lightgbm().__version__} trains beside PyTorch")


def _kernel_cache(name: str) -> Finding:
    import numba

    first, second = (numba.njit(cache=True)(_doubled) for _ in range(2))
    if first(2) != 4 or second(2) != 4 or not second.stats.cache_hits:
        return failure(name, "a compiled kernel was not found again, so each job compiles anew")
    detail = f"numba {numba.__version__} stores and reloads kernels in {second.stats.cache_path}"
    return Finding(name, "ok", detail)


def _doubled(number: int) -> int:
    return 2 * number


def _extra(name: str, extra: str) -> Finding:
    modules, purpose = EXTRAS[extra]
    if not all(map(find_spec, modules)):
        remedy = f'In the clone, run `pip install ".[{extra}]"`'
        return Finding(name, "absent", f"needed only for {purpose}", remedy)
    for module in modules:
        import_module(module)
    return Finding(name, "ok", f"loads, for {purpose}")


def main(results: str, *names: str) -> None:
    settings = load_settings(json.load(sys.stdin))
    for name in names:
        finding = check(name, settings)
        with Path(results).open("a", encoding="ascii") as file:
            print(json.dumps(asdict(finding)), file=file)


if __name__ == "__main__":
    main(*sys.argv[1:])
