"""Results to standard output, and all else to standard error: as lines, or with `--log-format json` as objects.

Outside text is never markup or control codes.
"""

import json
import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from stream_fts.progress import Progress, printable

_handler = logging.StreamHandler()
if TYPE_CHECKING:
    from rich.table import Table

Column = tuple[str, str, str]
"""A title, a key and a format. An empty format marks text."""

ERRORS: list[Column] = [
    ("RMSE", "rmse", ".5g"),
    ("last-price RMSE", "last_price_rmse", ".5g"),
    ("skill", "skill", "+.2%"),
]


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        return json.dumps(line | ({"traceback": self.formatException(record.exc_info)} if record.exc_info else {}))


def start_logging() -> None:
    """Ours from INFO up, and the other libraries' warnings."""
    _handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.getLogger().addHandler(_handler)
    logging.getLogger("stream_fts").setLevel(logging.INFO)
    # aiokafka logs every retry. We report each cause once, in our own words.
    logging.getLogger("aiokafka").propagate = False
    logging.getLogger("aiokafka").addHandler(logging.NullHandler())
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}", logging.WARNING)


def log_as_json() -> None:
    _handler.setFormatter(_Json())


def say(text: str, level: int = logging.INFO) -> None:
    """One line of a command's own, which as text has no time before it."""
    if isinstance(_handler.formatter, _Json):
        logging.getLogger("stream_fts").log(level, "%s", text)
    else:
        print(printable(text), file=sys.stderr, flush=True)


def table(columns: Sequence[Column], rows: Sequence[dict[str, Any]], caption: str | None = None) -> "Table":
    from rich import box, text
    from rich.table import Table

    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True, caption=caption)
    for title, _, form in columns:
        result.add_column(title, justify="right" if form else "left", overflow="fold", no_wrap=False)
    for row in rows:
        result.add_row(
            *(text.Text("-" if row[key] is None else printable(format(row[key], form))) for _, key, form in columns)
        )
    return result


def print_table(columns: Sequence[Column], rows: Sequence[dict[str, Any]]) -> None:
    from rich.console import Console

    Console(width=None if sys.stdout.isatty() else 250).print(table(columns, rows))


def print_section(title: str, columns: Sequence[Column], rows: Sequence[dict[str, Any]]) -> None:
    """A table after a blank line and its title. With no rows, nothing is printed."""
    if rows:
        print(f"\n{title}".rstrip("\n"))
        print_table(columns, rows)


def print_json(value: object) -> None:
    import msgspec

    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(value)) + b"\n")


class _Terminal(Progress):
    def say(self, text: str) -> None:
        say(text)

    def warn(self, text: str) -> None:
        say(f"warning: {text}")

    def watch_compiler(self) -> None:
        from stream_fts.jit import on_first_compile

        on_first_compile(lambda: say("compiling the kernels that this needs; they are cached for later runs"))

    @contextmanager
    def counting(self, what: str, total: int) -> Iterator[Callable[[int], None]]:
        """A bar on a terminal, and a line every few seconds in a log."""
        if sys.stderr.isatty():
            from rich import console, progress

            with progress.Progress(console=console.Console(stderr=True), transient=True) as bar:
                task = bar.add_task(what, total=total)
                yield lambda count: bar.advance(task, count)
            return
        done, said_at = 0, -float("inf")

        def advance(count: int) -> None:
            nonlocal done, said_at
            done += count
            if time.monotonic() - said_at > 5:
                said_at = time.monotonic()
                say(f"{what}: {done:,} of {total:,} ({done / max(total, 1):.0%})")

        yield advance


TERMINAL = _Terminal()
