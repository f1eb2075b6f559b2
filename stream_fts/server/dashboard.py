"""The two answers that the dashboard polls for. They are not a public interface."""

from time import monotonic
from typing import Any

import numpy as np

from stream_fts.hours import sessions_of
from stream_fts.jit import Records
from stream_fts.marks.records import MARK
from stream_fts.models.ahead.store import label_of
from stream_fts.models.common.record import FORECAST
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.output import TicksWithRecords
from stream_fts.pipeline.scorer import SCORED, Scorer
from stream_fts.server.monitor import Monitor
from stream_fts.ticks import Ticks
from stream_fts.times import MINUTE
from stream_fts.web.series import LOSSES, chart, session_rows, wall

HISTORY = 5000
"""The most trades, and the most marks, that a chart has."""


def overview(monitor: Monitor, zone: str) -> dict[str, Any]:
    held, now = monitor.busiest(), monotonic()
    marks = monitor.rolling(held, "timely_mark_scores") if monitor.marking else {}
    symbols = [
        {"symbol": symbol, "ticks": int(held[symbol].scores(symbol)["pending"]["seq"]), "scored": score.scored}
        | {"skill": score.skill, "coverage": score.coverage, "age": monitor.recent.age(symbol, now)}
        | ({"mark_skill": marks[symbol].skill} if marks else {})
        for symbol, score in monitor.rolling(held).items()
    ]
    # That of the last tick, and not the greatest, which one bad clock would set for good.
    time = monitor.recent.take(monitor.recent.positions(monitor.recent.written - 1, None))[0].ts
    return {
        "started": monitor.started,
        "zone": zone,
        "time": next(iter(wall(time, zone).tolist()), None),
        "partitions": [len(monitor.engines), monitor.partitions],
        "settings": monitor.settings.chosen(),
        "source": monitor.source,
        "condition": monitor.condition(),
        "status": monitor.status,
        "silence": monitor.heard_at and now - monitor.heard_at,
        "has_hours": bool(monitor.hours),
        "gaps": monitor.feed and monitor.feed.gaps,
        "uptime": now - monitor.started,
        "ticks": monitor.counts["ticks"],
        "lag": monitor.lag,
        "adopted": monitor.repartitions["adopted"],
        "rejected": dict(monitor.rejected),
        "symbols": symbols,
    }


def detail(monitor: Monitor, symbol: str, zone: str) -> dict[str, Any] | None:
    engine = next((engine for engine in monitor.engines.values() if symbol in engine.slots), None)
    if engine is None:
        return None
    ticks, forecasts = _unbroken(monitor, engine, symbol)
    made, marks = monitor.recent_marks.last(symbol, HISTORY) if monitor.recent_marks else (ticks[:0], np.empty(0, MARK))
    is_shown = marks["seq"] >= forecasts["seq"].min(initial=2**62)
    made, marks = made[is_shown], marks[is_shown]
    trades = _columns(ticks, forecasts) | _losses(ticks, forecasts, marks)
    score = vars(engine.rolling([symbol])[0]) | {"ahead": engine.ahead_scores(symbol, recent=True)}
    if monitor.marking:
        score["marks"] = engine.rolling([symbol], "timely_mark_scores")[0]
    minutes = np.union1d(monitor.recent.minutes(), ticks.ts[-1:] // MINUTE * MINUTE)
    return {
        "chart": chart(trades, _columns(made, marks), list(map(label_of, monitor.settings.ahead)), zone),
        "sessions": session_rows(sessions_of(minutes, monitor.hours), zone),
        "score": score,
        "model": engine.explain(symbol),
        **engine.last_values(symbol, zone),
    }


def _unbroken(monitor: Monitor, engine: Engine, symbol: str) -> TicksWithRecords:
    """The symbol's latest run of consecutive forecasts. A recovery repeats some, and a restart keeps only the last."""
    ticks, forecasts = monitor.recent.last(symbol, HISTORY)
    start = int(np.flatnonzero(np.diff(forecasts["seq"]) != 1).max(initial=-1)) + 1
    return (ticks[start:], forecasts[start:]) if len(ticks) else engine.last_forecasts([symbol])


def _columns(ticks: Ticks, records: Records) -> dict[str, Any]:
    return {"ts": ticks.ts, "price": ticks.price} | {name: records[name] for name in records.dtype.names or ()}


def _losses(ticks: Ticks, forecasts: Records, marks: Records) -> dict[str, Any]:
    """The marks' errors are those of the last mark after each forecast, and unknown before the first that is kept."""
    plain = np.array(forecasts[list(FORECAST.names or ())], FORECAST)
    marked = plain.copy()
    rows = np.searchsorted(plain["seq"], marks["seq"])
    marked["forecast"][rows[rows < len(plain)]] = marks["mark"][rows < len(plain)]
    marked["forecast"][: rows.min(initial=len(plain))] = np.nan
    errors, mark_errors = (
        Scorer(1).score_all(np.zeros(len(own), np.int64), ticks, own)[:, 0] for own in (plain, marked)
    )
    losses = 1.0, errors["error"] ** 2, errors["move"] ** 2, mark_errors["error"] ** 2
    return {name: np.where(errors["status"] == SCORED, own, 0.0) for name, own in zip(LOSSES, losses, strict=True)}
