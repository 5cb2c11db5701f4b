"""The precursor network: small enough to run on every peptide of a proteome first."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pepcast.conf.model import PrecursorSizes
from pepcast.models.batches import Batch
from pepcast.models.card import Card
from pepcast.models.embedding import EMBEDDINGS
from pepcast.models.encoding import LETTERS, MAX_CHARGE
from pepcast.models.layers import ConvolutionStack, ExactLinear

# Sums over residues are divided by this, which brings them near their means.
_SUM_SCALE = 8


class PrecursorNetwork(nn.Module):
    """Peptides to (batch, MAX_CHARGE + 1) logits: of each charge's share, then of detection.

    The two share no weight, so tuning on labels of one leaves the other as it was. Detectability
    reads the letters alone, as its labels are of unmodified peptides.
    """

    def __init__(self, card: Card) -> None:
        super().__init__()
        sizes = PrecursorSizes(**card.architecture)
        embedding = EMBEDDINGS[card.encoding](sizes.charge_filters)
        self.charge = _Branch(embedding, sizes.charge_filters, MAX_CHARGE, sizes)
        letters = nn.Embedding(LETTERS, sizes.filters)
        nn.init.normal_(letters.weight, std=0.3)
        self.detectability = _Branch(letters, sizes.filters, 1, sizes)
        # For each condition: how sharply its shares fall off, its lean towards higher charges,
        # and the shift of its detection logit.
        self.setups = nn.Parameter(torch.zeros(len(card.conditions), 3))

    def embed_letters(self, letters: Tensor) -> Tensor:
        return self.detectability.embedding(letters)

    def forward(self, batch: Batch) -> Tensor:
        gain, lean, shift = F.embedding(batch["condition"], self.setups).chunk(3, dim=1)
        steps = torch.arange(MAX_CHARGE, device=gain.device)
        charges = self.charge(batch) * (1 + gain) + lean * steps
        detection = self.detectability(batch["letters"][batch["tokens"]])
        return torch.cat([charges, detection + shift], dim=1)


class _Branch(nn.Module):
    """Convolutions, then dense layers on the residues' mean, their sum and both ends."""

    def __init__(
        self, embedding: nn.Module, width: int, outputs: int, sizes: PrecursorSizes
    ) -> None:
        super().__init__()
        self.embedding = embedding
        self.convolutions = ConvolutionStack(width, sizes.kernel, sizes.convolutions)
        self.dense = nn.Sequential(
            nn.Dropout(sizes.dropout),
            nn.Linear(4 * width, sizes.dense),
            nn.SiLU(),
            nn.Linear(sizes.dense, sizes.dense),
            nn.SiLU(),
        )
        self.output = ExactLinear(sizes.dense, outputs)

    def forward(self, residues: Batch | Tensor) -> Tensor:
        sequence = self.convolutions(self.embedding(residues))
        mean = sequence.mean(dim=1)
        total = mean * (sequence.shape[1] / _SUM_SCALE)
        pooled = torch.cat([mean, total, sequence[:, 0], sequence[:, -1]], dim=1)
        return self.output(self.dense(pooled))
