"""A batch of plain messages as columns of ticks: msgspec parses the joined batch, into a struct made from a `Shape`.

Any other message is left to `decode.py`, which defines what is valid. A seeded fuzz holds the two readings equal.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import tzinfo
from itertools import count, repeat
from operator import attrgetter, countOf
from typing import Annotated, Any, NamedTuple, TypeAlias

import msgspec
import numpy as np
from msgspec.structs import replace

from stream_fts.codec.texts import Texts, copy_bytes
from stream_fts.codec.vendors import FIRST, FUGLE_FUTURES, FUGLE_STOCKS, ONLY, OURS, SHAPES, SHIOAJI, Shape
from stream_fts.jit import Bytes, Floats, Ints, Mask, kernel
from stream_fts.limits import MAX_MAGNITUDE, MAX_NESTING
from stream_fts.pipeline.deduplication import QUOTE_CHANNEL, TICK_CHANNEL
from stream_fts.ticks import CLOCK, QUOTE_FIELDS, TICK_NUMBERS, Ticks, is_symbol
from stream_fts.times import NO_TIME, all_to_micros

Number = Annotated[float, msgspec.Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
LONGEST = 4300
"""Bytes. A longer message could hold an integer that Python refuses, and that msgspec would skip."""
CHUNK = 2000
"""The messages that are parsed at once. So few stay in the processor's cache while their columns are taken."""
_SAMPLE, _MOST_DISTINCT = 100, 80
_OPEN, _CLOSE, _BRACKET, _NEWLINE, _SPACE = b"{}[\n "


Fields: TypeAlias = dict[str, tuple[Any, Any]]
"""The type and the default at each path."""
_Never = Annotated[int, msgspec.Meta(ge=1, le=0)]


class Columns(NamedTuple):
    """A row for each message, which means something only where it `is_plain`. An unknown volume is still NaN."""

    ticks: Ticks
    is_plain: Mask
    tags: Floats | None
    """As in `Batch.tags`."""


