"""Find the devices that really work, and what they can compute in."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

import torch

from pepcast.models.layers import BiLstm
from pepcast.runtime import ledger
from pepcast.runtime.errors import InputError
from pepcast.runtime.parallel.launch import outside_launch
from pepcast.runtime.problem import Problem

CPU = torch.device("cpu")

# By a phrase of torch's error. The first that is found counts.
_REMEDIES = {
    "out of memory": "Another program holds its memory: wait for it, or choose another GPU",
    "busy or unavailable": "Another program holds it: wait for it, or choose another GPU",
    "no kernel image": "Install a build of PyTorch for this card, from pytorch.org",
    "driver": "Update the graphics driver, or install a PyTorch that was built for an older CUDA",
    "cudnn": "Clear LD_LIBRARY_PATH (on Windows, PATH) of other cuDNNs, or install PyTorch again",
    "not compiled with": "Install a build of PyTorch for your GPU, from pytorch.org",
    "invalid device ordinal": "Choose a device that `pepcast doctor` lists",
}
_LAST_REMEDY = "Check its name and its driver, and that PyTorch was built for it"
# Loose enough for TF32, which keeps ten bits.
_PROBE_TOLERANCE = 0.02


def choose_device(name: str, *, auto: tuple[str, ...] = ("cuda",)) -> torch.device:
    """The device of this name. "auto" is the first kind in `auto` that works, or the CPU."""
    if name != "auto":
        if problem := problem_of(own := _with_index(name)):
            raise InputError(
                f"Device {name!r} cannot be used ({problem.cause}). {problem.remedy}, or use cpu."
            )
        return torch.device(own)
    for own in map(_with_index, filter(is_present, auto)):
        if not (problem := problem_of(own)):
            return torch.device(own)
        ledger.warn(
            f"Using the CPU, because the GPU cannot run a kernel ({problem.cause}). "
            f"{problem.remedy}, and check with `pepcast doctor`."
        )
    return CPU


def is_present(kind: str) -> bool:
    """Whether torch sees a GPU of this kind. It may still be unable to use it."""
    return torch.cuda.is_available() if kind == "cuda" else torch.backends.mps.is_available()


@cache
def problem_of(name: str) -> Problem | None:
    """What keeps a device from running our layers, with its remedy; None if nothing does."""
    try:
        if torch.device(name).type != "cpu":
            _probe(torch.device(name))
    # torch raises many kinds of error here, and each means the same to the user.
    except Exception as error:
        return Problem(first_line(error), remedy_for(error))
    return None


def remedy_for(error: Exception) -> str:
    text = str(error).lower()
    return next((remedy for phrase, remedy in _REMEDIES.items() if phrase in text), _LAST_REMEDY)


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:160].rstrip(".") or type(error).__name__


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware computes in bfloat16; where it is emulated, it is slower."""
    if device.type == "cuda":
        # torch answers for the current GPU.
        with nullcontext() if device.index is None else torch.cuda.device(device):
            return torch.cuda.is_bf16_supported(including_emulation=False)
    capabilities = torch.cpu.get_capabilities() if hasattr(torch.cpu, "get_capabilities") else {}
    return device.type == "cpu" and any(capabilities.get(f) for f in ("avx512_bf16", "amx_bf16"))


@contextmanager
def explaining_memory(setting: str) -> Iterator[None]:
    """Turn a GPU's lack of memory into a message that names the `setting` to lower."""
    try:
        yield
    except RuntimeError as error:
        # MPS raises no OutOfMemoryError.
        if "out of memory" not in str(error):
            raise
        raise InputError(
            f"The GPU ran out of memory. Lower {setting}, or stop the other programs on it."
        ) from None


def _with_index(name: str) -> str:
    """Plain "cuda" is whichever card is current, and Lightning changes that in each process."""
    if name != "cuda":
        return name
    if launch := outside_launch():
        return f"cuda:{launch.local_rank % max(torch.cuda.device_count(), 1)}"
    return f"cuda:{torch.cuda.current_device() if torch.cuda.is_initialized() else 0}"


def _probe(device: torch.device) -> None:
    """Run a matrix product and an LSTM, which need cuBLAS and cuDNN, beside the CPU."""
    with torch.random.fork_rng(devices=[]):
        layers = torch.nn.Sequential(torch.nn.Linear(8, 8), BiLstm(8, 8, 1))
        sequence = torch.randn(2, 4, 8)
    with torch.no_grad():
        expected = layers(sequence)
        found = layers.to(device)(sequence.to(device)).cpu()
    if not torch.allclose(found, expected, atol=_PROBE_TOLERANCE):
        raise RuntimeError("its results differ from the CPU's")
