"""Train and run each network briefly on a device, beside the CPU in float32."""

import time
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray

from pepcast.conf.model import KINDS
from pepcast.conf.schema import Settings
from pepcast.data import ragged
from pepcast.data.chemistry.masses import AMINO_ACIDS
from pepcast.data.chemistry.peptides import Peptides
from pepcast.models.batches import Examples
from pepcast.models.encoding import WINDOW
from pepcast.models.store import Model, build_network, load_models
from pepcast.predict.device import CPU
from pepcast.predict.engine import Engine
from pepcast.train.kinds import LABELS
from pepcast.train.labelled import Labelled
from pepcast.train.loop.fit import fit, training_precision
from pepcast.train.tasks import Schedule

# Well above what rounding to bfloat16's 8 bits gives, and well below what a faulty kernel does.
MOST_DEVIATION = 0.1
_EXAMPLES, _BATCH_SIZE, _EPOCHS = 128, 64, 2
# The rates are those of this network, in steps and batches of the usual size.
_TIMED = "rt"
_TIMED_STEPS, _TIMED_BATCHES = 6, 4


@dataclass(frozen=True)
class Trial:
    training_precision: str
    # Each network's largest relative departure from the CPU's losses or predictions.
    deviations: dict[str, float]
    trained_a_second: float
    predicted_a_second: float

    @property
    def disagreeing(self) -> list[str]:
        # Written so that NaN disagrees.
        return [kind for kind, value in self.deviations.items() if not value <= MOST_DEVIATION]


def try_device(device: torch.device, settings: Settings) -> Trial:
    """Use the precisions and sizes of the settings. Raises whatever the device raises."""
    own = _on(device, settings, settings.trainer.precision, settings.predict.precision)
    exact = _on(CPU, settings, "32", "float32")
    models, deviations = load_models(), {}
    for kind in KINDS:
        data, model = _simulated(kind), getattr(models, kind)
        losses = _fitted(data, own) / _fitted(data, exact) - 1
        found, expected = (_predicted(model, data, each) for each in (own, exact))
        error = np.sqrt(np.mean((found - expected) ** 2)) / expected.std()
        deviations[kind] = float(np.max([error, *np.abs(losses)]))
    precision = training_precision(own.trainer, device)
    return Trial(precision, deviations, _training_rate(own), _prediction_rate(models.rt, own))


def _on(device: torch.device, settings: Settings, training: str, prediction: str) -> Settings:
    trainer = replace(
        settings.trainer, accelerator=device.type, devices=1, num_nodes=1, precision=training
    )
    predict = replace(settings.predict, device=str(device), precision=prediction)
    return replace(settings, trainer=trainer, predict=predict)


def _fitted(
    data: Labelled, settings: Settings, examples: int = _EXAMPLES, batch_size: int = _BATCH_SIZE
) -> NDArray:
    """Train a new network, and return the loss of each epoch."""
    card = data.new_card(settings)
    # Devices draw different random numbers.
    card = replace(card, architecture=card.architecture | {"dropout": 0.0})
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = build_network(card)
    wanted = settings.train
    schedule = Schedule(
        epochs=_EPOCHS,
        batch_size=batch_size,
        learning_rate=wanted.learning_rate,
        weight_decay=wanted.weight_decay,
        muon=wanted.optimizer == "muon",
        seed=0,
        patience=None,
    )
    task, repeated = data.task(network, schedule), _repeated(data.examples(card), examples)
    index = torch.device(settings.predict.device).index
    return fit(task, repeated, None, settings.trainer, None, gpu=index)["train_loss"].to_numpy()


def _predicted(model: Model, data: Labelled, settings: Settings) -> NDArray[np.float32]:
    examples = data.examples(model.card)
    outputs: dict[int, NDArray] = {}

    def store(rows: NDArray, output: NDArray) -> None:
        outputs.update(zip(rows.tolist(), output, strict=True))

    Engine.prepare(model.network, settings.predict).run(examples.lengths, examples.batch, store)
    return np.array([outputs[row] for row in range(len(examples))])


def _training_rate(settings: Settings) -> float:
    batch_size = settings.train.batch_size
    # The first fit compiles the kernels.
    for examples in (batch_size, batch_size * _TIMED_STEPS):
        start = time.perf_counter()
        _fitted(_simulated(_TIMED), settings, examples, batch_size)
    return examples * _EPOCHS / (time.perf_counter() - start)


def _prediction_rate(model: Model, settings: Settings) -> float:
    engine = Engine.prepare(model.network, settings.predict)
    count = max(engine.batch_residues // WINDOW, 1) * _TIMED_BATCHES * torch.get_num_threads()
    examples = _repeated(_simulated(_TIMED).examples(model.card), min(count, 200_000))
    for _ in range(2):
        start = time.perf_counter()
        engine.outputs(examples, len(model.card.conditions))
    return len(examples) / (time.perf_counter() - start)


def _repeated(examples: Examples, count: int) -> Examples:
    return examples.take(np.arange(count) % len(examples))


@cache
def _simulated(kind: str) -> Labelled:
    random = np.random.default_rng(0)
    letters = random.choice(np.frombuffer(AMINO_ACIDS.encode(), np.uint8), (_EXAMPLES, WINDOW))
    offsets = ragged.offsets_from_lengths(np.full(_EXAMPLES, WINDOW))
    return LABELS[kind].simulated(Peptides.unmodified(letters.ravel(), offsets))