class ShapeReader:
    """Reads batches of one shape. `zone` is that of times that state none, and `features` are further fields.

    Taking a column out of the structs costs as much as parsing a field, and a feed uses few of the fields that it
    might. So a batch is first parsed with only those that have been seen, and any other makes that parse fail.
    """

    def __init__(self, shape: Shape, zone: tzinfo, features: Sequence[str]) -> None:
        self._shape, self._zone, self._features = shape, zone, features
        numbers = [*shape.paths.values(), *features, *(f"data.{name}" for name in features)]
        self._fields: Fields = dict.fromkeys(numbers, (Number, np.nan)) | {shape.paths["symbol"]: (str, "")}
        self._fields |= dict.fromkeys(shape.plain, (str | bool | int | None, ...))
        self._fields |= dict.fromkeys(shape.times, (str | int | float | None, None))
        self._seen, self._of_seen, self._of_all = set[str](), list[Any](), _decoders(self._fields)
        self._nothing = self._of_all[0].decode(b"{}")

    def read(self, lines: Texts) -> Columns:
        shape, symbols = self._shape, defaultdict[str, int](count().__next__)
        chunks = [self._columns(self._parse(chunk), symbols) for chunk in lines.in_chunks(CHUNK)]
        is_plain, is_clock, codes, ts, total, price, volume, *further = map(np.concatenate, zip(*chunks, strict=True))
        is_plain = (is_plain & np.array(list(map(is_symbol, symbols)), bool)[codes] | is_clock) & (ts != NO_TIME)
        quote, features = further[: len(QUOTE_FIELDS)], further[len(QUOTE_FIELDS) :]
        needs_quotes = is_clock.any() or any(shape.paths.get(name) in self._seen for name in QUOTE_FIELDS)
        ticks = Ticks(list(symbols), codes, ts, price, volume, np.column_stack(quote) if needs_quotes else None)
        ticks.features, tags = dict(zip(self._features, features, strict=True)) or None, None
        if any((column == 0).any() for column in (price, *further)):
            is_plain &= b'"-0"' not in lines.data.tobytes()  # msgspec drops the sign that Python keeps.
        if shape in (FUGLE_FUTURES, FUGLE_STOCKS):
            is_plain &= ~np.isnan(price)
        if shape is SHIOAJI:
            has_book = ~np.isnan(quote[0])
            is_plain &= has_book | np.isnan(quote).all(axis=0)
            price[volume == 0] = np.nan  # It only repeats the last close.
            channels = np.where(has_book, QUOTE_CHANNEL, TICK_CHANNEL) * ~np.isnan(price)
            tags = np.column_stack([channels, np.nan_to_num(total)])
        return Columns(ticks, is_plain, tags)

    def _columns(self, messages: list[Any], symbols: defaultdict[str, int]) -> list[Mask | Ints | Floats]:
        """Their kinds, their symbols' numbers, their times, and then their numbers and features."""
        kinds, shape = self._kinds(messages), self._shape
        codes = _codes(map(attrgetter(shape.paths["symbol"]), messages), symbols)
        ts = _times(shape.stamps(*(self._column(messages, path) for path in shape.times)), self._zone)
        numbers = [self._numbers(messages, name) for name in ("total", *TICK_NUMBERS)]
        return [*kinds, codes, ts, *numbers, *(_feature(messages, name) for name in self._features)]

    def _parse(self, lines: Texts) -> list[Any]:
        """A struct for each line. That of a line which does not fit has nothing in it."""
        if messages := _parse_whole(self._of_seen, lines):
            return messages
        messages = _parse_whole(self._of_all, lines) or list(map(self._parse_one, lines.tolist()))
        unseen = {path: default for path, (_, default) in self._fields.items() if path not in self._seen}
        if new := {
            path
            for path, default in unseen.items()
            if countOf(map(attrgetter(path), messages), default) < len(messages)
        }:
            self._seen |= new
            self._of_seen = _decoders(self._fields | {path: (_Never, unseen[path]) for path in unseen.keys() - new})
        return messages

    def _parse_one(self, line: bytes) -> Any:
        for decoder in self._of_all:
            with suppress(msgspec.DecodeError):
                return decoder.decode(line)
        return self._nothing

    def _kinds(self, messages: list[Any]) -> tuple[Mask, Mask]:
        """Which are plain, and which are clocks with nothing but a time. Those are given the clock's symbol."""
        is_plain, is_clock = np.ones(len(messages), bool), np.zeros(len(messages), bool)
        for path, allowed in self._shape.plain.items():
            if (path in self._seen or ... not in allowed) and not set(self._column(messages, path)) <= set(allowed):
                is_plain &= np.fromiter(map(allowed.__contains__, self._column(messages, path)), bool)
        everything = attrgetter(*self._fields)
        for row in np.flatnonzero(~is_plain).tolist() if self._shape is OURS else ():
            clock = replace(self._nothing, event="clock", ts=messages[row].ts)
            if everything(messages[row]) == everything(clock):
                messages[row], is_clock[row] = replace(clock, symbol=CLOCK), True
        return is_plain, is_clock

    def _column(self, messages: list[Any], path: str) -> Iterable[Any]:
        return map(attrgetter(path), messages) if path in self._seen else repeat(self._fields[path][1], len(messages))

    def _numbers(self, messages: list[Any], name: str) -> Floats:
        if (path := self._shape.paths.get(name, "")) in self._seen:
            return np.fromiter(self._column(messages, path), float, len(messages))
        return np.full(len(messages), np.nan)


def read_columns(messages: Texts, readers: dict[bytes, ShapeReader]) -> Columns | None:
    """Read a batch in the shape whose telltale is commonest in its first messages. None unless it is all UTF-8."""
    room = np.empty(len(messages.data) + 3 * len(messages.bounds), np.uint8)
    _join(*messages, room, bounds := np.zeros(len(messages.bounds), np.int64))
    lines = Texts(room[: bounds[-1]], bounds)
    try:
        if lines.data.max() >= 0x80:
            str(lines.data.data, "utf-8")  # msgspec checks only the fields that it keeps.
    except ValueError:
        return None
    return readers[max(readers, key=lines.data[: bounds[:10][-1]].tobytes().count)].read(lines)


