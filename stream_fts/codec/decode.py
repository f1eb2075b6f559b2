"""Messages to ticks, a batch at a time.

`vendors.reshape` and `stream_fts.messages` define what is valid: they accept a message, or name its fault. The usual
cases are only taken faster: in a large batch as columns, by `columns`, and a single tick of our own shape as a struct.
"""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from functools import cached_property
from itertools import accumulate
from operator import attrgetter
from typing import Annotated, Any, TypeAlias, cast

import msgspec
import numpy as np
from pydantic import ValidationError

from stream_fts.codec.columns import Columns, Number, ShapeReader, can_be_read, read_columns
from stream_fts.codec.texts import Texts
from stream_fts.codec.vendors import SHAPES, channel_and_total, error_text, field_of, is_clock_event, is_quote, reshape
from stream_fts.jit import Mask
from stream_fts.limits import MAX_MAGNITUDE, MAX_MESSAGE_BYTES, MAX_NESTING
from stream_fts.messages import Clock, Quote, Tick
from stream_fts.pipeline.batch import NO_TRADE, Batch, Rejection
from stream_fts.ticks import CLOCK, QUOTE_FIELDS, TICK_NUMBERS, Ticks, check_symbol, feature_number
from stream_fts.times import to_micros

REASONS = ("tombstone", "too_large", "not_json", "too_deep", "invalid", "vendor_error")
_FEW, _FEW_PLAIN = 4, 60
"""Up to so many messages, or plain ticks of our own shape, an object for each costs less than the calls for columns."""
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|([][{}])')
Input: TypeAlias = Tick | Quote | Clock
Messages: TypeAlias = Texts | Sequence[bytes | None]
_Volume = Annotated[float, msgspec.Meta(ge=0, le=MAX_MAGNITUDE)]


class QuotedTick(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A tick in our own shape, with no other field: a trade, its quote, or both."""

    symbol: str
    ts: Any
    price: Number | None = None
    volume: _Volume | None = None
    bid: Number | None = None
    ask: Number | None = None
    bid_size: Number | None = None
    ask_size: Number | None = None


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
        further = [(attribute, float | None, None) for attribute in self._features]
        self._struct: Any = msgspec.defstruct("Tick", further, bases=(QuotedTick,), rename=self._features)
        self._decode_struct: Callable[[bytes], Any] = msgspec.json.Decoder(self._struct).decode

    @cached_property
    def _readers(self) -> dict[bytes, ShapeReader]:
        names = list(self._features.values())
        return {own.telltale: ShapeReader(own, self._zone, names) for own in SHAPES if all(map(can_be_read, names))}

    def decode(self, messages: Messages) -> Batch:
        if (
            self._is_worth_columns(messages)
            and self._readers
            and (read := read_columns(_as_texts(messages), self._readers))
        ):
            return self._with_the_rest(read, messages)
        return self.decode_each(_listed(messages))

    def _is_worth_columns(self, messages: Messages) -> bool:
        return (
            isinstance(messages, Texts)
            or len(messages) > _FEW_PLAIN
            or (len(messages) > _FEW and not self._plain(messages[0]))
        )

    def _with_the_rest(self, read: Columns, messages: Messages) -> Batch:
        """The plain messages' ticks, and among them those of the others, which are decoded one by one."""
        ticks, is_plain, tags = read
        is_taken, ticks.volume = is_plain & self._are_rows(ticks), np.where(ticks.volume > 0, ticks.volume, 0.0)
        if is_taken.all():
            return Batch(ticks.without_empty_quotes(), range(len(ticks)), tags=tags)

        is_no_trade = np.zeros_like(is_taken)
        if ticks.quotes is not None and not self._quotes:
            is_no_trade = is_plain & np.isnan(ticks.price) & ~np.isnan(ticks.quotes[:, 0])
        rest = self.decode_each(_listed(messages), np.flatnonzero(~(is_taken | is_no_trade)).tolist())
        rest.passed_over = sorted(rest.passed_over + [(n, NO_TRADE) for n in np.flatnonzero(is_no_trade).tolist()])
        if tags is not None:
            rest.tags = np.where(is_taken[:, None], tags, 0.0 if rest.tags is None else rest.tags)
        origins = np.concatenate([np.flatnonzero(is_taken), np.array(rest.origins, np.int64)])
        order = origins.argsort(kind="stable")
        merged = ticks[is_taken].followed_by(rest.ticks)[order].without_empty_quotes()
        return replace(rest, ticks=merged, origins=origins[order].tolist())

    def _are_rows(self, ticks: Ticks) -> Mask:
        """`_is_row` for columns, in which NaN is none."""
        price, volume = ticks.price, ticks.volume
        is_row: Mask = (np.abs(price) > 0) | ((price == 0) & (volume != 0))
        if self._quotes and ticks.quotes is not None:
            is_row |= np.isnan(price) & ~np.isnan(ticks.quotes[:, :2]).any(axis=1) & ~(volume > 0)
            if CLOCK in ticks.names:
                is_row |= ticks.codes == ticks.names.index(CLOCK)
        return is_row & ~(volume < 0)

    def decode_each(self, messages: Sequence[Any], only: Iterable[int] | None = None) -> Batch:
        """A message is JSON as bytes, or else its value. `only` are the indices to read."""
        ticks: list[QuotedTick] = []
        origins, rejected, passed_over, tags = [], [], [], None
        for index in range(len(messages)) if only is None else only:
            message = messages[index]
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
                if isinstance(outcome[-1], Tick) and (tag := channel_and_total(value)):
                    tags = np.zeros((len(messages), 2)) if tags is None else tags
                    tags[index] = tag
        return Batch(self._columns(ticks), origins, rejected, passed_over, tags, messages)

    def _plain(self, message: Any) -> QuotedTick | None:
        if (is_json := isinstance(message, bytes)) and len(message) > MAX_MESSAGE_BYTES:
            return None
        try:
            tick: Any = self._decode_struct(message) if is_json else msgspec.convert(message, self._struct)
            check_symbol(tick.symbol)
            tick.ts = to_micros(tick.ts, self._zone)
        except (ValueError, msgspec.DecodeError, RecursionError):
            return None
        return tick if self._is_row(tick) else None

    def _is_row(self, tick: QuotedTick) -> bool:
        if tick.price is not None:
            return not tick.price == tick.volume == 0
        return self._quotes and None not in (tick.bid, tick.ask) and not tick.volume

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
        return cast(QuotedTick, self._struct(*fields))

    def _columns(self, ticks: list[QuotedTick]) -> Ticks:
        """Put ticks in columns. They must be valid, with their times in microseconds."""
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


def _as_texts(messages: Messages) -> Texts:
    return messages if isinstance(messages, Texts) else Texts.of([message or b"" for message in messages])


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
