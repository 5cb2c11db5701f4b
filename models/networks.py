"""The networks of cleavage, retention, mobility and fragments. They know nothing of training."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pepcast.conf.model import CleavageSizes, SequenceSizes
from pepcast.models.batches import Batch
from pepcast.models.card import Card
from pepcast.models.embedding import EMBEDDINGS
from pepcast.models.encoding import ATOM_FEATURES, LETTERS, MAX_CHARGE, WINDOW
from pepcast.models.ions import COLUMNS
from pepcast.models.layers import (
    BiLstm,
    ChannelDropout,
    Convolution,
    ConvolutionStack,
    ExactLinear,
    SelfAttention,
)

# A usual tryptic peptide, by which lengths and masses are brought near 1.
_USUAL_LENGTH, _USUAL_MASS = 16, 1500.0


class CleavageNetwork(nn.Module):
    """TCN, BiLSTM and two dense layers: a window to the (batch,) logit of a missed cleavage."""

    def __init__(self, card: Card) -> None:
        super().__init__()
        _require_curves(card)
        sizes = CleavageSizes(**card.architecture)
        width = sizes.filters
        self.letter = nn.Embedding(LETTERS, width)
        nn.init.normal_(self.letter.weight, std=0.3)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                Convolution(width, sizes.kernel, dilation),
                nn.ReLU(),
                ChannelDropout(sizes.dropout),
                Convolution(width, sizes.kernel, dilation),
            )
            for dilation in sizes.dilations
        )
        self.lstm = BiLstm(width, sizes.lstm, 1)
        self.dense = nn.Sequential(
            nn.Dropout(sizes.dropout),
            nn.Linear(WINDOW * self.lstm.width, sizes.dense),
            nn.SiLU(),
            nn.Dropout(sizes.dropout),
            nn.Linear(sizes.dense, sizes.dense),
            nn.SiLU(),
        )
        self.output = ExactLinear(sizes.dense, 1)

    def embed_letters(self, letters: Tensor) -> Tensor:
        return self.letter(letters)

    def feature_maps(self, batch: Batch) -> Tensor:
        """The BiLSTM's (batch, WINDOW, units) activations."""
        sequence = self.letter(batch["tokens"])
        for block in self.blocks:
            sequence = sequence + block(sequence)
        return self.lstm(sequence)

    def forward(self, batch: Batch) -> Tensor:
        return self.output(self.dense(self.feature_maps(batch).flatten(1))).squeeze(1)


class _PeptideNetwork(nn.Module):
    """The CNN, BiLSTMs and self-attention of the networks that read peptides."""

    def __init__(self, sizes: SequenceSizes, encoding: str) -> None:
        super().__init__()
        self.width = 2 * sizes.lstm * sizes.lstm_branches
        self.embedding = EMBEDDINGS[encoding](sizes.filters)
        self.convolutions = ConvolutionStack(sizes.filters, sizes.kernel, sizes.convolutions)
        self.lstms = nn.ModuleList(
            BiLstm(self.width if layer else sizes.filters, sizes.lstm, sizes.lstm_branches)
            for layer in range(sizes.lstm_layers)
        )
        self.attention = SelfAttention(self.width, sizes.attention)
        self.dropout = ChannelDropout(sizes.dropout)

    def embed_letters(self, letters: Tensor) -> Tensor:
        return self.embedding.table(letters, torch.zeros(len(letters), ATOM_FEATURES))

    def _lower_layers(self, batch: Batch) -> Tensor:
        sequence = self.convolutions(self.embedding(batch))
        for lstm in list(self.lstms)[:-1]:
            sequence = lstm(self.dropout(sequence))
        return sequence

    def _upper_layers(self, sequence: Tensor) -> Tensor:
        return self.attention(self.lstms[-1](self.dropout(sequence)))

    def _pooled(self, batch: Batch) -> Tensor:
        """Retention and size are roughly sums over residues, but saturate: give mean and sum."""
        sequence = self.lstms[-1](self.dropout(self._lower_layers(batch)))
        mean = self.attention.pooled(sequence)
        return torch.cat([mean, mean * (sequence.shape[1] / _USUAL_LENGTH)], dim=1)


