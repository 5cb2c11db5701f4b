"""Muon for the hidden weight matrices and AdamW for the rest, as one optimizer.

torch.optim.Muon takes matrices alone, and always computes in bfloat16, which many CPUs emulate.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from pepcast.models.layers import ExactLinear
from pepcast.predict.device import has_bfloat16

# The momentum, and the polynomial that is iterated, are those of Jordan et al., 2024.
_MOMENTUM = 0.95
_NEWTON_SCHULZ, _NEWTON_SCHULZ_STEPS = (3.4445, -4.775, 2.0315), 5
# The usual RMS of AdamW's steps. Muon's are scaled to it, so that both share a learning rate.
_ADAMW_STEP_SIZE = 0.2
# A matrix with fewer rows or columns is left to AdamW.
_NARROWEST = 16


class MuonAdamW(torch.optim.AdamW):
    def __init__(
        self, network: nn.Module, learning_rate: float, weight_decay: float, *, muon: bool
    ) -> None:
        hidden: list[Tensor] = []
        others: list[Tensor] = []
        for module in network.modules():
            for parameter in module.parameters(recurse=False):
                is_matrix = parameter.ndim == 2 and min(parameter.shape) >= _NARROWEST
                is_hidden = is_matrix and not isinstance(module, nn.Embedding | ExactLinear)
                (hidden if is_hidden else others).append(parameter)
        groups = [
            {"params": hidden, "weight_decay": weight_decay, "muon": muon},
            {"params": others, "weight_decay": 0.0, "muon": False},
        ]
        super().__init__(groups, lr=learning_rate, betas=(0.9, 0.98), fused=True)
        # Fused AdamW offers to undo float16's loss scaling itself, too late for Muon and clipping.
        self._step_supports_amp_scaling = False

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        with torch.no_grad():
            for group in self.param_groups:
                if group["muon"]:
                    self._muon_step(group)
        super().step()
        return loss

    def _muon_step(self, group: dict[str, Any]) -> None:
        """Matrices of one shape are stacked, so that a step costs a few kernels, not hundreds."""
        parameters = [parameter for parameter in group["params"] if parameter.grad is not None]
        if not parameters:
            return
        for parameter in parameters:
            if not self.state[parameter]:
                momentum = torch.zeros_like(parameter)
                self.state[parameter].update(step=torch.zeros(()), momentum=momentum)
        gradients = [parameter.grad for parameter in parameters]
        momenta = [self.state[parameter]["momentum"] for parameter in parameters]
        torch._foreach_lerp_(momenta, gradients, 1 - _MOMENTUM)
        # Nesterov's look ahead.
        torch._foreach_lerp_(gradients, momenta, _MOMENTUM)
        torch._foreach_mul_(parameters, 1 - group["lr"] * group["weight_decay"])
        by_shape: defaultdict[torch.Size, list[Any]] = defaultdict(list)
        for parameter in parameters:
            by_shape[parameter.shape].append(parameter)
        for shape, alike in by_shape.items():
            directions = orthogonalise(torch.stack([parameter.grad for parameter in alike]))
            size = group["lr"] * _ADAMW_STEP_SIZE * max(shape) ** 0.5
            torch._foreach_add_(alike, directions.unbind(), alpha=-size)
        # AdamW passes over a parameter that has no gradient.
        for parameter in parameters:
            parameter.grad = None


def orthogonalise(matrices: Tensor) -> Tensor:
    """Bring every singular value of (count, rows, columns) matrices near 1."""
    is_tall = matrices.shape[1] > matrices.shape[2]
    scaled = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp(min=1e-12)
    precision = torch.bfloat16 if has_bfloat16(matrices.device) else matrices.dtype
    wide = (scaled.mT if is_tall else scaled).to(precision).contiguous()
    linear, cubic, quintic = _NEWTON_SCHULZ
    for _ in range(_NEWTON_SCHULZ_STEPS):
        gram = wide @ wide.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=cubic, alpha=quintic)
        wide = torch.baddbmm(wide, polynomial, wide, beta=linear)
    return (wide.mT if is_tall else wide).to(matrices.dtype).contiguous()
