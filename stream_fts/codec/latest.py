"""Forecasts and marks as a subscriber reads them, without the repeats that at-least-once delivery allows."""

from datetime import UTC, datetime
from typing import Generic, TypeVar

from stream_fts.messages import Forecast, Mark
from stream_fts.times import to_micros

Message = TypeVar("Message", Forecast, Mark)


class Latest(Generic[Message]):
    """Each symbol's last message. A lower `seq` at a time later than any before is a symbol that began again."""

    def __init__(self, kind: type[Message]) -> None:
        self._kind: type[Message] = kind
        self.of: dict[str, Message] = {}
        self._newest: dict[str, datetime] = {}
        self.unreadable = 0

    def read(self, value: bytes) -> Message | None:
        """None for a repeat, and for what is no such message."""
        try:
            message = self._kind.model_validate_json(value)
            to_micros(message.ts, UTC)
            newest = max(message.ts, before := self._newest.get(message.symbol, message.ts))
        except (ValueError, TypeError):
            self.unreadable += 1
            return None
        last = self.of.get(message.symbol)
        if last and (message.seq, message.ts) <= (last.seq, last.ts) and message.ts <= before:
            return None
        self.of[message.symbol], self._newest[message.symbol] = message, newest
        return message

    def forget(self, symbol: str) -> None:
        self.of.pop(symbol, None)
        self._newest.pop(symbol, None)
