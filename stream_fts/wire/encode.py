"""Ticks, forecasts and marks to messages, a batch at a time."""

import math
from collections.abc import Iterator
from datetime import datetime
from itertools import islice, repeat
from typing import Any

import msgspec

from stream_fts.jit import Records
from stream_fts.ticks import Ticks
from stream_fts.wire.decode import PlainTick, QuotedTick

_encoder = msgspec.json.Encoder()


class _PlainForecast(msgspec.Struct, gc=False):
    symbol: str
    seq: int
    ts: datetime
    price: float
    forecast: float
    lower: float
    upper: float
    p_up: float
    p_down: float
    warm: bool
    model: str


class _PlainMark(msgspec.Struct, gc=False):
    symbol: str
    seq: int
    ts: datetime
    price: float
    mark: float
    lower: float
    upper: float


def _encode(messages: Iterator[msgspec.Struct]) -> list[bytes]:
    """A buffer that fits the processor's cache, cut into lines, is twice as fast as a buffer each."""
    lines: list[bytes] = []
    while chunk := list(islice(messages, 200)):
        lines += _encoder.encode_lines(chunk).split(b"\n")[:-1]
    return lines


def encode_ticks(ticks: Ticks) -> list[bytes]:
    volumes = [volume or None for volume in ticks.volume.tolist()]
    times: Iterator[Any] = ticks.datetimes()  # msgspec writes a datetime as the text that it would read.
    if ticks.quotes is None:
        return _encode(map(PlainTick, ticks.symbols(), times, ticks.price.tolist(), volumes))
    columns = ticks.price.tolist(), *ticks.quotes.T.tolist()
    prices, *quotes = ([None if math.isnan(value) else value for value in column] for column in columns)
    return _encode(map(QuotedTick, ticks.symbols(), times, prices, volumes, *quotes))


def encode_forecasts(ticks: Ticks, records: Records, model: str) -> list[bytes]:
    """msgspec writes NaN as null, and every other float so that it reads back exactly."""
    said = (records[name].tolist() for name in ("forecast", "lower", "upper", "p_up", "p_down", "warm"))
    seen = ticks.symbols(), records["seq"].tolist(), ticks.datetimes(), ticks.price.tolist()
    return _encode(map(_PlainForecast, *seen, *said, repeat(model)))


def encode_marks(ticks: Ticks, records: Records) -> list[bytes]:
    seq, *said = (records[name].tolist() for name in ("seq", "mark", "lower", "upper"))
    return _encode(map(_PlainMark, ticks.symbols(), seq, ticks.datetimes(), ticks.price.tolist(), *said))
