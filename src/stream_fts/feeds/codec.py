"""Messages to ticks, and ticks and forecasts to messages, a batch at a time.

`stream_fts.messages` defines what is valid. msgspec only takes the plain, valid case faster; anything else
goes to pydantic, which accepts it or names the fault.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import repeat
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from pydantic import ValidationError

from stream_fts.feeds.shapes import reshape
from stream_fts.jit import Ints, Records
from stream_fts.limits import MAX_MAGNITUDE, MAX_MESSAGE_BYTES, MAX_NESTING
from stream_fts.messages import Tick
from stream_fts.ticks import Ticks, check_symbol, to_datetime, to_micros

REASONS = ("tombstone", "too_large", "not_json", "too_deep", "invalid")


class Rejection(NamedTuple):
    reason: str
    detail: str


@dataclass(frozen=True)
class Decoded:
    """`origins` gives each tick's message. `rejected` and `passed` are by message too."""

    ticks: Ticks
    origins: list[int]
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
    ts: msgspec.Raw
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
        codes_by_name: dict[str, int] = {}
        codes, times, prices, volumes, origins = [], [], [], [], []
        rejected, passed = [], []
        last_ts: object = None
        micros = 0
        for index, message in enumerate(messages):
            try:
                if message is None or len(message) > MAX_MESSAGE_BYTES:
                    raise ValueError
                plain = _decode_plain(message)
                if plain.ts != last_ts or type(last_ts) is not str:
                    micros, last_ts = to_micros(plain.ts, self._zone), plain.ts
                code = codes_by_name.get(plain.symbol)
                if code is None:
                    code = codes_by_name.setdefault(check_symbol(plain.symbol), len(codes_by_name))
            except (ValueError, msgspec.DecodeError):
                outcome = self.validate(message)
                if isinstance(outcome, Rejection):
                    rejected.append((index, outcome))
                elif isinstance(outcome, str):
                    passed.append((index, outcome))
                else:
                    for tick in outcome:
                        codes.append(codes_by_name.setdefault(tick.symbol, len(codes_by_name)))
                        times.append(to_micros(tick.ts, self._zone))
                        prices.append(tick.price)
                        volumes.append(tick.volume or 0.0)
                        origins.append(index)
            else:
                codes.append(code)
                times.append(micros)
                prices.append(plain.price)
                volumes.append(plain.volume or 0.0)
                origins.append(index)
        columns = np.array(codes, np.int64), np.array(times, np.int64), np.array(prices), np.array(volumes)
        return Decoded(Ticks(list(codes_by_name), *columns), origins, rejected, passed)

    def validate(self, message: bytes | None) -> list[Tick] | str | Rejection:
        """The message's ticks, or why it is passed over, or why it is rejected."""
        if message is None:
            return Rejection("tombstone", "the record has no value")
        if len(message) > MAX_MESSAGE_BYTES:
            return Rejection("too_large", f"{len(message):,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}")
        too_deep = Rejection("too_deep", f"nested over {MAX_NESTING} levels")
        try:
            value = json.loads(message)
        except RecursionError:
            return too_deep
        except ValueError as error:
            return Rejection("not_json", str(error)[:200])
        if _is_deeper(value, MAX_NESTING):
            return too_deep
        shaped = reshape(value) if isinstance(value, dict) else [value]
        if isinstance(shaped, str):
            return shaped
        try:
            return [Tick.model_validate(tick, context={"zone": self._zone}) for tick in shaped]
        except ValidationError as error:
            faults = (
                f"{'.'.join(map(str, e['loc'])) or 'message'}: {e['msg'][:100]}" for e in error.errors()
            )
            return Rejection("invalid", "; ".join(faults))


def _is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inside = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(
        _is_deeper(item, levels - 1) for item in inside if isinstance(item, dict | list)
    )


def _times(ts: Ints) -> list[Any]:
    micros = ts.tolist()
    texts = {time: msgspec.Raw(_encoder.encode(to_datetime(time))) for time in set(micros)}
    return list(map(texts.__getitem__, micros))


def encode_ticks(ticks: Ticks) -> list[bytes]:
    volumes = [volume or None for volume in ticks.volume.tolist()]
    return list(
        map(
            _encoder.encode, map(_PlainTick, ticks.symbols(), _times(ticks.ts), ticks.price.tolist(), volumes)
        )
    )


def encode_forecasts(ticks: Ticks, records: Records, model: str) -> list[bytes]:
    """msgspec writes NaN as null, and every other float so that it reads back exactly."""
    said = (records[name].tolist() for name in ("forecast", "lower", "upper", "p_up", "p_down", "warm"))
    seen = ticks.symbols(), records["seq"].tolist(), _times(ticks.ts), ticks.price.tolist()
    return list(map(_encoder.encode, map(_PlainForecast, *seen, *said, repeat(model))))
