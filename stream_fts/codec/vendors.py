"""The shapes of live messages: ours, Shioaji's and Fugle's. Nothing is validated here.

A `Shape` says where a sender puts each field of a tick. `reshape` follows it for one message, and `columns.py` for a
whole batch. Whatever else a vendor sends, such as an index, a book or an error, only `reshape` knows.
"""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from stream_fts.pipeline.batch import NO_TRADE
from stream_fts.pipeline.deduplication import QUOTE_CHANNEL, TICK_CHANNEL
from stream_fts.ticks import TICK_NUMBERS, is_spread, quote_number

TRIAL, CONTROL, ODD_LOT = "trial match", "control event", "odd lot"
"""Why a vendor's message is passed over, besides NO_TRADE."""
SHIOAJI_INDEX = re.compile(r"I[XR]\d{4}|\d{3}")
FIRST, ONLY = "_first", "_only"
"""The steps of a path into a list: to the first of its items, or to its one item."""


class Shape(NamedTuple):
    """`paths` lead to the symbol and the numbers, with dots between their steps. `stamps` joins columns of `times`.

    A message is a plain one of this shape if each field of `plain` holds one of the values given there. `...` stands
    for a field that is absent. `telltale` is text by which a batch of them is recognised.
    """

    telltale: bytes
    paths: dict[str, str]
    times: tuple[str, ...]
    plain: dict[str, tuple[Any, ...]]
    stamps: Callable[..., list[Any]] = list

    def tick(self, message: dict[str, Any]) -> dict[str, Any]:
        """The message in our own shape, with None for what it lacks."""
        (stamp,) = self.stamps(*([_at(message, path)] for path in self.times))
        return {name: _at(message, path) for name, path in self.paths.items()} | {"ts": stamp}


def _at(value: Any, path: str) -> Any:
    for step in path.split("."):
        if step in (FIRST, ONLY):
            value = next(iter(value), None) if isinstance(value, list) else value
        else:
            value = value.get(step) if isinstance(value, dict) else None
    return value


def _shioaji_stamps(datetimes: Iterable[Any], dates: Iterable[Any], times: Iterable[Any]) -> list[Any]:
    """It gives a datetime, or else a date and a time. Some of its SDKs write a date with slashes."""
    return [
        stamp.replace("/", "-") if isinstance(stamp := whole or f"{date}T{time}", str) else stamp
        for whole, date, time in zip(datetimes, dates, times, strict=True)
    ]


_FLAGS = {"intraday_odd": ODD_LOT, "simtrade": TRIAL, "isTrial": TRIAL}
_FUGLE_FLAGS = {"data.isTrial": TRIAL, "data.intradayOddLot": ODD_LOT}
_ABSENT, _UNSET = (...,), (..., False, None)

OURS = Shape(
    b'"ts"',
    {name: name for name in ("symbol", *TICK_NUMBERS)},
    ("ts",),
    dict.fromkeys(("event", "family"), _ABSENT)
    | {"type": (..., "trade", "tick", "quote")}
    | dict.fromkeys(_FLAGS, _UNSET),
)
SHIOAJI = Shape(
    b'"code"',
    {"symbol": "code", "price": "close", "volume": "volume", "total": "total_volume"}
    | {side: f"{side}_price.{FIRST}" for side in ("bid", "ask")}
    | {f"{side}_size": f"{side}_volume.{FIRST}" for side in ("bid", "ask")},
    ("datetime", "date", "time"),
    dict.fromkeys(("symbol", "event", "Close"), _ABSENT)
    | {"type": (..., "tick", "bidask", "quote")}
    | dict.fromkeys(_FLAGS, _UNSET),
    _shioaji_stamps,
)


def _fugle_shape(telltale: bytes, trade: str, absent: tuple[str, ...]) -> Shape:
    names = {"price": "price", "volume": "size", "bid": "bid", "ask": "ask"}
    paths = {"symbol": "data.symbol"} | {ours: f"{trade}.{theirs}" for ours, theirs in names.items()}
    kinds = {"event": ("data",), "channel": (..., "trades"), "data.type": (..., "EQUITY", "FUTURE", "OPTION")}
    plain = kinds | dict.fromkeys(_FUGLE_FLAGS, _UNSET) | dict.fromkeys(("price", "code", *absent), _ABSENT)
    return Shape(telltale, paths, ("data.time",), plain)


FUGLE_FUTURES = _fugle_shape(b'"trades":', f"data.trades.{ONLY}", ("data.bid", "data.ask"))
FUGLE_STOCKS = _fugle_shape(b'"data":', "data", ("data.trades",))
SHAPES = OURS, SHIOAJI, FUGLE_FUTURES, FUGLE_STOCKS


