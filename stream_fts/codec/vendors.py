"""The live messages of Shioaji and Fugle, reshaped as ours. Nothing is validated here."""

import re
from typing import Any

from stream_fts.pipeline.batch import NO_TRADE
from stream_fts.pipeline.deduplication import QUOTE_CHANNEL, TICK_CHANNEL
from stream_fts.ticks import QUOTE_FIELDS, is_spread, quote_number

TRIAL, CONTROL, ODD_LOT = "trial match", "control event", "odd lot"
"""Why a vendor's message is passed over, besides NO_TRADE."""
SHIOAJI_BOOK = "bid_price", "ask_price", "bid_volume", "ask_volume"
"""Its names for QUOTE_FIELDS. Each is a list of levels."""
SHIOAJI_INDEX = re.compile(r"I[XR]\d{4}|\d{3}")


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
    if _is_set(message.get("intraday_odd")):
        return ODD_LOT
    if _is_set(message.get("simtrade")) or _is_set(message.get("isTrial")):
        return TRIAL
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
    """For a Shioaji trade, which may come twice: its row of `Batch.tags`."""
    if "code" not in message or "symbol" in message:
        return None
    return QUOTE_CHANNEL if "bid_price" in message else TICK_CHANNEL, quote_number(message.get("total_volume")) or 0.0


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


def _is_set(flag: object) -> bool:
    return flag in (True, "1", "true", "True")


def _best(levels: object) -> Any:
    return next(iter(levels), None) if isinstance(levels, list) else levels


def shioaji_time(stamp: Any) -> Any:
    """Some of its SDKs write a date with slashes."""
    return stamp.replace("/", "-") if isinstance(stamp, str) else stamp


def _shioaji(message: dict[str, Any], *, is_index: bool) -> dict[str, Any]:
    ts = shioaji_time(message.get("datetime") or f"{message.get('date')}T{message.get('time')}")
    tick = {"symbol": message["code"], "ts": ts, "price": message.get("close"), "volume": message.get("volume")}
    is_index = "bid_price" not in message and (is_index or bool(SHIOAJI_INDEX.fullmatch(str(message["code"]))))
    if quote_number(tick["volume"]) == 0 and not is_index:
        tick["price"] = "-"  # It only repeats the last close, as when the book has moved.
    if "bid_price" not in message:
        return tick
    return tick | {ours: _best(message.get(theirs)) for ours, theirs in zip(QUOTE_FIELDS, SHIOAJI_BOOK, strict=True)}


def _fugle(message: dict[str, Any], *, quotes: bool) -> list[Any] | str:
    data, channel = message.get("data"), message.get("channel", "trades")
    if message["event"] != "data" or channel not in ("trades", "indices", *["books"] * quotes):
        return CONTROL
    if not isinstance(data, dict):
        return [data]
    if _is_set(data.get("isTrial")):
        return TRIAL
    if data.get("type") == "ODDLOT" or _is_set(data.get("intradayOddLot")):
        return ODD_LOT
    common = {"symbol": data.get("symbol"), "ts": data.get("time")}
    if channel == "books":
        for side in ("bid", "ask"):
            if isinstance(level := _best(data.get(f"{side}s")), dict):
                common |= {side: level.get("price"), f"{side}_size": level.get("size")}
        return _quote(common)
    trades = data.get("trades", [data])
    if not isinstance(trades, list) or not all(isinstance(trade, dict) for trade in trades):
        return [trades]
    ticks = [
        common
        | {"price": trade.get("price", trade.get("index", "-")), "volume": trade.get("size")}
        | {side: trade.get(side, data.get(side)) for side in ("bid", "ask")}
        for trade in trades
    ]
    return [tick for tick in ticks if tick["price"] != "-" and not _is_nothing(tick)] or NO_TRADE
