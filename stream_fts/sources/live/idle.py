"""A connection that is alive and brings nothing, as when a vendor has dropped its subscriptions in silence."""

from time import monotonic, time

from stream_fts.hours import Hours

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
        if self._hours.open_for(time()) is None:
            self.reset()
        elif (idle := now - self._since) > self._limit:
            self._since, self._limit = now, min(2 * self._limit, MAX_IDLE_SECONDS)
            return idle
        return None
