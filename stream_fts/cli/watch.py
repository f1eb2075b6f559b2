"""What `stream-fts watch` shows of one topic: its messages as lines, or a table that is worked out from them alone."""

import asyncio
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import aclosing, contextmanager, suppress
from datetime import UTC
from time import monotonic
from typing import Any

import msgspec
from rich.live import Live

from stream_fts.cli.terminal import ERRORS, TERMINAL, Column, table
from stream_fts.jit import clear
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.subscribe import Latest, topic_messages
from stream_fts.messages import Forecast, Mark
from stream_fts.models.settings import Settings
from stream_fts.options import SubscriptionOptions
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.scorer import Scorer
from stream_fts.server.lifecycle import stop_on_signals, until
from stream_fts.system import STOP_SIGNALS
from stream_fts.ticks import Ticks, matches
from stream_fts.times import to_micros

Show = Callable[[list[bytes]], None]
_COLUMNS: list[Column] = [
    ("symbol", "symbol", ""),
    ("price", "price", ".7g"),
    ("forecast", "forecast", ".7g"),
    *ERRORS,
    ("coverage", "coverage", ".1%"),
]
_MARK_COLUMNS: list[Column] = [
    *_COLUMNS[:2],
    *((name, name, ".7g") for name in ("mark", "lower", "upper")),
    ("as of", "ts", "%H:%M:%S"),
]


def watch_topic(broker: Broker, wanted: SubscriptionOptions, *, marks: bool, piped: bool) -> None:
    """Print JSON Lines if `piped`, and otherwise draw a table."""
    source, globs = topic_messages(broker, wanted, marks=marks), wanted.symbol

    def is_wanted(message: bytes) -> bool:
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            return matches(msgspec.json.decode(message)["symbol"], globs)
        return False

    async def take(left: int) -> None:
        # A last value may be committed a moment before the messages that led up to it can be read.
        seen = Latest(Mark) if marks else Latest(Forecast)
        async with aclosing(source) as batches:
            async for batch in batches:
                messages = list(filter(seen.read, batch)) if wanted.latest else batch
                show(shown := (list(filter(is_wanted, messages)) if globs else messages)[:left])
                if not (left := left - len(shown)):
                    return

    async def run() -> None:
        # Writing to a full pipe blocks the loop, so there the signals must not go through it.
        await until(asyncio.Event() if piped else stop_on_signals(), take(wanted.count or sys.maxsize))

    with _as_lines() if piped else _as_table(marks=marks) as show:
        asyncio.run(run())


@contextmanager
def _as_lines() -> Iterator[Show]:
    def show(messages: list[bytes]) -> None:
        sys.stdout.buffer.write(b"".join(message + b"\n" for message in messages))
        sys.stdout.buffer.flush()

    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))
    yield show


@contextmanager
def _as_table(*, marks: bool) -> Iterator[Show]:

    TERMINAL.watch_compiler()
    board: Board | MarkBoard = MarkBoard() if marks else Board()
    columns, drawn_at = _MARK_COLUMNS if marks else _COLUMNS, 0.0

    def draw() -> None:
        caption = board.caption.format(board.count)
        caption += f"; {board.latest.unreadable:,} unreadable" if board.latest.unreadable else ""
        live.update(table(columns, board.rows(max(1, live.console.height - 6)), caption), refresh=True)

    def show(messages: list[bytes]) -> None:
        nonlocal drawn_at
        board.add(messages)
        if monotonic() - drawn_at > 0.25:
            drawn_at = monotonic()
            draw()

    with Live(auto_refresh=False) as live:
        yield show
        draw()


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
            output.forecasts[name] = [getattr(forecast, name) for forecast in fresh]  # None becomes NaN.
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
