"""The backtest as one page that needs no other file."""

import base64
import gzip
import re
from dataclasses import replace
from typing import Any

import msgspec

from stream_fts.backtest.result import Result
from stream_fts.backtest.trace import Traces
from stream_fts.pipeline.engine import Engine
from stream_fts.times import MINUTE
from stream_fts.web import asset, clock

BUSY, THIN, LEAST_TICKS = 12, 12, 50
"""How many busy and thin symbols get charts, and the ticks that a thin one needs for that."""


def charted(result: Result, engine: Engine) -> list[str]:
    """The busiest symbols, and others at even steps of rank down the thin tail."""
    held = [row for row in result.scores if row.symbol in engine.slots]
    tail = [row for row in held[BUSY:] if row.ticks >= LEAST_TICKS]
    return [row.symbol for row in held[:BUSY] + tail[:: len(tail) // (THIN + 1) + 1][:THIN]]


def render(result: Result, traces: Traces, engine: Engine, files: list[str], zone: str) -> bytes:
    symbols = charted(result, engine)
    details = [
        {"symbol": symbol, **traces.of[symbol].charts(zone), **vars(engine.explain(symbol))} for symbol in symbols
    ]
    brief: dict[str, Any] = {"comparison": msgspec.UNSET, "horizon": msgspec.UNSET}
    scores = [row if row.symbol in symbols else replace(row, **brief) for row in result.scores]
    data = {name: value for name, value in vars(result).items() if value is not msgspec.UNSET}
    data |= {"headline": str(result.overall), "mark_headline": str(result.marks) if result.marks else None}
    data |= {"scores": scores, "details": details, "files": files, "zone": zone}
    data |= {"closed": clock.closed(traces.minutes, zone), "span": clock.wall(traces.minutes[[0, -1]] * MINUTE, zone)}
    parts = {
        # With no "<" in it, no symbol can end the script element.
        b"data": msgspec.json.encode(data).replace(b"<", b"\\u003c"),
        b"plotly": base64.b64encode(gzip.compress(asset("plotly.min.js"), 6, mtime=0)),
        **{name.encode(): asset(name) for name in ("style.css", "tables.js", "charts.js", "report.js")},
    }
    return re.sub(rb"\{\{([\w.]+)\}\}", lambda match: parts[match[1]], asset("report.html"))