@kernel
def _join(data: Bytes, bounds: Ints, lines: Bytes, line_bounds: Ints) -> None:
    """Write a line for each message. One that is too long, may be too deep, or is no object becomes `{}`.

    Each line begins with { and ends with }. No string holds a line break, and no container holds } { without a comma,
    so no value can span two messages. Then as many values as messages means one in each.
    """
    at = 0
    for row in range(len(bounds) - 1):
        message, brackets = data[bounds[row] : bounds[row + 1]], 0
        for i in range(len(message)):
            brackets += (message[i] == _OPEN) | (message[i] == _BRACKET)
        first, last = 0, len(message) - 1
        while first < last and message[first] <= _SPACE:
            first += 1
        while first < last and message[last] <= _SPACE:
            last -= 1
        is_object = first < last and message[first] == _OPEN and message[last] == _CLOSE
        if is_object and brackets <= MAX_NESTING and len(message) <= LONGEST:
            at = copy_bytes(lines, at, message, 0, len(message))
        else:
            lines[at], lines[at + 1], at = _OPEN, _CLOSE, at + 2
        lines[at] = _NEWLINE
        at = line_bounds[row + 1] = at + 1


def can_be_read(feature: str) -> bool:
    """Whether a struct can hold it as a number, under its own name."""
    paths = (path for shape in SHAPES for path in (*shape.plain, *shape.times, *shape.paths.values()))
    taken = {step for path in paths for step in path.split(".")} - {"close", "total_volume", "size"}
    return feature.isidentifier() and not feature.startswith("_") and feature not in taken


def _decoders(fields: Fields) -> list[msgspec.json.Decoder[Any]]:
    """One that takes null for a number, and one that takes a number in quotes. One for both would take "null" too."""
    nullable = {
        path: (Number | None if kind is Number and FIRST not in path else kind, default)
        for path, (kind, default) in fields.items()
    }
    return [msgspec.json.Decoder(_struct_of(nullable)), msgspec.json.Decoder(_struct_of(fields), strict=False)]


def _struct_of(fields: Fields) -> Any:
    """A list is a struct too. Its first item must be there, so that NaN means that there is no list."""
    members, below = list[Any](), defaultdict[str, Fields](dict)
    for path, declared in fields.items():
        step, _, rest = path.partition(".")
        below[step][rest] = declared
    for step, inner in below.items():
        kind, default = inner.get("") or (struct := _struct_of(inner), struct(*[np.nan] * (FIRST in inner)))
        members.append((step, kind) if step == FIRST else (step, kind, default))
    options: dict[str, Any] = {"array_like": FIRST in below or ONLY in below, "forbid_unknown_fields": ONLY in below}
    return msgspec.defstruct("Part", members, frozen=True, gc=False, **options)


def _parse_whole(decoders: list[msgspec.json.Decoder[Any]], lines: Texts) -> list[Any] | None:
    for decoder in decoders:
        with suppress(msgspec.DecodeError):
            if len(messages := decoder.decode_lines(lines.data.data)) == len(lines.bounds) - 1:
                return messages
    return None


def _feature(messages: list[Any], name: str) -> Floats:
    """Fugle's lie under `data`."""
    return np.fromiter(
        (inner if own is np.nan else own for own, inner in map(attrgetter(name, f"data.{name}"), messages)), float
    )


def _times(stamps: list[Any], zone: tzinfo) -> Ints:
    """Stamps in whole seconds repeat, and are converted once each. Finer ones are not worth the search."""
    if len(set(stamps[:_SAMPLE])) > _MOST_DISTINCT:
        return all_to_micros(stamps, zone)
    codes = _codes(stamps, distinct := defaultdict[Any, int](count().__next__))
    return all_to_micros(list(distinct), zone)[codes]


def _codes(values: Iterable[Any], numbering: defaultdict[Any, int]) -> Ints:
    """Each value's number in `numbering`, which gives a new one the next."""
    return np.fromiter(map(numbering.__getitem__, values), np.int64)
