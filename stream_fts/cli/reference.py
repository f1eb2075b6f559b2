"""The commands that print reference material."""

from datetime import date
from typing import Annotated

from typer import Argument

from stream_fts.cli.options import Json
from stream_fts.cli.terminal import Column, announce_compiling, print_json, print_table, progress, say
from stream_fts.errors import DataError, UsageError

_COLUMNS: list[Column] = [
    *((name, name, "") for name in ("method", "figure")),
    *((name, name, ".8g") for name in ("printed", "ours")),
    ("peeks", "peeks", ""),
    ("causal RMSE", "causal_rmse", ".2f"),
    ("last-price RMSE", "last_price_rmse", ".2f"),
    ("note", "note", ""),
]


def papers(
    file: Annotated[str | None, Argument(metavar="[FILE]", help="Daily TAIEX closes that cover 2001 to 2004.")] = None,
    json: Json = False,
) -> None:
    """Recompute the five papers' tables, beside what each method scores when it cannot peek."""
    from stream_fts.feeds.options import ReadOptions
    from stream_fts.feeds.playlist import Playlist
    from stream_fts.feeds.sources import expand
    from stream_fts.papers import enrollments, taiex
    from stream_fts.papers.study import Row
    from stream_fts.ticks import to_datetime

    announce_compiling()
    daily = []
    if file:
        closes: dict[date, float] = {}
        for ticks in Playlist(expand([file]), ReadOptions(timezone="UTC"), say):
            if len(ticks.names) > 1:
                raise DataError(f"{file} holds {len(ticks.names)} symbols, and not the TAIEX alone")
            closes |= {to_datetime(ts).date(): p for ts, p in zip(ticks.ts.tolist(), ticks.price.tolist(), strict=True)}
        daily = list(taiex.rows(closes))
    rows: list[Row] = []
    with progress("recomputing", len(enrollments.SECTIONS)) as advance:
        for section in enrollments.SECTIONS:
            rows += section()
            advance(1)
    rows += daily
    if json:
        print_json(rows)
    else:
        shown = [vars(row) | {"ours": round(row.ours, 2), "peeks": "in-sample" if row.peeks else "no"} for row in rows]
        print_table(_COLUMNS, shown)


def schema(
    message: Annotated[str | None, Argument(metavar="[tick|forecast]", help="Only this one.")] = None,
) -> None:
    """Print the JSON Schemas of the tick and the forecast."""
    from stream_fts.messages import Forecast, Tick

    schemas = {"tick": Tick.model_json_schema(), "forecast": Forecast.model_json_schema()}
    if message is not None and message not in schemas:
        raise UsageError(f"the messages are tick and forecast, not {message!r}")
    print_json(schemas[message] if message else schemas)
