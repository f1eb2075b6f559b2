"""Trades that a vendor sends again, as it may after a reconnection."""

from collections import Counter, deque

from stream_fts.codec.vendors import reshape
from stream_fts.sources.live.link import Message

REMEMBERED = 2000
"""Messages of each symbol."""


class Repeats:
    """A trade with the vendor's serial number or running volume counts once.

    One without may have a real look-alike, so it is only compared with what came on earlier connections.
    """

    def __init__(self) -> None:
        self._latest: dict[str, deque[int]] = {}
        self._known: set[int] = set()
        self._earlier: Counter[int] = Counter()

    def reconnected(self) -> None:
        self._earlier = Counter(key for keys in self._latest.values() for key in keys)

    def is_repeat(self, message: Message) -> bool:
        if isinstance(ticks := reshape(message, quotes=False), str) or not isinstance(ticks[0], dict):
            return False
        inner = message["data"] if isinstance(message.get("data"), dict) else {}
        serial = inner.get("serial", inner.get("volume", message.get("total_volume")))
        trades = [[tick.get(name) for name in ("symbol", "ts", "price", "volume")] for tick in ticks]
        key = hash(repr((trades, serial)))
        if self._earlier[key] > 0 or (serial is not None and key in self._known):
            if key in self._earlier:
                self._earlier[key] -= 1
            return True
        latest = self._latest.setdefault(str(trades[0][0]), deque())
        latest.append(key)
        self._known.add(key)
        if len(latest) > REMEMBERED:
            self._known.discard(latest.popleft())
        return False
