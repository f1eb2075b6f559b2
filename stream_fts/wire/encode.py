"""Ticks and forecasts to messages, a batch at a time."""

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


def _encode(messages: Iterator[msgspec.Struct]) -> list[bytes]:
    """A buffer that fits the processor's cache, cut into lines, is twice as fast as a buffer each."""
    lines: list[bytes] = []
    while chunk := list(islice(messages, 200)):
        lines += _encoder.encode_lines(chunk).split(b"\n")[:-1]
    return lines


def encode_ticks(ticks: Ticks) -> list[bytes]:
    volumes = [volume or None for volume in ticks.volume.tolist()]
    times: Iterator[Any] = ticks.datetimes()  # msgspec writes a datetime as the text that it would read.
    trades = ticks.symbols(), times, ticks.price.tolist(), volumes
    if ticks.quotes is None:
        return _encode(map(PlainTick, *trades))
    quotes = ([None if math.isnan(value) else value for value in column] for column in ticks.quotes.T.tolist())
    return _encode(map(QuotedTick, *trades, *quotes))


def encode_forecasts(ticks: Ticks, records: Records, model: str) -> list[bytes]:
    """msgspec writes NaN as null, and every other float so that it reads back exactly."""
    said = (records[name].tolist() for name in ("forecast", "lower", "upper", "p_up", "p_down", "warm"))
    seen = ticks.symbols(), records["seq"].tolist(), ticks.datetimes(), ticks.price.tolist()
    return _encode(map(_PlainForecast, *seen, *said, repeat(model)))