class RetentionNetwork(_PeptideNetwork):
    """Peptides to (batch, conditions) standardised times, one for each chromatography."""

    def __init__(self, card: Card) -> None:
        sizes, conditions = SequenceSizes(**card.architecture), len(card.conditions)
        super().__init__(sizes, card.encoding)
        _require_curves(card)
        self.dense = nn.Sequential(nn.Linear(2 * self.width, sizes.dense), nn.SiLU())
        # A condition is a small departure from a common time, so that a modification which
        # only one data set holds still shifts the others.
        self.output = ExactLinear(sizes.dense, 1)
        self.departure = ExactLinear(sizes.dense, conditions)
        nn.init.zeros_(self.departure.weight)

    def forward(self, batch: Batch) -> Tensor:
        hidden = self.dense(self._pooled(batch))
        return self.output(hidden) + 0.25 * self.departure(hidden)


class MobilityNetwork(_PeptideNetwork):
    """Peptides to (batch, MAX_CHARGE) deviations of the cross section from its trend with m/z."""

    def __init__(self, card: Card) -> None:
        sizes, conditions = SequenceSizes(**card.architecture), len(card.conditions)
        super().__init__(sizes, card.encoding)
        if {len(line) for line in card.ccs_lines} != {3}:
            raise ValueError("it lacks the lines of its charges")
        self.dense = nn.Sequential(
            nn.Linear(2 * self.width, sizes.dense),
            nn.SiLU(),
            nn.Linear(sizes.dense, sizes.dense),
            nn.SiLU(),
        )
        self.output = ExactLinear(sizes.dense, MAX_CHARGE)
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)
        # Labs differ by an offset for each charge.
        self.offsets = nn.Parameter(torch.zeros(conditions, MAX_CHARGE))

    def forward(self, batch: Batch) -> Tensor:
        # A charge adds a step to the one below, so one that no data had follows its neighbour.
        deviation = self.output(self.dense(self._pooled(batch))).cumsum(dim=1)
        offsets = F.embedding(batch["condition"], self.offsets)
        return deviation + offsets * offset_weight(batch["mass"])[:, None]


def offset_weight(mass: Any) -> Any:
    """A lab's offset is in Å², and so a smaller share of a larger ion's cross section."""
    return (mass / _USUAL_MASS) ** -0.5


class FragmentNetwork(_PeptideNetwork):
    """Precursors to (batch, length, ions.COLUMNS) intensities, on no particular scale.

    With `owner` in the batch, precursor `i` is peptide `owner[i]`, whose charges share the
    lower layers.
    """

    def __init__(self, card: Card) -> None:
        sizes, conditions = SequenceSizes(**card.architecture), len(card.conditions)
        super().__init__(sizes, card.encoding)
        entry = self.width if sizes.lstm_layers > 1 else sizes.filters
        # Each gives a gain and a shift for every channel.
        self.charge = nn.Embedding(MAX_CHARGE, 2 * entry)
        self.condition = nn.Embedding(conditions, 2 * entry)
        self.energy = nn.Parameter(torch.zeros(2 * entry))
        nn.init.normal_(self.charge.weight, std=0.05)
        nn.init.zeros_(self.condition.weight)
        self.dense = nn.Sequential(nn.Linear(self.width, sizes.dense), nn.SiLU())
        self.output = ExactLinear(sizes.dense, COLUMNS)

    def forward(self, batch: Batch) -> Tensor:
        sequence = self._lower_layers(batch)
        if "owner" in batch:
            sequence = sequence.index_select(0, batch["owner"])
        # A charge adds a step to the one below, so rare high charges start from their neighbour.
        steps = self.charge.weight.cumsum(dim=0)
        setting = F.embedding(batch["charge"].clamp(1, MAX_CHARGE) - 1, steps)
        setting = setting + self.condition(batch["condition"])
        setting = setting + batch["energy"][:, None] * self.energy
        gain, shift = setting[:, None].to(sequence.dtype).chunk(2, dim=2)
        sequence = self._upper_layers(torch.addcmul(shift, sequence, 1 + gain))
        return F.softplus(self.output(self.dense(self.dropout(sequence))))


def _require_curves(card: Card) -> None:
    if not all(len(entry.outputs) == len(entry.values) >= 2 for entry in card.conditions):
        raise ValueError("a condition lacks its curve")
