"""The backtest as one page that needs no other file."""

import base64
import gzip
import re

import msgspec

from stream_fts.backtest.result import Result
from stream_fts.backtest.trace import Trace
from stream_fts.engine.engine import Engine
from stream_fts.runner.explain import explain
from stream_fts.web import asset

CHARTED, LISTED = 12, 50


def render(result: Result, traces: dict[str, Trace], engine: Engine, files: list[str]) -> bytes:
    charted = [row.symbol for row in result.scores if row.symbol in engine.slots][:CHARTED]
    details = [
        {"symbol": symbol, **traces[symbol].charts(), **vars(explain(engine.state(symbol), engine.settings.model))}
        for symbol in charted
    ]
    data = {name: value for name, value in vars(result).items() if value is not msgspec.UNSET}
    data |= {"scores": result.scores[:LISTED], "details": details, "files": files}
    parts = {
        # With no "<" in it, no symbol can end the script element.
        b"data": msgspec.json.encode(data).replace(b"<", b"\\u003c"),
        b"plotly": base64.b64encode(gzip.compress(asset("plotly.min.js"), 6, mtime=0)),
        **{name.encode(): asset(name) for name in ("style.css", "charts.js", "report.js")},
    }
    return re.sub(rb"\{\{([\w.]+)\}\}", lambda match: parts[match[1]], asset("report.html"))
