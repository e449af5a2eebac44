"""A set of channels to bytes: each goes to the coder that takes fewer bits for it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.arrays import Channels, Flags, Floats, Ints, starts_of, u64
from gdpc_stream.codec.encode.effort import Budget
from gdpc_stream.codec.encode.predict.candidates import find_candidates
from gdpc_stream.codec.encode.predict.differences import LANE_BITS, best_order, differenced
from gdpc_stream.codec.encode.predict.levels import LARGEST_INTEGER, Arranged
from gdpc_stream.codec.encode.predict.stream import CodedLanes, encode_lanes
from gdpc_stream.codec.encode.predict.terms import fit_terms
from gdpc_stream.codec.format2.adaptive.changes import encode_changes
from gdpc_stream.codec.format2.adaptive.fields import encode_fields
from gdpc_stream.codec.format2.adaptive.planner import estimate_changes_bits
from gdpc_stream.codec.format2.channels import OffsetsOf, no_offsets
from gdpc_stream.codec.varints import blocks, varints

_RARE_CHANGES = 0.3  # under this share of the rows, a channel is not tried in the lanes
_WORTH_A_TRY = 0.1  # unless those just under it hold this share of all changes: then both ways are coded
_CHANGE_PENALTY = 1.0  # bits that the adaptive coder must save on a change, where every row has one: it is far slower
_REFERENCE_WORTH = 0.1  # the share of its cost alone that a channel's first reference is taken to save
_WORTH_A_CHANGE = 0.003  # the share of all bits that must be saved to code the lanes again
_BUSY = 0.6  # the share of rows with a change, from which the lanes nearly always win
_SCREENED = 24  # channels that are sampled to see whether they do
_FAR_WORSE = 1.05  # times their bits in the lanes
_LANES_BITS = 300  # about what the lanes' header and states cost, however few channels they take


@kernel
def _survey(channels: Channels, changes: Ints, largest: Ints) -> None:
    for channel in range(len(channels.starts)):
        row = channels.integers[channels.starts[channel] : channels.starts[channel] + channels.lengths[channel]]
        count = 0
        bits = row[0] ^ (row[0] >> 63) if len(row) else 0
        for t in range(1, len(row)):
            count += row[u64(t)] != row[u64(t - 1)]
            bits |= row[u64(t)] ^ (row[u64(t)] >> 63)
        changes[channel] = count
        largest[channel] = bits


@dataclass(frozen=True)
class ChannelSet:
    """Channels with what the choice of their coders goes by."""

    channels: Channels
    changes: Ints
    orders: Ints  # of the differences that the adaptive coder is to take
    fits_lanes: Flags

    @classmethod
    def of(cls, channels: Channels) -> "ChannelSet":
        changes, largest = np.empty((2, len(channels.starts)), np.int64)
        _survey(channels, changes, largest)
        frequent = changes > _RARE_CHANGES * channels.lengths
        orders = np.zeros_like(changes)
        for channel in (frequent & (largest >> LANE_BITS > 0)).nonzero()[0].tolist():
            orders[channel] = best_order(channels(channel))
        return cls(channels, changes, orders, (largest < LARGEST_INTEGER) & (orders == 0))

    @property
    def may_be_laned(self) -> Flags:
        return self.changing(_RARE_CHANGES)

    def changing(self, share: float) -> Flags:
        """Those that fit the lanes, and change in more than this share of their rows."""
        return self.fits_lanes & (self.changes > share * self.channels.lengths)

    @classmethod
    def of_rows(cls, rows: Ints) -> "ChannelSet":
        count, length = rows.shape
        return cls.of(Channels(rows.reshape(-1), np.arange(count) * length, np.full(count, length)))

    def take(self, numbers: Ints) -> "ChannelSet":
        return ChannelSet(
            self.channels.take(numbers), self.changes[numbers], self.orders[numbers], self.fits_lanes[numbers]
        )

    def differenced(self) -> Channels:
        """As the adaptive coder takes them."""
        if not self.orders.any():
            return self.channels
        runs = [differenced(self.channels(index), order) for index, order in enumerate(self.orders.tolist())]
        return Channels.end_to_end(np.concatenate(runs), starts_of(self.channels.lengths))

    def adaptive_bits(self, numbers: Ints) -> Floats:
        some = self.take(numbers)
        shares = some.changes / np.maximum(some.channels.lengths, 1)
        levels = some.differenced()
        bits = estimate_changes_bits(levels, ChannelSet.of(levels).changes if some.orders.any() else some.changes)
        return np.asarray(bits + np.minimum(_CHANGE_PENALTY * shares * some.changes, bits))


@dataclass(frozen=True)
class CodedChannels:
    data: bytes
    bits: Floats  # about those of each channel


class _Prediction(NamedTuple):
    offsets_of: OffsetsOf
    lagged: bool


def _through_lanes(given: ChannelSet, laned: Ints, how: _Prediction, budget: Budget) -> CodedLanes:
    layout = budget.layout(int(given.channels.lengths[laned[0]]), len(laned))
    arranged = Arranged.of(given.channels, laned, how.offsets_of(laned, layout), layout)
    terms = fit_terms(arranged, find_candidates(arranged, np.arange(len(laned)), budget, how.lagged), budget)
    return encode_lanes(arranged, terms, budget)


def _worth_keeping(given: ChannelSet, laned: Ints, lanes: CodedLanes) -> Flags:
    """Which channels should stay in the lanes."""
    bits = lanes.bits
    terms = lanes.terms
    # Where a sample of the busy ones all do far worse on their own, the others need no estimate.
    doubtful = given.changes[laned] < _BUSY * given.channels.lengths[laned]
    doubtful[:: len(laned) // _SCREENED + 1] = True
    if not doubtful.all() and (given.adaptive_bits(laned[doubtful]) > _FAR_WORSE * bits[doubtful]).all():
        return np.ones(len(laned), np.bool_)
    alone = given.adaptive_bits(laned)
    savings = alone - bits
    if savings.clip(0).sum() < _LANES_BITS:
        return np.zeros(len(laned), np.bool_)
    referring = terms.references_start < terms.stop
    savings += _REFERENCE_WORTH * np.bincount(
        terms.sources[terms.references_start[referring]], alone[referring], len(bits)
    )
    return np.asarray((savings > 0) | (-savings.clip(max=0).sum() < _WORTH_A_CHANGE * bits.sum()))


def encode_channels(
    given: ChannelSet, budget: Budget, offsets_of: OffsetsOf = no_offsets, lagged: bool = True
) -> CodedChannels:
    """Unless `lagged`, no channel is predicted from another's past or future."""
    coded = _encode(given, given.may_be_laned, budget, _Prediction(offsets_of, lagged))
    wider = given.changing(_RARE_CHANGES / 2)
    if budget.thorough and given.changes[wider & ~given.may_be_laned].sum() > _WORTH_A_TRY * given.changes.sum():
        other = _encode(given, wider, budget, _Prediction(offsets_of, lagged))
        return min(coded, other, key=lambda result: len(result.data))
    return coded


