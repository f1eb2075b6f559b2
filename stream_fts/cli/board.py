"""What `watch` shows, worked out from one topic alone."""

import math
from datetime import UTC
from typing import Any

from stream_fts.codec.latest import Latest
from stream_fts.jit import clear
from stream_fts.messages import Forecast, Mark
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.scorer import Scorer
from stream_fts.ticks import Ticks
from stream_fts.times import to_micros

CAPACITY = 50_000


class Board:
    """The table that `watch` draws: each symbol's latest forecast and its rolling score."""

    caption = "{:,} forecasts; figures are over each symbol's last 1,000"

    def __init__(self) -> None:
        self.count = 0
        # It finds the session breaks as the service does, and gives each symbol a slot.
        self._engine = Engine(Settings.of("last-price"), CAPACITY)
        self._scorer = Scorer(CAPACITY)
        self.latest = Latest(Forecast)

    def add(self, messages: list[bytes]) -> None:
        fresh = [forecast for forecast in map(self.latest.read, messages) if forecast]
        output = self._engine.process(Ticks.from_rows([(f.symbol, to_micros(f.ts, UTC), f.price, 0.0) for f in fresh]))
        for symbol in output.expired:
            self.latest.forget(symbol)
        left_out = {*output.refused.tolist(), *output.no_trades.tolist()}
        fresh = [forecast for row, forecast in enumerate(fresh) if row not in left_out]
        for name in ("forecast", "lower", "upper"):
            output.forecasts[name] = [math.nan if getattr(f, name) is None else getattr(f, name) for f in fresh]
        for slot in output.slots[output.forecasts["seq"] == 1].tolist():
            clear(self._scorer.records, slot)  # The slot may have been another symbol's.
        self._scorer.score_all(output.slots, output.ticks, output.forecasts)
        self.count += len(fresh)

    def rows(self, most: int) -> list[dict[str, Any]]:
        held = (forecast for forecast in self.latest.of.values() if forecast.symbol in self._engine.slots)
        busiest = sorted(held, key=lambda forecast: -forecast.seq)[:most]
        scores = self._scorer.rolling([self._engine.slots[forecast.symbol] for forecast in busiest])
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
