"""Messages to ticks, a batch at a time.

`stream_fts.messages` defines what is valid. The plain, valid case is only taken faster: a large batch as columns, or
else each message by msgspec. Anything else goes to pydantic, which accepts it or names the fault.
"""

import json
import re
from collections.abc import Sequence
from datetime import UTC, tzinfo
from itertools import accumulate, chain
from operator import attrgetter
from typing import Annotated, Any, TypeAlias

import msgspec
import numpy as np
from pydantic import ValidationError

from stream_fts.codec.flat import ABSENT, Fields
from stream_fts.codec.texts import FEW, Texts
from stream_fts.codec.vendors import deduplication_tag, error_text, is_clock_event, is_quote, reshape
from stream_fts.jit import Floats, Ints
from stream_fts.limits import MAX_MAGNITUDE, MAX_MESSAGE_BYTES, MAX_NESTING
from stream_fts.messages import Clock, Quote, Tick
from stream_fts.pipeline.batch import Batch, Rejection
from stream_fts.pipeline.output import NO_ROWS
from stream_fts.ticks import CLOCK, QUOTE_FIELDS, Ticks, check_symbol, is_clock, to_micros

REASONS = ("tombstone", "too_large", "not_json", "too_deep", "invalid", "vendor_error")
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|([][{}])')
Input: TypeAlias = Tick | Quote | Clock
Messages: TypeAlias = Texts | Sequence[bytes | None]
_Number = Annotated[float, msgspec.Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
_Volume = Annotated[float, msgspec.Meta(ge=0, le=MAX_MAGNITUDE)]


class QuotedTick(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A tick in our own shape, with no other field: a trade, its quote, or both."""

    symbol: str
    ts: str | int | float
    price: _Number | None = None
    volume: _Volume | None = None
    bid: _Number | None = None
    ask: _Number | None = None
    bid_size: _Number | None = None
    ask_size: _Number | None = None


_NUMBERS = dict.fromkeys(("price", "volume", *QUOTE_FIELDS), 2)
_FIELDS = Fields({"symbol": 0, "ts": 1} | _NUMBERS | {"event": 3}, MAX_MESSAGE_BYTES)
_decode_symbols = msgspec.json.Decoder(list[str]).decode
_decode_stamps = msgspec.json.Decoder(list[str | int | float]).decode
_decode_numbers = msgspec.json.Decoder(list[_Number | None]).decode
_decode_quoted = msgspec.json.Decoder(QuotedTick).decode
_quote_of, _NO_QUOTE = attrgetter(*QUOTE_FIELDS), (None, None, None, None)


class Decoder:
    """Reads ticks from messages. `zone` is that of times that state none.

    With `quotes`, which marks need, a quote or a clock is a row whose price is NaN. Without, they are passed over.
    """

    def __init__(self, zone: tzinfo, *, quotes: bool = False) -> None:
        self._zone, self._quotes = zone, quotes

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
        if not (columns := _FIELDS.split(messages)):
            return None
        (symbols, stamps, numbers, events), codes, counts = columns
        if counts[0] + counts[-1] != codes.shape[1] or counts[1] < codes.shape[1]:
            return None
        clocks = np.flatnonzero(codes[-1] != ABSENT) if counts[-1] else NO_ROWS
        if len(clocks) and not (
            self._quotes and events == b'["clock"]' and (np.delete(codes[:-1, clocks], 1, axis=0) == ABSENT).all()
        ):
            return None
        try:
            names = list(map(check_symbol, _decode_symbols(symbols)))
            micros = np.array([to_micros(stamp, self._zone) for stamp in _decode_stamps(stamps)], np.int64)
            figures = np.array([*_decode_numbers(numbers), None], np.float64)
        except (ValueError, msgspec.DecodeError):
            return None
        price, volume = figures[codes[2]], figures[codes[3]]
        quotes = np.ascontiguousarray(figures[codes[4:-1].T]) if any(counts[4:]) else None
        if len(set(names)) < len(names) or not self._are_rows(price, volume, quotes, clocks):
            return None
        if len(clocks):
            codes[0, clocks], names = len(names), [*names, CLOCK]
        elif quotes is not None and np.isnan(quotes).all():
            quotes = None
        return Batch.of(Ticks(names, codes[0], micros[codes[1]], price, np.where(volume > 0, volume, 0.0), quotes))

    def _are_rows(self, price: Floats, volume: Floats, quotes: Floats | None, clocks: Ints) -> bool:
        """`_is_row` for columns, in which NaN is none."""
        is_row = (np.abs(price) > 0) | ((price == 0) & (volume != 0))
        if self._quotes and quotes is not None:
            is_row |= np.isnan(price) & ~np.isnan(quotes[:, :2]).any(axis=1) & ~(volume > 0)
        is_row[clocks] = True
        return bool(is_row.all() and not (volume < 0).any())

    def decode_each(self, messages: Sequence[bytes | None]) -> Batch:
        ticks: list[QuotedTick] = []
        origins, rejected, passed_over, tags = [], [], [], {}
        for index, message in enumerate(messages):
            if plain := self._plain(message):
                ticks.append(plain)
                origins.append(index)
            elif isinstance(outcome := self._shape(value := _parse(message)), Rejection):
                rejected.append((index, outcome))
            elif isinstance(outcome, str):
                passed_over.append((index, outcome))
            else:
                ticks += map(_as_struct, outcome)
                origins += [index] * len(outcome)
                last = outcome[-1]
                if isinstance(last, Tick) and (
                    tag := deduplication_tag(value, (last.ts.isoformat(), last.price, last.volume))
                ):
                    tags[index] = tag
        return Batch(_columns(ticks), origins, rejected, passed_over, tags, messages)

    def _plain(self, message: bytes | None) -> QuotedTick | None:
        if message is None or len(message) > MAX_MESSAGE_BYTES:
            return None
        try:
            tick = _decode_quoted(message)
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


def _columns(ticks: list[QuotedTick]) -> Ticks:
    """Of ticks that are valid, and whose times are microseconds."""
    codes: dict[str, int] = {}
    rows, quotes = [codes.setdefault(tick.symbol, len(codes)) for tick in ticks], list(map(_quote_of, ticks))
    return Ticks(
        list(codes),
        np.array(rows, np.int64),
        np.array([tick.ts for tick in ticks], np.int64),
        np.array([tick.price for tick in ticks], np.float64),
        np.array([tick.volume or 0.0 for tick in ticks], np.float64),
        np.array(quotes, np.float64) if quotes.count(_NO_QUOTE) < len(quotes) or any(map(is_clock, codes)) else None,
    )


def _listed(messages: Messages) -> Sequence[bytes | None]:
    return messages.tolist() if isinstance(messages, Texts) else messages


def _kind_of(shaped: object) -> type[Input]:
    return Clock if is_clock_event(shaped) else Quote if is_quote(shaped) else Tick


def _parse(message: bytes | None) -> Any:
    """The JSON value, or a Rejection."""
    if message is None:
        return Rejection("tombstone", "the record has no value")
    if len(message) > MAX_MESSAGE_BYTES:
        return Rejection("too_large", f"{len(message):,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}")
    try:
        text = message.decode(json.detect_encoding(message), "surrogatepass")
        if _is_too_deep(text):
            return Rejection("too_deep", f"nested over {MAX_NESTING} levels")
        return json.loads(text)
    except ValueError as error:
        return Rejection("not_json", str(error)[:200])


def _as_struct(tick: Input) -> QuotedTick:
    if isinstance(tick, Clock):
        return QuotedTick(CLOCK + (tick.family or ""), to_micros(tick.ts, UTC))
    price, volume = (tick.price, tick.volume) if isinstance(tick, Tick) else (None, None)
    return QuotedTick(tick.symbol, to_micros(tick.ts, UTC), price, volume, *_quote_of(tick))


def _is_too_deep(text: str) -> bool:
    """Measured before parsing, since the depth at which the parser gives up differs between Python versions."""
    if text.count("[") + text.count("{") <= MAX_NESTING:
        return False
    steps = (1 if bracket in "[{" else -1 for bracket in _STRING_OR_BRACKET.findall(text) if bracket)
    return any(depth > MAX_NESTING for depth in accumulate(steps))
