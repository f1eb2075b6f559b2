"""Forecasts and marks as a subscriber reads them, without the repeats that at-least-once delivery allows."""

from array import array
from bisect import bisect_left
from datetime import UTC
from typing import Generic, TypeVar

from stream_fts.messages import Forecast, Mark
from stream_fts.times import MINUTE, to_micros

Message = TypeVar("Message", Forecast, Mark)
REMEMBERED, REPLAYED_WITHIN = 4096, MINUTE
"""The stamps that are kept of one symbol's marks. One that is just before them all was sent before we began to read."""


class Latest(Generic[Message]):
    """Each symbol's last message. They go by `seq`, since a later message may correct one that was stamped ahead.

    Marks that share a `seq` are new unless their stamp has been seen. A lower `seq` at a later time is a symbol that
    began again.
    """

    def __init__(self, kind: type[Message]) -> None:
        self._kind: type[Message] = kind
        self.of: dict[str, Message] = {}
        self._newest: dict[str, int] = {}
        self._stamps: dict[str, array[int]] = {}
        """Of each symbol's messages with its last `seq`, in order."""
        self.unreadable = 0

    def read(self, value: bytes) -> Message | None:
        """Parse a message, and remember it. Return None for a repeat, or if it cannot be read."""
        try:
            message = self._kind.model_validate_json(value)
            symbol, ts = message.symbol, to_micros(message.ts, UTC)
        except (ValueError, TypeError):
            self.unreadable += 1
            return None
        last, newest = self.of.get(symbol, message), self._newest.get(symbol, ts)
        if last is message or message.seq > last.seq:
            self._stamps[symbol] = array("q", [ts])
        elif message.seq == last.seq:
            if not _add_if_new(self._stamps[symbol], ts):
                return None
        elif ts > newest or (message.seq == 1 and ts > self._stamps[symbol][-1]):
            self._stamps[symbol], newest = array("q", [ts]), ts
        else:
            return None
        self.of[symbol], self._newest[symbol] = message, max(newest, ts)
        return message

    def forget(self, symbol: str) -> None:
        for table in (self.of, self._newest, self._stamps):
            table.pop(symbol, None)


def _add_if_new(stamps: "array[int]", ts: int) -> bool:
    """A new stamp supersedes those that lie ahead of it, which were wrong."""
    place = bisect_left(stamps, ts)
    if ts in stamps[place : place + 1] or stamps[0] - REPLAYED_WITHIN <= ts < stamps[0]:
        return False
    stamps[place:] = array("q", [ts])
    del stamps[:-REMEMBERED]
    return True
