"""The usual messages of each kind of sender, read from a tokenizer's table as columns of ticks.

`vendors.reshape` and `stream_fts.messages` define what a message means. This is the same reading of the usual ones, at
a twentieth of the cost. Any other is left to them, and a seeded fuzz holds the two readings equal.
"""

from collections.abc import Callable, Sequence
from datetime import tzinfo
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from stream_fts.codec.texts import Texts
from stream_fts.codec.tokenizer import (
    ABSENT,
    ARRAY,
    ARRAY_OF_ONE,
    FIRST,
    NUMBER,
    OBJECT,
    SCALAR,
    Codes,
    Mask,
    Path,
    Table,
    Tokenizer,
)
from stream_fts.codec.vendors import SHIOAJI_BOOK, shioaji_time
from stream_fts.jit import Floats, Ints
from stream_fts.limits import MAX_MAGNITUDE
from stream_fts.pipeline.deduplication import QUOTE_CHANNEL, TICK_CHANNEL
from stream_fts.ticks import CLOCK, QUOTE_FIELDS, TICK_NUMBERS, Ticks, is_symbol
from stream_fts.times import NO_TIME, all_to_micros

Number = Annotated[float, msgspec.Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
_parse_numbers = msgspec.json.Decoder(list[Number | None]).decode
_parse_features = msgspec.json.Decoder(list[float | None]).decode

_NOT_A_TRADE: tuple[Path, ...] = (
    ("simtrade",),
    ("isTrial",),
    ("intraday_odd",),
    ("data", "isTrial"),
    ("data", "intradayOddLot"),
)
"""The flags of trial matches and odd lots."""
_FUGLE_TRADE = "data", "trades", FIRST
_FIELDS: dict[Path, int] = {
    # Ours. A clock that has a `family` is not a usual one, so that field is wanted only to be counted.
    **{(name,): SCALAR for name in ("symbol", "ts", "event", "family")},
    **{(name,): NUMBER for name in TICK_NUMBERS},
    # Shioaji's
    **{(name,): SCALAR for name in ("code", "datetime", "date", "time", "type", "Close")},
    **{(name,): NUMBER for name in ("close", "total_volume")},
    **{(name,): ARRAY for name in SHIOAJI_BOOK},
    **{(name, FIRST): NUMBER for name in SHIOAJI_BOOK},
    # Fugle's
    ("channel",): SCALAR,
    ("data",): OBJECT,
    ("data", "trades"): ARRAY_OF_ONE,
    _FUGLE_TRADE: OBJECT,
    **{("data", name): SCALAR for name in ("symbol", "time", "type")},
    **{(*trade, name): NUMBER for trade in (("data",), _FUGLE_TRADE) for name in ("price", "size", "bid", "ask")},
    **dict.fromkeys(_NOT_A_TRADE, SCALAR),
}


class Usual(NamedTuple):
    """A row for each message, which means something only where it `is_usual`. An unknown volume is still NaN."""

    ticks: Ticks
    is_usual: Mask
    tags: Floats | None = None
    """As in `Batch.tags`."""


class UsualReader:
    """`zone` is that of times that state none, and `features` are further fields to read."""

    def __init__(self, zone: tzinfo, features: Sequence[str]) -> None:
        paths = [path for name in features for path in ((name,), ("data", name))]
        self._zone, self._features = zone, features
        self._tokenizer = Tokenizer(_FIELDS | dict.fromkeys(paths, NUMBER))
        self._can_read = all("." not in path[-1] and _FIELDS.get(path, NUMBER) == NUMBER for path in paths)
        """Not if a feature is nested, or is a field that is read here as something other than a number."""

    def read(self, messages: Texts) -> Usual | None:
        """Those of the sender that has the most. None if there are none, or if a parser refuses one of the values."""
        try:
            return self._read(self._tokenizer.read(messages)) if self._can_read else None
        except (ValueError, msgspec.DecodeError):
            return None

    def _read(self, table: Table) -> Usual | None:
        if not (senders := [path for path in _SENDERS if path in table.fields]):
            return None
        sender = max(senders, key=lambda path: table.has(path).sum()) if len(senders) > 1 else senders[0]
        ticks, is_usual, _ = usual = _SENDERS[sender](table, self._zone)
        is_usual &= table.is_read & (ticks.ts != NO_TIME)
        for flag in table.fields.keys() & _NOT_A_TRADE:
            is_usual &= ~table.where(flag, bool)
        if ("type",) in table.fields:
            is_usual &= ~table.where(("type",), lambda kind: kind == "heartbeat")
        if self._features:
            ticks.features = {name: _either(table, (name,), ("data", name), _parse_features) for name in self._features}
        return usual if len(set(ticks.names)) == len(ticks.names) else None  # A name may be spelled in two ways.


def _numbers(table: Table, path: Path, parse: Callable[[bytes], Any] = _parse_numbers) -> Floats:
    values, codes = table.distinct(path, parse)
    return np.array([*values, None], np.float64).take(codes)


def _either(table: Table, path: Path, fallback: Path, parse: Callable[[bytes], Any] = _parse_numbers) -> Floats:
    numbers = _numbers(table, path, parse)
    return np.where(table.has(path), numbers, _numbers(table, fallback, parse)) if fallback in table.fields else numbers


def _micros(stamps: list[Any], codes: Codes | Ints, zone: tzinfo) -> Ints:
    return np.append(all_to_micros(stamps, zone), NO_TIME).take(codes)


def _symbols(table: Table, path: Path) -> tuple[list[str], Ints, Mask]:
    """The names, each message's code, and whether it has a valid one."""
    names, codes = table.distinct(path)
    is_valid = [isinstance(name, str) and is_symbol(name) for name in names]
    return names, codes.astype(np.int64), np.array([*is_valid, False]).take(codes)


def _ours(table: Table, zone: tzinfo) -> Usual:
    (names, codes, is_usual), quotes = _symbols(table, ("symbol",)), None
    if any((name,) in table.fields for name in QUOTE_FIELDS):
        quotes = np.column_stack([_numbers(table, (name,)) for name in QUOTE_FIELDS])
    if ("event",) in table.fields:
        has_only_a_time = (table.codes[1:] != ABSENT).sum(axis=0) == 2
        is_clock = table.where(("event",), lambda event: event == "clock") & has_only_a_time
        is_usual = is_usual & ~table.has(("event",)) | is_clock
        if is_clock.any():
            codes[is_clock], names = len(names), [*names, CLOCK]
            quotes = np.full((len(codes), len(QUOTE_FIELDS)), np.nan) if quotes is None else quotes
    ts, price, volume = (
        _micros(*table.distinct(("ts",)), zone),
        _numbers(table, ("price",)),
        _numbers(table, ("volume",)),
    )
    return Usual(Ticks(names, codes, ts, price, volume, quotes), is_usual)


def _shioaji(table: Table, zone: tzinfo) -> Usual:
    """A Tick, a Quote or a BidAsk."""
    (names, codes, is_usual), quotes = _symbols(table, ("code",)), None
    is_usual &= ~(table.has(("symbol",)) | table.has(("event",)) | table.has(("Close",)))
    price, volume, has_book = _numbers(table, ("close",)), _numbers(table, ("volume",)), table.has(("bid_price",))
    if has_book.any():
        quotes = np.column_stack([np.where(has_book, _numbers(table, (name, FIRST)), np.nan) for name in SHIOAJI_BOOK])
    price[volume == 0] = np.nan  # It only repeats the last close.
    channels = np.where(has_book, QUOTE_CHANNEL, TICK_CHANNEL) * ~np.isnan(price)
    tags = np.column_stack([channels, np.nan_to_num(_numbers(table, ("total_volume",)))])
    stamps, stamp_codes = table.distinct(("datetime",))
    whole = _micros(list(map(shioaji_time, stamps)), stamp_codes, zone)
    ts = np.where(table.where(("datetime",), bool), whole, _dates_and_times(table, zone))
    return Usual(Ticks(names, codes, ts, price, volume, quotes), is_usual, tags)


def _dates_and_times(table: Table, zone: tzinfo) -> Ints:
    (dates, date_codes), (times, time_codes) = table.distinct(("date",)), table.distinct(("time",))
    ts = np.full(len(date_codes), NO_TIME)
    rows = np.flatnonzero((date_codes != ABSENT) & (time_codes != ABSENT))
    pairs = zip(date_codes[rows].tolist(), time_codes[rows].tolist(), strict=True)
    ts[rows] = all_to_micros([shioaji_time(f"{dates[date]}T{times[time]}") for date, time in pairs], zone)
    return ts


def _fugle(table: Table, zone: tzinfo) -> Usual:
    """A message of the trades channel that holds one trade, by itself or in a list."""
    names, codes, is_usual = _symbols(table, ("data", "symbol"))
    is_listed = table.has(("data", "trades"))
    price, volume = (
        np.where(is_listed, _numbers(table, (*_FUGLE_TRADE, name)), _numbers(table, ("data", name)))
        for name in ("price", "size")
    )
    is_usual &= table.where(("event",), lambda event: event == "data") & ~np.isnan(price)
    is_usual &= ~(table.has(("price",)) | table.has(("code",)))
    is_usual &= ~table.where(("channel",), lambda channel: channel != "trades")
    is_usual &= ~table.where(("data", "type"), lambda kind: kind == "ODDLOT")
    quotes = np.full((len(codes), len(QUOTE_FIELDS)), np.nan)
    for column, side in enumerate(("bid", "ask")):
        quotes[:, column] = _either(table, (*_FUGLE_TRADE, side), ("data", side))
    return Usual(Ticks(names, codes, _micros(*table.distinct(("data", "time")), zone), price, volume, quotes), is_usual)


_SENDERS: dict[Path, Callable[[Table, tzinfo], Usual]] = {
    ("symbol",): _ours,
    ("code",): _shioaji,
    ("data", "symbol"): _fugle,
}
"""Each is known by where it names the symbol."""
