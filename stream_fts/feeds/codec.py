"""Messages to ticks, and ticks and forecasts to messages, a batch at a time.

`stream_fts.messages` defines what is valid. msgspec only takes the plain, valid case faster; anything else
goes to pydantic, which accepts it or names the fault.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from itertools import accumulate, islice, repeat
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from pydantic import ValidationError

from stream_fts.feeds.shapes import reshape
from stream_fts.jit import Records
from stream_fts.limits import MAX_MAGNITUDE, MAX_MESSAGE_BYTES, MAX_NESTING
from stream_fts.messages import Tick
from stream_fts.ticks import Ticks, check_symbol, to_micros

REASONS = ("tombstone", "too_large", "not_json", "too_deep", "invalid")
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|([][{}])')


class Rejection(NamedTuple):
    reason: str
    detail: str


@dataclass(frozen=True)
class Decoded:
    """`origins` gives each tick's message. `rejected` and `passed` are by message too."""

    ticks: Ticks
    origins: Sequence[int]
    rejected: list[tuple[int, Rejection]] = field(default_factory=list)
    passed: list[tuple[int, str]] = field(default_factory=list)


class _PlainTick(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    symbol: str
    ts: str | int | float
    price: Annotated[float, msgspec.Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
    volume: Annotated[float, msgspec.Meta(ge=0, le=MAX_MAGNITUDE)] | None = None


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


_decode_plain = msgspec.json.Decoder(_PlainTick).decode
_encoder = msgspec.json.Encoder()


class Decoder:
    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone

    def decode(self, messages: Sequence[bytes | None]) -> Decoded:
        try:
            if max(map(len, messages), default=0) <= MAX_MESSAGE_BYTES:  # type: ignore[arg-type]
                return Decoded(self._columns(list(map(_decode_plain, messages))), range(len(messages)))  # type: ignore[arg-type]
        except (TypeError, ValueError, msgspec.DecodeError):
            pass
        return self._decode_each(messages)

    def _decode_each(self, messages: Sequence[bytes | None]) -> Decoded:
        ticks, origins, rejected, passed = [], [], [], []
        for index, message in enumerate(messages):
            if plain := self._plain(message):
                ticks.append(plain)
                origins.append(index)
            elif isinstance(outcome := self.validate(message), Rejection):
                rejected.append((index, outcome))
            elif isinstance(outcome, str):
                passed.append((index, outcome))
            else:
                ticks += [_PlainTick(tick.symbol, tick.ts.isoformat(), tick.price, tick.volume) for tick in outcome]
                origins += [index] * len(outcome)
        return Decoded(self._columns(ticks), origins, rejected, passed)

    def _plain(self, message: bytes | None) -> _PlainTick | None:
        if message is None or len(message) > MAX_MESSAGE_BYTES:
            return None
        try:
            tick = _decode_plain(message)
            check_symbol(tick.symbol)
            to_micros(tick.ts, self._zone)
        except (ValueError, msgspec.DecodeError):
            return None
        return tick

    def _columns(self, ticks: list[_PlainTick]) -> Ticks:
        symbols, stamps, count = [tick.symbol for tick in ticks], [tick.ts for tick in ticks], len(ticks)
        codes = {check_symbol(symbol): code for code, symbol in enumerate(dict.fromkeys(symbols))}
        micros = {stamp: to_micros(stamp, self._zone) for stamp in set(stamps)}
        return Ticks(
            list(codes),
            np.fromiter(map(codes.__getitem__, symbols), np.int64, count),
            np.fromiter(map(micros.__getitem__, stamps), np.int64, count),
            np.array([tick.price for tick in ticks], np.float64),
            np.array([tick.volume or 0.0 for tick in ticks], np.float64),
        )

    def validate(self, message: bytes | None) -> list[Tick] | str | Rejection:
        """The message's ticks, or why it is passed over, or why it is rejected."""
        if message is None:
            return Rejection("tombstone", "the record has no value")
        if len(message) > MAX_MESSAGE_BYTES:
            return Rejection("too_large", f"{len(message):,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}")
        try:
            text = message.decode(json.detect_encoding(message), "surrogatepass")
            if _is_too_deep(text):
                return Rejection("too_deep", f"nested over {MAX_NESTING} levels")
            value = json.loads(text)
        except ValueError as error:
            return Rejection("not_json", str(error)[:200])
        shaped = reshape(value) if isinstance(value, dict) else [value]
        if isinstance(shaped, str):
            return shaped
        try:
            return [Tick.model_validate(tick, context={"zone": self._zone}) for tick in shaped]
        except ValidationError as error:
            faults = (f"{'.'.join(map(str, e['loc'])) or 'message'}: {e['msg'][:100]}" for e in error.errors())
            return Rejection("invalid", "; ".join(faults))


def _is_too_deep(text: str) -> bool:
    """Measured before parsing, since the depth at which the parser gives up differs between Python versions."""
    if text.count("[") + text.count("{") <= MAX_NESTING:
        return False
    steps = (1 if bracket in "[{" else -1 for bracket in _STRING_OR_BRACKET.findall(text) if bracket)
    return any(depth > MAX_NESTING for depth in accumulate(steps))


def _encode(messages: Iterator[msgspec.Struct]) -> list[bytes]:
    """A buffer that fits the processor's cache, cut into lines, is twice as fast as a buffer each."""
    lines: list[bytes] = []
    while chunk := list(islice(messages, 200)):
        lines += _encoder.encode_lines(chunk).split(b"\n")[:-1]
    return lines


def encode_ticks(ticks: Ticks) -> list[bytes]:
    volumes = [volume or None for volume in ticks.volume.tolist()]
    times: Iterator[Any] = ticks.datetimes()  # msgspec writes a datetime as the text that it would read.
    return _encode(map(_PlainTick, ticks.symbols(), times, ticks.price.tolist(), volumes))


def encode_forecasts(ticks: Ticks, records: Records, model: str) -> list[bytes]:
    """msgspec writes NaN as null, and every other float so that it reads back exactly."""
    said = (records[name].tolist() for name in ("forecast", "lower", "upper", "p_up", "p_down", "warm"))
    seen = ticks.symbols(), records["seq"].tolist(), ticks.datetimes(), ticks.price.tolist()
    return _encode(map(_PlainForecast, *seen, *said, repeat(model)))
