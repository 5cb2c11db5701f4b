"""Muon for the hidden weight matrices and AdamW for the rest, as one optimizer.

torch.optim.Muon takes matrices alone, and always computes in bfloat16, which many CPUs emulate.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from pepcast.models.layers import ExactLinear
from pepcast.predict.engine import has_bfloat16

_MOMENTUM = 0.95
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
        super().__init__(groups, lr=learning_rate, betas=(0.9, 0.98), foreach=True)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"] if group["muon"] else ():
                    if parameter.grad is not None:
                        self._muon_step(parameter, parameter.grad, group)
                        # AdamW passes over a parameter that has no gradient.
                        parameter.grad = None
        super().step()
        return loss

    def _muon_step(self, parameter: Tensor, gradient: Tensor, group: dict[str, Any]) -> None:
        state = self.state[parameter]
        if not state:
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(parameter))
        state["momentum"].lerp_(gradient, 1 - _MOMENTUM)
        direction = orthogonalise(gradient.lerp(state["momentum"], _MOMENTUM))
        parameter.mul_(1 - group["lr"] * group["weight_decay"])
        # This factor gives the step the size of AdamW's, so that both share a learning rate.
        parameter.add_(direction, alpha=-group["lr"] * 0.2 * max(parameter.shape) ** 0.5)


def orthogonalise(matrix: Tensor) -> Tensor:
    """Bring every singular value near 1, by Newton-Schulz steps (Jordan et al., 2024)."""
    is_tall = matrix.shape[0] > matrix.shape[1]
    wide = (matrix.T if is_tall else matrix) / matrix.norm().clamp(min=1e-12)
    if has_bfloat16(matrix.device):
        wide = wide.bfloat16()
    for _ in range(5):
        gram = wide @ wide.T
        polynomial = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        wide = torch.addmm(wide, polynomial, wide, beta=3.4445)
    return wide.T if is_tall else wide
