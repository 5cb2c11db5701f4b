"""The kinds of model, and the sizes of their networks."""

from dataclasses import dataclass, fields

from pepcast.conf.checks import require

_MAX_DEPTH = 16


@dataclass
class CleavageSizes:
    filters: int
    kernel: int
    dilations: list[int]
    lstm: int
    dense: int
    dropout: float

    def __post_init__(self) -> None:
        sizes = (self.filters, self.kernel, self.lstm, self.dense, *self.dilations)
        _check(sizes, len(self.dilations), self.dropout)


@dataclass
class SequenceSizes:
    filters: int
    kernel: int
    convolutions: int
    lstm: int
    lstm_layers: int
    lstm_branches: int
    attention: int
    dense: int
    dropout: float

    def __post_init__(self) -> None:
        depths = (self.convolutions, self.lstm_layers, self.lstm_branches)
        sizes = (self.filters, self.kernel, self.lstm, self.attention, self.dense, *depths)
        _check(sizes, max(depths), self.dropout)


@dataclass
class PrecursorSizes:
    filters: int
    charge_filters: int
    kernel: int
    convolutions: int
    dense: int
    dropout: float

    def __post_init__(self) -> None:
        sizes = (self.filters, self.charge_filters, self.kernel, self.convolutions, self.dense)
        _check(sizes, self.convolutions, self.dropout)


@dataclass
class ModelSettings:
    cleavage: CleavageSizes
    rt: SequenceSizes
    fragment: SequenceSizes
    mobility: SequenceSizes
    precursor: PrecursorSizes


KINDS = tuple(field.name for field in fields(ModelSettings))


def _check(sizes: tuple[int, ...], depth: int, dropout: float) -> None:
    require(min(sizes) >= 1, "the sizes of a model must be at least 1")
    require(depth <= _MAX_DEPTH, f"a model may have at most {_MAX_DEPTH} layers of a kind")
    require(0 <= dropout < 1, "the dropout of a model must be from 0 to under 1")
