"""The fragment model's loss: the spectral angle, over the ions that could have been seen."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from pepcast.models.batches import Batch
from pepcast.models.ions import PLAIN_COLUMNS
from pepcast.train.tasks import Task


class FragmentTask(Task):
    def losses(self, batch: Batch) -> Tensor:
        predicted, observed = self.network(batch), batch["observed"].float()
        plain = spectral_angle_loss(
            predicted[..., :PLAIN_COLUMNS], observed[..., :PLAIN_COLUMNS], batch["floor"]
        )
        everything = spectral_angle_loss(predicted, observed, batch["floor"])
        return batch["weight"] * (0.75 * plain + 0.25 * everything)


def spectral_angle_loss(predicted: Tensor, observed: Tensor, floor: Tensor) -> Tensor:
    """The angle between two (batch, length, ions) spectra, as a share of a right angle.

    A negative `observed` marks an ion that could not have been seen. A zero says only that the
    ion was small, so a prediction up to the (batch,) `floor` costs nothing there.
    """
    observed = observed.flatten(1)
    predicted = F.normalize(predicted.flatten(1) * (observed >= 0), dim=1)
    observed = observed.clamp(min=0)
    on_scale = predicted.detach() * observed.norm(dim=1, keepdim=True)
    target = torch.where(observed > 0, observed, torch.minimum(on_scale, floor[:, None]))
    cosine = (predicted * F.normalize(target, dim=1)).sum(dim=1)
    return torch.acos(cosine.clamp(max=1 - 1e-5)) * (2 / math.pi)
