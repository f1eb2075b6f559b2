"""The brokers' live messages, reshaped as ticks. Nothing is validated here."""

from typing import Any

TRIAL, CONTROL, NO_TRADE = "trial match", "control event", "no trade"


def reshape(message: dict[str, Any]) -> list[Any] | str:
    """The ticks in a message, or why it is passed over."""
    if "event" in message and "price" not in message:
        return _fugle(message)
    if _is_set(message.get("simtrade")) or _is_set(message.get("isTrial")):
        return TRIAL
    if "code" in message and "symbol" not in message:
        if "close" not in message and "bid_price" in message:
            return NO_TRADE
        message = _shioaji(message)
    return NO_TRADE if message.get("price") == "-" else [message]


def _is_set(flag: object) -> bool:
    return flag in (True, "1", "true", "True")


def _shioaji(message: dict[str, Any]) -> dict[str, Any]:
    ts = message.get("datetime") or f"{message.get('date')}T{message.get('time')}".replace("/", "-")
    return {
        "symbol": message["code"],
        "ts": ts,
        "price": message.get("close"),
        "volume": message.get("volume"),
        "bid": _best(message.get("bid_price")),
        "ask": _best(message.get("ask_price")),
        "bid_size": _best(message.get("bid_volume")),
        "ask_size": _best(message.get("ask_volume")),
    }


def _best(levels: object) -> object:
    return next(iter(levels), None) if isinstance(levels, list) else levels


def _fugle(message: dict[str, Any]) -> list[Any] | str:
    data = message.get("data")
    if message["event"] != "data" or message.get("channel", "trades") not in ("trades", "indices"):
        return CONTROL
    if not isinstance(data, dict):
        return [data]
    if _is_set(data.get("isTrial")):
        return TRIAL
    trades = data.get("trades", [data])
    if not isinstance(trades, list) or not all(isinstance(trade, dict) for trade in trades):
        return [trades]
    common = {"symbol": data.get("symbol"), "ts": data.get("time")}
    ticks = [
        common
        | {"price": trade.get("price", trade.get("index", "-")), "volume": trade.get("size")}
        | {side: trade.get(side, data.get(side)) for side in ("bid", "ask")}
        for trade in trades
    ]
    return [tick for tick in ticks if tick["price"] != "-"] or NO_TRADE
