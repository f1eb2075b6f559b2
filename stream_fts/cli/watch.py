"""`stream-fts watch`: the command that shows a service's forecasts or marks as they come."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import aclosing, contextmanager, suppress
from typing import Annotated

from typer import Context, Option

from stream_fts.cli.options import Cluster, Logs
from stream_fts.cli.parameters import was_typed
from stream_fts.cli.terminal import ERRORS, TERMINAL, Column, table
from stream_fts.options import SubscriptionOptions
from stream_fts.system import STOP_SIGNALS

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


def watch(
    context: Context,
    cluster: Cluster,
    logs: Logs,
    wanted: SubscriptionOptions,
    marks: Annotated[bool, Option("--marks", help="Show the marks in place of the forecasts.")] = False,
    json: Annotated[bool, Option("--json", help="JSON Lines, as when piped.")] = False,
) -> None:
    """Show the forecasts or the marks as they come.

    It draws a live table on a terminal, and otherwise prints JSON Lines.
    """
    import asyncio

    import msgspec

    from stream_fts.codec.latest import Latest
    from stream_fts.kafka.subscribe import topic_messages
    from stream_fts.messages import Forecast, Mark
    from stream_fts.server.lifecycle import stop_on_signals, until
    from stream_fts.ticks import matches

    marks = marks or was_typed(context, "marks_topic")
    source, globs = topic_messages(cluster.broker(), wanted, marks=marks), wanted.symbol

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
        await until(
            asyncio.Event() if piped else stop_on_signals(),
            take(wanted.count or sys.maxsize),
        )

    piped = json or not sys.stdout.isatty()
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
    from time import monotonic

    from rich.live import Live

    from stream_fts.cli.board import Board, MarkBoard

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
