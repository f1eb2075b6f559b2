"""How a file is understood, without forecasting it."""

import shlex
from collections.abc import Iterator
from typing import Any

import polars as pl

from stream_fts.options import InputOptions
from stream_fts.progress import Progress
from stream_fts.sources.files.frames import without_placeholders
from stream_fts.sources.files.locate import expand, sources_of
from stream_fts.sources.files.options import NoTicksError, ReadOptions
from stream_fts.sources.files.read import Table, read_table
from stream_fts.ticks import QUOTE_FIELDS, is_clock
from stream_fts.times import find_zone, to_datetime

FIRST_TICKS = 5


def inspect_files(
    files: list[str], reading: InputOptions, features: tuple[str, ...], progress: Progress
) -> Iterator[dict[str, Any]]:
    """Each table by itself. Among several, one that holds no ticks is skipped, as a backtest would skip it."""
    sources = [source for path in expand(files) for source in sources_of(path, reading.max_unpacked_mb)]
    options = ReadOptions(**vars(reading), quotes=True, features=features, is_one_of_many=len(sources) > 1)
    for source in sources:
        try:
            yield _inspected(read_table(source, options), options)
        except NoTicksError as error:
            if not options.is_one_of_many:
                raise
            progress.say(f"skipped {error}")


def _inspected(table: Table, options: ReadOptions) -> dict[str, Any]:
    """What `--json` prints. `layout_options` are the flags that its layout stands for, and times are in `timezone`."""
    symbols = sorted(name for name in table.symbols if not is_clock(name))
    read = table.ticks.filter(pl.col("symbol").is_in(symbols))
    rows, understood = without_placeholders(read), table.understanding
    zone = str(understood.options.get("timezone", options.zone))

    def local(ts: Any) -> str | None:
        return None if ts is None else to_datetime(ts).astimezone(find_zone(zone)).isoformat(" ")

    skipped = [own._asdict() for own in table.skipped]
    if rows.height < read.height:
        skipped.append({"reason": "placeholder price", "rows": read.height - rows.height, "line": None})
    shown = ["ts", "symbol", "price", "volume", *(name for name in QUOTE_FIELDS if name in rows)]
    quotes = int(rows["price"].is_nan().sum())
    return {
        "file": table.label,
        "summary": "; ".join([table.summary, *(f"WARNING: {doubt}" for doubt in table.doubts)]),
        "columns": [
            {"number": number, "name": name, "role": role or None, "first": first}
            for number, (name, role, first) in enumerate(understood.roles, 1)
        ],
        "layout_options": list(_flags(understood.options)),
        "ticks": rows.height - quotes,
        "quotes": quotes,
        "symbols": symbols,
        "timezone": zone,
        "start": local(rows["ts"].min()),
        "end": local(rows["ts"].max()),
        "first_ticks": [
            tick | {"ts": local(tick["ts"])} for tick in rows[shown].head(FIRST_TICKS).fill_nan(None).to_dicts()
        ],
        "skipped": skipped,
    }


def _flags(options: dict[str, object]) -> Iterator[str]:
    for name, given in options.items():
        for value in given if isinstance(given, tuple) else [given]:
            yield f"--{name.replace('_', '-')} {shlex.quote(str(value))}"