def _encode(given: ChannelSet, candidates: Flags, budget: Budget, how: _Prediction) -> CodedChannels:
    """The `candidates` are tried in the lanes."""
    lengths = given.channels.lengths
    in_lanes = candidates & (lengths == lengths[0]).all()
    if given.changes[in_lanes].sum() < _LANES_BITS / 4:
        in_lanes[:] = False
    laned = in_lanes.nonzero()[0]
    lanes = _through_lanes(given, laned, how, budget) if len(laned) else None
    if lanes and budget.thorough and not (kept := _worth_keeping(given, laned, lanes)).all():
        in_lanes[laned] = kept
        laned = laned[kept]
        lanes = _through_lanes(given, laned, how, budget) if len(laned) else None

    bits = np.zeros(len(lengths))
    adaptive = (~in_lanes).nonzero()[0]
    changes = b""
    if len(adaptive):
        changes, bits[adaptive] = encode_changes(given.take(adaptive).differenced(), fast=not budget.thorough)
    orders = bytes(given.orders[adaptive].tolist()).rstrip(b"\0")
    if lanes is None:
        return CodedChannels(varints(0) + blocks(orders, changes), bits)
    bits[laned] = lanes.bits
    header = encode_fields([in_lanes, *lanes.fields], fast=not budget.thorough)
    return CodedChannels(varints(lanes.lanes) + blocks(header, orders, changes) + lanes.stream, bits)
