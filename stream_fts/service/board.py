"""What `watch` shows, worked out from one topic alone."""

import math
from datetime import UTC
from typing import Any

import numpy as np

from stream_fts.engine.engine import Engine
from stream_fts.engine.scores import NO_MARKS, SCORES, rolling, score
from stream_fts.messages import Forecast, Mark
from stream_fts.runner.bank import reserve
from stream_fts.runner.settings import Settings
from stream_fts.ticks import Ticks, to_micros
from stream_fts.wire.latest import Latest

CAPACITY = 50_000


class Board:
    """The table that `watch` draws: each symbol's latest forecast and its rolling score."""

    caption = "{:,} forecasts; figures are over each symbol's last 1,000"

    def __init__(self) -> None:
        self.count = 0
        # It finds the session breaks as the service does, and gives each symbol a slot.
        self._engine = Engine(Settings.of("last-price"), CAPACITY)
        self._scores = reserve(SCORES, CAPACITY)
        self.latest = Latest(Forecast)

    def add(self, messages: list[bytes]) -> None:
        fresh = [forecast for forecast in map(self.latest.read, messages) if forecast]
        seen = self._engine.process(Ticks.from_rows([(f.symbol, to_micros(f.ts, UTC), f.price, 0.0) for f in fresh]))
        for symbol in seen.expired:
            self.latest.forget(symbol)
        refused = set(seen.refused.tolist())
        fresh = [forecast for row, forecast in enumerate(fresh) if row not in refused]
        for name in ("forecast", "lower", "upper"):
            seen.records[name] = [math.nan if getattr(f, name) is None else getattr(f, name) for f in fresh]
        slots = np.array([self._engine.slots.get(forecast.symbol, -1) for forecast in fresh], np.int64)
        self._scores["totals"][slots[(seen.records["seq"] == 1) & (slots >= 0)]] = 0
        score(self._scores, slots, seen.ticks.price, seen.ticks.ts, np.flatnonzero(slots >= 0), seen.records, NO_MARKS)
        self.count += len(fresh)

    def rows(self, most: int) -> list[dict[str, Any]]:
        held = (forecast for forecast in self.latest.of.values() if forecast.symbol in self._engine.slots)
        busiest = sorted(held, key=lambda forecast: -forecast.seq)[:most]
        scores = rolling(self._scores, [self._engine.slots[forecast.symbol] for forecast in busiest])
        return [vars(forecast) | vars(figures) for forecast, figures in zip(busiest, scores, strict=True)]


class MarkBoard:
    """Each symbol's latest mark, the busiest symbols first."""

    caption = "{:,} marks; times are in UTC"

    def __init__(self) -> None:
        self.count = 0
        self.latest = Latest(Mark)

    def add(self, messages: list[bytes]) -> None:
        for mark in filter(None, map(self.latest.read, messages)):
            if len(self.latest.of) > CAPACITY:
                self.latest.forget(mark.symbol)
            else:
                self.count += 1

    def rows(self, most: int) -> list[dict[str, Any]]:
        return [vars(mark) for mark in sorted(self.latest.of.values(), key=lambda mark: -mark.seq)[:most]]
