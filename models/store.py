"""Models on disk: safetensors weights and a JSON card, with the shipped ones as the fallback."""

import json
import shutil
import tempfile
import weakref
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import nn
from torch.overrides import TorchFunctionMode

from pepcast.conf.model import KINDS
from pepcast.data.proteome.enzymes import Enzyme, enzyme
from pepcast.models.archive import unpack
from pepcast.models.card import FORMAT_VERSION, Card
from pepcast.models.networks import (
    CleavageNetwork,
    FragmentNetwork,
    MobilityNetwork,
    RetentionNetwork,
)
from pepcast.models.precursor_network import PrecursorNetwork
from pepcast.runtime.errors import InputError
from pepcast.runtime.outputs.atomic import StrPath, atomic_path, write_json

SHIPPED = Path(__file__).parent / "weights"
# Each is built from its card, raises ValueError if that is not whole, and has `embed_letters`.
_NETWORKS = {
    "cleavage": CleavageNetwork,
    "rt": RetentionNetwork,
    "fragment": FragmentNetwork,
    "mobility": MobilityNetwork,
    "precursor": PrecursorNetwork,
}
_TRAINED_ON = "trained_on"
_MAX_CARD_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class Model:
    network: nn.Module
    card: Card
    # Short hashes of the training sequences, so that a figure on seen data can say so.
    trained_on: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))


class Models:
    """The models of a folder, as `models.rt` and so on. Each is read when first used."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    def __getattr__(self, kind: str) -> Model:
        if kind not in KINDS:
            raise AttributeError(kind)
        own = self.folder if self.folder is not None and kind in self.own_kinds else SHIPPED
        return self.__dict__.setdefault(kind, read_model(own, kind))

    @cached_property
    def own_kinds(self) -> list[str]:
        """Those that are not the shipped ones."""
        return [kind for kind in KINDS if self.folder is not None and _holds(self.folder, kind)]

    def cleavage_for(self, protease: Enzyme) -> Model | None:
        """The folder's cleavage model if it is for this enzyme, else a shipped one that is."""
        if _is_for(self.cleavage, protease):
            return self.cleavage
        return next((model for model in self._shipped_cleavage if _is_for(model, protease)), None)

    @cached_property
    def _shipped_cleavage(self) -> list[Model]:
        return [
            read_model(SHIPPED, "cleavage", card.stem)
            for card in sorted(SHIPPED.glob("cleavage*.json"))
        ]


class _SkipInitialising(TorchFunctionMode):
    """Random numbers on the meta device would import torch's compiler, which takes seconds."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return (
            None
            if getattr(func, "__module__", "") == "torch.nn.init"
            else func(*args, **kwargs or {})
        )


def load_models(folder: StrPath | None = None) -> Models:
    """Open a folder of models, or a zip of them. One that it lacks is the shipped one."""
    if folder is not None and Path(folder).is_file():
        return _unpacked(Path(folder))
    if folder is not None and not any(_holds(Path(folder), kind) for kind in KINDS):
        raise InputError(
            f"{folder}: no model here. Give the folder that `pepcast train` or `finetune` wrote."
        )
    return Models(None if folder is None else Path(folder))


def build_network(card: Card) -> nn.Module:
    return _NETWORKS[card.kind](card)


def save_model(model: Model, folder: StrPath, name: str | None = None) -> None:
    """Write the model's two files, which are named after its kind unless `name` is given."""
    weights_path, card_path = model_files(Path(folder), name or model.card.kind)
    state = model.network.state_dict()
    tensors = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in state.items()}
    with atomic_path(weights_path) as scratch:
        scratch.write_bytes(save(tensors | {_TRAINED_ON: torch.tensor(model.trained_on)}))
    write_json(asdict(model.card), card_path)


def read_model(folder: Path, kind: str, name: str | None = None) -> Model:
    weights_path, card_path = model_files(folder, name or kind)
    card = _read_card(card_path, kind)
    try:
        tensors = load(weights_path.read_bytes())
        trained_on = tensors.pop(_TRAINED_ON).numpy()
        # Built without memory, so that a false size in the card costs nothing.
        with torch.device("meta"), _SkipInitialising():
            network = build_network(card)
        network.load_state_dict(tensors, assign=True)
    except (TypeError, ValueError) as error:
        raise _damaged(card_path, error) from None
    except (OSError, SafetensorError, RuntimeError, KeyError) as error:
        raise _damaged(weights_path, error) from None
    return Model(network.float().eval(), card, trained_on)


def model_files(folder: Path, kind: str) -> tuple[Path, Path]:
    return folder / f"{kind}.safetensors", folder / f"{kind}.json"


def _unpacked(archive: Path) -> Models:
    """Read at once, so that a fault names the archive, and a copy on a worker needs no files."""
    folder = Path(tempfile.mkdtemp(prefix="pepcast"))
    models = Models(folder)
    weakref.finalize(models, shutil.rmtree, folder, ignore_errors=True)
    unpack(archive, folder)
    try:
        for kind in models.own_kinds:
            getattr(models, kind)
    except InputError as error:
        raise InputError(str(error).replace(str(folder), str(archive))) from None
    return models


def _is_for(model: Model, protease: Enzyme) -> bool:
    return protease.has_sites_of(enzyme(model.card.enzyme or "trypsin"))


def _holds(folder: Path, kind: str) -> bool:
    return any(path.exists() for path in model_files(folder, kind))


def _read_card(path: Path, kind: str) -> Card:
    try:
        with path.open("rb") as handle:
            content = json.loads(handle.read(_MAX_CARD_BYTES))
        if int(content["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{path}: written by a newer pepcast. Upgrade pepcast.")
        card: Any = OmegaConf.to_object(
            OmegaConf.merge(OmegaConf.structured(Card), _literal(content))
        )
        if card.kind != kind or not card.conditions:
            raise ValueError(f"it is no card of a {kind} model")
        if any(len(entry.collision_energies) not in (0, 3) for entry in card.conditions):
            raise ValueError("a condition's energies are not the lowest, the usual and the highest")
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RecursionError, OmegaConfBaseException) as e:
        raise _damaged(path, e) from None
    return replace(card, format_version=FORMAT_VERSION)


def _literal(value: Any) -> Any:
    """Keep OmegaConf from reading `${...}` in a card's text as an interpolation."""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_literal(item) for item in value]
    return value.replace("${", "$ {") if isinstance(value, str) else value


def _damaged(path: Path, error: Exception) -> InputError:
    cause = " ".join(str(error).split())[:160]
    return InputError(f"{path}: not a readable model file ({cause}). Copy or train it again.")
