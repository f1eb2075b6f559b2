"""Messages to ticks, a batch at a time.

`stream_fts.messages` defines what is valid. The plain, valid case is only taken faster: a large batch as columns, or
else each message by msgspec. Anything else goes to pydantic, which accepts it or names the fault.
"""

import json
import re
from collections.abc import Callable, Sequence
from datetime import UTC, tzinfo
from itertools import accumulate, chain
from operator import attrgetter
from typing import Annotated, Any, TypeAlias

import msgspec
import numpy as np
from pydantic import ValidationError

from stream_fts.codec.flat import ABSENT, Fields
from stream_fts.codec.texts import FEW, Texts
from stream_fts.codec.vendors import deduplication_tag, error_text, field_of, is_clock_event, is_quote, reshape
from stream_fts.jit import Floats, Ints
from stream_fts.limits import MAX_MAGNITUDE, MAX_MESSAGE_BYTES, MAX_NESTING
from stream_fts.messages import Clock, Quote, Tick
from stream_fts.pipeline.batch import Batch, Rejection
from stream_fts.pipeline.output import NO_ROWS
from stream_fts.ticks import CLOCK, QUOTE_FIELDS, TICK_NUMBERS, Ticks, check_symbol, feature_number, to_micros

REASONS = ("tombstone", "too_large", "not_json", "too_deep", "invalid", "vendor_error")
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|([][{}])')
Input: TypeAlias = Tick | Quote | Clock
Messages: TypeAlias = Texts | Sequence[bytes | None]
_Number = Annotated[float, msgspec.Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
_Volume = Annotated[float, msgspec.Meta(ge=0, le=MAX_MAGNITUDE)]


class QuotedTick(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A tick in our own shape, with no other field: a trade, its quote, or both."""

    symbol: str
    ts: Any
    price: _Number | None = None
    volume: _Volume | None = None
    bid: _Number | None = None
    ask: _Number | None = None
    bid_size: _Number | None = None
    ask_size: _Number | None = None


_NUMBERS = dict.fromkeys(("price", "volume", *QUOTE_FIELDS), 2)
_KINDS = {"symbol": 0, "ts": 1} | _NUMBERS | {"event": 3}
_EVENT, _FEATURE_KIND = len(_KINDS) - 1, 4
_decode_symbols = msgspec.json.Decoder(list[str]).decode
_decode_stamps = msgspec.json.Decoder(list[str | int | float]).decode
_decode_numbers = msgspec.json.Decoder(list[_Number | None]).decode
_decode_features = msgspec.json.Decoder(list[float | None]).decode
_INT, _FLOAT = np.dtype(np.int64), np.dtype(np.float64)
_quote_of, _NO_QUOTE = attrgetter(*QUOTE_FIELDS), (None, None, None, None)


class Decoder:
    """Reads ticks from messages. `zone` is that of times that state none.

    With `quotes`, which marks need, a quote or a clock is a row whose price is NaN. Without, they are passed over.
    `features` are the further fields to read.
    """

    def __init__(self, zone: tzinfo, *, quotes: bool = False, features: Sequence[str] = ()) -> None:
        self._zone, self._quotes = zone, quotes
        self._features = {f"feature_{n}": name for n, name in enumerate(features) if name not in TICK_NUMBERS}
        self._is_flat = not any("." in name for name in features)
        """A nested feature is found only in a message that has been parsed whole."""
        self._fields = Fields(_KINDS | dict.fromkeys(self._features.values(), _FEATURE_KIND), MAX_MESSAGE_BYTES)
        further = [(attribute, float | None, None) for attribute in self._features]
        self._struct: Any = msgspec.defstruct("Tick", further, bases=(QuotedTick,), rename=self._features)
        self._decode_struct: Callable[[bytes], Any] = msgspec.json.Decoder(self._struct).decode

    def decode(self, messages: Messages) -> Batch:
        return self.decode_plain(messages) or self.decode_each(_listed(messages))

    def decode_together(self, batches: Sequence[Messages]) -> list[Batch]:
        """`decode` for each. Most of its cost is the same for any small batch, so plain ones share that."""
        if len(batches) > 1:
            lists = list(map(_listed, batches))
            if whole := self.decode_plain(list(chain.from_iterable(lists))):
                return [Batch.of(part) for part in whole.ticks.split(map(len, lists))]
        return list(map(self.decode, batches))

    def decode_plain(self, messages: Messages) -> Batch | None:
        """None for a few, or unless every message is a valid tick or clock in our own shape."""
        if not isinstance(messages, Texts):
            if len(messages) <= FEW:
                return None
            messages = Texts.of([message or b"" for message in messages])
        if not (self._is_flat and (columns := self._fields.split(messages))):
            return None
        (symbols, stamps, numbers, events, *features), codes, counts = columns
        if counts[0] + counts[_EVENT] != codes.shape[1] or counts[1] < codes.shape[1]:
            return None
        clocks = np.flatnonzero(codes[_EVENT] != ABSENT) if counts[_EVENT] else NO_ROWS
        if len(clocks) and not (
            self._quotes
            and events == b'["clock"]'
            and (np.delete(codes[:, clocks], [1, _EVENT], axis=0) == ABSENT).all()
        ):
            return None
        try:
            names = list(map(check_symbol, _decode_symbols(symbols)))
            micros = np.array([to_micros(stamp, self._zone) for stamp in _decode_stamps(stamps)], np.int64)
            figures = np.array([*_decode_numbers(numbers), None], np.float64)
            signals = np.array([*_decode_features(features[0]), None], np.float64) if features else figures
        except (ValueError, msgspec.DecodeError):
            return None
        price, volume = figures[codes[2]], figures[codes[3]]
        quotes = np.ascontiguousarray(figures[codes[4:_EVENT].T]) if any(counts[4 : _EVENT + 1]) else None
        if len(set(names)) < len(names) or not self._are_rows(price, volume, quotes, clocks):
            return None
        if len(clocks):
            codes[0, clocks], names = len(names), [*names, CLOCK]
        elif quotes is not None and np.isnan(quotes).all():
            quotes = None
        own = dict(zip(self._features.values(), signals[codes[_EVENT + 1 :]], strict=True)) if features else None
        return Batch.of(Ticks(names, codes[0], micros[codes[1]], price, np.where(volume > 0, volume, 0.0), quotes, own))

    def _are_rows(self, price: Floats, volume: Floats, quotes: Floats | None, clocks: Ints) -> bool:
        """`_is_row` for columns, in which NaN is none."""
        is_row = (np.abs(price) > 0) | ((price == 0) & (volume != 0))
        if self._quotes and quotes is not None:
            is_row |= np.isnan(price) & ~np.isnan(quotes[:, :2]).any(axis=1) & ~(volume > 0)
        is_row[clocks] = True
        return bool(is_row.all() and not (volume < 0).any())

    def decode_each(self, messages: Sequence[Any]) -> Batch:
        """A message is JSON as bytes, or else its value."""
        ticks: list[QuotedTick] = []
        origins, rejected, passed_over, tags = [], [], [], {}
        for index, message in enumerate(messages):
            if self._is_flat and (plain := self._plain(message)):
                ticks.append(plain)
                origins.append(index)
            elif isinstance(outcome := self._shape(value := _parse(message)), Rejection):
                rejected.append((index, outcome))
            elif isinstance(outcome, str):
                passed_over.append((index, outcome))
            else:
                ticks += (self._as_struct(tick, value) for tick in outcome)
                origins += [index] * len(outcome)
                last = outcome[-1]
                if isinstance(last, Tick) and (
                    tag := deduplication_tag(value, (last.ts.isoformat(), last.price, last.volume))
                ):
                    tags[index] = tag
        return Batch(self._columns(ticks), origins, rejected, passed_over, tags, messages)

    def _plain(self, message: Any) -> QuotedTick | None:
        if (is_json := isinstance(message, bytes)) and len(message) > MAX_MESSAGE_BYTES:
            return None
        try:
            tick: Any = self._decode_struct(message) if is_json else msgspec.convert(message, self._struct)
            check_symbol(tick.symbol)
            tick.ts = to_micros(tick.ts, self._zone)
        except (ValueError, msgspec.DecodeError):
            return None
        return tick if self._is_row(tick) else None

    def _is_row(self, tick: QuotedTick) -> bool:
        if tick.price is not None:
            return not tick.price == tick.volume == 0
        return self._quotes and None not in (tick.bid, tick.ask) and not tick.volume

    def validate(self, message: bytes | None) -> list[Input] | str | Rejection:
        """The message's ticks, or why it is passed over, or why it is rejected."""
        return self._shape(_parse(message))

    def _shape(self, value: Any) -> list[Input] | str | Rejection:
        if isinstance(value, Rejection):
            return value
        if isinstance(value, dict) and (text := error_text(value)) is not None:
            return Rejection("vendor_error", text)
        shaped = reshape(value, quotes=self._quotes) if isinstance(value, dict) else [value]
        if isinstance(shaped, str):
            return shaped
        try:
            return [_kind_of(tick).model_validate(tick, context={"zone": self._zone}) for tick in shaped]
        except ValidationError as error:
            faults = (f"{'.'.join(map(str, e['loc'])) or 'message'}: {e['msg'][:100]}" for e in error.errors())
            return Rejection("invalid", "; ".join(faults))

    def _as_struct(self, tick: Input, message: dict[str, Any]) -> QuotedTick:
        if isinstance(tick, Clock):
            fields: tuple[Any, ...] = CLOCK + (tick.family or ""), to_micros(tick.ts, UTC)
        else:
            price, volume = (tick.price, tick.volume) if isinstance(tick, Tick) else (None, None)
            features = (feature_number(field_of(message, name)) for name in self._features.values())
            fields = tick.symbol, to_micros(tick.ts, UTC), price, volume, *_quote_of(tick), *features
        struct: QuotedTick = self._struct(*fields)
        return struct

    def _columns(self, ticks: list[QuotedTick]) -> Ticks:
        """Of ticks that are valid, and whose times are microseconds."""
        codes: dict[str, int] = {}
        rows, ts, price, volume, quotes, has_quotes = [], [], [], [], [], False
        for tick in ticks:
            rows.append(codes.setdefault(tick.symbol, len(codes)))
            ts.append(tick.ts)
            price.append(tick.price)
            volume.append(tick.volume or 0.0)
            quotes.append(quote := _quote_of(tick))
            has_quotes |= quote != _NO_QUOTE or tick.price is None
        features = None
        if self._features:
            columns = np.array([[getattr(tick, attribute) for tick in ticks] for attribute in self._features], float)
            features = dict(zip(self._features.values(), np.where(np.isfinite(columns), columns, np.nan), strict=True))
        numbers = np.array(rows, _INT), np.array(ts, _INT), np.array(price, _FLOAT), np.array(volume, _FLOAT)
        return Ticks(list(codes), *numbers, np.array(quotes, _FLOAT) if has_quotes else None, features)


def _listed(messages: Messages) -> Sequence[bytes | None]:
    return messages.tolist() if isinstance(messages, Texts) else messages


def _kind_of(shaped: object) -> type[Input]:
    return Clock if is_clock_event(shaped) else Quote if is_quote(shaped) else Tick


def _parse(message: Any) -> Any:
    """The JSON value, or a Rejection."""
    if message is None:
        return Rejection("tombstone", "the record has no value")
    if not isinstance(message, bytes):
        return message
    if len(message) > MAX_MESSAGE_BYTES:
        return Rejection("too_large", f"{len(message):,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}")
    try:
        text = message.decode(json.detect_encoding(message), "surrogatepass")
        if _is_too_deep(text):
            return Rejection("too_deep", f"nested over {MAX_NESTING} levels")
        return json.loads(text)
    except ValueError as error:
        return Rejection("not_json", str(error)[:200])


def _is_too_deep(text: str) -> bool:
    """Measured before parsing, since the depth at which the parser gives up differs between Python versions."""
    if text.count("[") + text.count("{") <= MAX_NESTING:
        return False
    steps = (1 if bracket in "[{" else -1 for bracket in _STRING_OR_BRACKET.findall(text) if bracket)
    return any(depth > MAX_NESTING for depth in accumulate(steps))
