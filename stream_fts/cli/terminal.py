"""Results to standard output, and all else to standard error. Outside text is never markup or control codes."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.table import Table

Column = tuple[str, str, str]
"""A title, a key and a format. An empty format marks text."""

ERRORS: list[Column] = [
    ("RMSE", "rmse", ".5g"),
    ("last-price RMSE", "last_price_rmse", ".5g"),
    ("skill", "skill", "+.2%"),
]
_SCORES: list[Column] = [
    ("symbol", "symbol", ""),
    ("ticks", "ticks", ","),
    ERRORS[0],
    ("MAE", "mae", ".4g"),
    ("MAPE", "mape", ".4%"),
    *ERRORS[1:],
    ("coverage", "coverage", ".1%"),
]


def say(text: str) -> None:
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in text), file=sys.stderr, flush=True)


def announce_compiling() -> None:
    from stream_fts.jit import on_first_compile

    on_first_compile(lambda: say("compiling the kernels that this needs; they are cached for later runs"))


def table(columns: Sequence[Column], rows: Sequence[dict[str, Any]], caption: str | None = None) -> "Table":
    from rich import box
    from rich.table import Table
    from rich.text import Text

    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True, caption=caption)
    for title, _, form in columns:
        result.add_column(title, justify="right" if form else "left", overflow="fold", no_wrap=False)
    for row in rows:
        result.add_row(*(Text("-" if row[key] is None else format(row[key], form)) for _, key, form in columns))
    return result


def print_table(columns: Sequence[Column], rows: Sequence[dict[str, Any]]) -> None:
    from rich.console import Console

    Console(width=None if sys.stdout.isatty() else 250).print(table(columns, rows))


def print_scores(rows: Sequence[dict[str, Any]]) -> None:
    print_table(_SCORES, rows)
    if breaks := [{"symbol": row["symbol"], **row["breaks"]} for row in rows if row["breaks"]["count"]]:
        print("\nSession breaks, neither learned nor scored above")
        print_table([_SCORES[0], ("breaks", "count", ","), *ERRORS[:2]], breaks)


def print_json(value: object) -> None:
    import msgspec

    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(value)) + b"\n")


@contextmanager
def progress(what: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and a line every few seconds in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(what, total=total)
            yield lambda count: bar.advance(task, count)
        return
    done, said_at = 0, -float("inf")

    def advance(count: int) -> None:
        nonlocal done, said_at
        done += count
        if time.monotonic() - said_at > 5:
            said_at = time.monotonic()
            say(f"{what}: {done:,} of {total:,} ({done / total:.0%})")

    yield advance
