"""A connection that is alive and brings nothing, as when a vendor has dropped its subscriptions in silence."""

from datetime import datetime
from time import monotonic

from stream_fts.sources.live.condition import Hours, is_open
from stream_fts.times import TAIPEI

IDLE_SECONDS = 360.0
"""Longer than the closing auction, in whose five minutes nothing trades."""
MAX_IDLE_SECONDS = 1800.0
"""The limit doubles up to this while nothing comes, since it may be a holiday or a thin contract."""


class IdleTimer:
    """Measures the time in trading hours since the last tick or quote."""

    def __init__(self, hours: Hours) -> None:
        self._hours, self._since, self._limit = hours, monotonic(), IDLE_SECONDS

    def reset(self) -> None:
        self._since, self._limit = monotonic(), IDLE_SECONDS

    def overdue(self) -> float | None:
        """Call it at each heartbeat. Past the limit, it returns the idle seconds and starts again."""
        now = monotonic()
        if not is_open(self._hours, datetime.now(TAIPEI)):
            self.reset()
        elif (idle := now - self._since) > self._limit:
            self._since, self._limit = now, min(2 * self._limit, MAX_IDLE_SECONDS)
            return idle
        return None
