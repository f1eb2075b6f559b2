"""How a live feed is doing, and whether its market is open."""

import time
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from stream_fts.ticks import Ticks
from stream_fts.times import SECOND, TAIPEI

CLOSED, QUIET = "market closed", "no trades lately: the market may be closed for a holiday"
Hours = tuple[tuple[int, int], ...]
"""Sessions, in minutes after the midnight of the weekday on which they begin."""
STOCK_HOURS: Hours = ((9 * 60, 13 * 60 + 35),)
FUTURES_HOURS: Hours = ((8 * 60 + 45, 13 * 60 + 45), (15 * 60, 29 * 60))


def is_open(hours: Hours, now: datetime) -> bool:
    minute = now.hour * 60 + now.minute
    return any(
        (now - timedelta(days=back)).weekday() < 5 and begins <= minute + back * 24 * 60 < ends
        for back in (0, 1)
        for begins, ends in hours
    )


@dataclass
class Condition:
    """`faults` says why each connection that is down is so. With no `hours`, the market's are unknown."""

    hours: Hours = ()
    faults: dict[str, str] = field(default_factory=dict)
    gaps: int = 0
    _symbols: set[str] = field(default_factory=set)
    _traded_at: float = 0.0

    def saw(self, ticks: Ticks) -> None:
        """A symbol's first price may be the last of a day long over."""
        if self.hours and ticks.trades():
            names = set(ticks.present())
            is_news = names & self._symbols or ticks.trades() > len(names)
            self._traded_at = max(self._traded_at, time.time() if is_news else ticks.ts.max() / SECOND)
            self._symbols |= names

    def market(self) -> str | None:
        """Why nothing is coming, if that is so."""
        silence = time.time() - self._traded_at
        if not self.hours or silence < 60:
            return None
        if not is_open(self.hours, datetime.now(TAIPEI)):
            return CLOSED
        return QUIET if silence > 600 else None