def reshape(message: dict[str, Any], *, quotes: bool) -> list[Any] | str:
    """The ticks in a message, or why it is passed over. With `quotes`, one that has no price may be among them."""
    if is_clock_event(message):
        return [message] if quotes else CONTROL
    if "event" in message and "price" not in message:
        return _fugle(message, quotes=quotes)
    if message.get("type") == "heartbeat" and "price" not in message:
        return CONTROL
    if is_index := "Close" in message and "symbol" not in message:
        message = {name.lower(): value for name, value in message.items()}  # So Shioaji writes an index.
    if flagged := _flagged(message, _FLAGS):
        return flagged
    if "code" in message and "symbol" not in message:
        message = _shioaji(message, is_index=is_index)
    if _is_nothing(message):
        message = message | {"price": "-"}
    if message.get("price") == "-" or (message.get("price") is None and {"bid", "ask"} & message.keys()):
        return _quote(message) if quotes else NO_TRADE
    return [message]


def error_text(message: dict[str, Any]) -> str | None:
    """The text of Fugle's error event, which is under `data` or beside it."""
    if message.get("event") != "error" or "price" in message:
        return None
    return str(field_of(message, "message") or message.get("data") or "an error with no text")[:300]


def channel_and_total(message: dict[str, Any]) -> tuple[int, float] | None:
    """The channel and the day's volume of a Shioaji trade, by which a second copy is known. None for any other."""
    if "code" not in message or "symbol" in message:
        return None
    total = quote_number(message.get(SHIOAJI.paths["total"])) or 0.0
    return QUOTE_CHANNEL if "bid_price" in message else TICK_CHANNEL, total


def _is_nothing(tick: dict[str, Any]) -> bool:
    """No lots at a price of zero, as on a halted day or before the first trade."""
    is_zero = quote_number(tick.get("price")) == quote_number(tick.get("volume")) == 0
    return is_zero and not is_spread(str(tick.get("symbol")))


def field_of(message: dict[str, Any], name: str) -> Any:
    """A field of any message, by the name that its sender gave it. Fugle's lie under `data`.

    A nested field is named by its path with dots, as in a file.
    """
    if name in message:
        return message[name]
    outer, _, rest = name.partition(".")
    if rest and isinstance(inner := message.get(outer), dict):
        return field_of(inner, rest)
    return inner.get(name) if isinstance(inner := message.get("data"), dict) else None


def is_clock_event(message: object) -> bool:
    return isinstance(message, dict) and message.get("event") == "clock" and "price" not in message


def is_quote(shaped: object) -> bool:
    return isinstance(shaped, dict) and "price" not in shaped and "bid" in shaped


def _quote(message: dict[str, Any]) -> list[Any] | str:
    if None in (quote_number(message.get("bid")), quote_number(message.get("ask"))):
        return NO_TRADE
    return [{name: value for name, value in message.items() if name != "price"}]


def _flagged(message: dict[str, Any], flags: dict[str, str]) -> str | None:
    return next((reason for path, reason in flags.items() if _at(message, path) in (True, "1", "true", "True")), None)


def _shioaji(message: dict[str, Any], *, is_index: bool) -> dict[str, Any]:
    tick, has_book = SHIOAJI.tick(message), "bid_price" in message
    is_index = not has_book and (is_index or bool(SHIOAJI_INDEX.fullmatch(str(tick["symbol"]))))
    if quote_number(tick["volume"]) == 0 and not is_index:
        tick["price"] = "-"  # It only repeats the last close, as when the book has moved.
    return tick if has_book else {name: tick[name] for name in ("symbol", "ts", "price", "volume")}


def _fugle(message: dict[str, Any], *, quotes: bool) -> list[Any] | str:
    data, channel = message.get("data"), message.get("channel", "trades")
    if message["event"] != "data" or channel not in ("trades", "indices", *["books"] * quotes):
        return CONTROL
    if not isinstance(data, dict):
        return [data]
    if flagged := _flagged(message, _FUGLE_FLAGS) or ODD_LOT * (data.get("type") == "ODDLOT"):
        return flagged
    if channel == "books":
        best = {side: _at(data, f"{side}s.{FIRST}.price") for side in ("bid", "ask")}
        sizes = {f"{side}_size": _at(data, f"{side}s.{FIRST}.size") for side in ("bid", "ask")}
        return _quote(FUGLE_STOCKS.tick(message) | best | sizes)
    trades = data.get("trades", [data])
    if not isinstance(trades, list) or not all(isinstance(trade, dict) for trade in trades):
        return [trades]
    # Each is read as if it had come alone. An index stands for its price, and the message's quote for its own.
    defaults = ({"price": trade.get("index", "-"), "bid": data.get("bid"), "ask": data.get("ask")} for trade in trades)
    alone = ({"data": data | {"trades": [own | trade]}} for own, trade in zip(defaults, trades, strict=True))
    return [
        tick for tick in map(FUGLE_FUTURES.tick, alone) if tick["price"] != "-" and not _is_nothing(tick)
    ] or NO_TRADE
