"""The two answers that the dashboard polls for. They are not a public interface."""

from time import monotonic, time
from typing import Any

import numpy as np

from stream_fts.models.common.record import FORECAST
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.output import band_fields
from stream_fts.pipeline.scorer import WINDOW, squared_errors
from stream_fts.server.monitor import READY, Monitor
from stream_fts.server.ring import CAPACITY
from stream_fts.stats.accuracy import accuracy_curves
from stream_fts.times import SECOND
from stream_fts.web import bands, clock

DETAIL, MARKS = 120, 600
"""How many of the last trades, and of the last marks, are drawn one by one."""
HISTORY, SKILL_POINTS = 20_000, 200
"""The trades that the chart of skill covers, and the points in which it is drawn."""


def overview(monitor: Monitor, zone: str) -> dict[str, Any]:
    held = monitor.busiest()
    symbols: list[dict[str, Any]] = [
        {"symbol": symbol, **_latest(held[symbol], symbol), **vars(score)}
        for symbol, score in monitor.rolling(held).items()
    ]
    if monitor.marking:
        for row, score in zip(symbols, monitor.rolling(held, "timely_mark_scores").values(), strict=True):
            row |= {"mark": held[row["symbol"]].fair_value(row["symbol"]), "mark_skill": score.skill}
    now = _market_time(monitor, symbols)
    for row in symbols:
        row["age"] = max(0, now - row.pop("ts")) / SECOND
    return {
        "zone": zone,
        "time": clock.wall([now], zone)[0] if symbols else None,
        "behind": time() - now / SECOND,
        "partitions": [len(monitor.engines), monitor.partitions],
        "marks": bool(monitor.marking),
        "model": monitor.settings.model,
        "source": monitor.source,
        "mode": monitor.mode,
        "status": monitor.status,
        "ready": monitor.status == READY,
        "market": monitor.feed and monitor.feed.market(),
        "gaps": monitor.feed and monitor.feed.gaps,
        "uptime": monotonic() - monitor.started,
        "ticks": monitor.counts["ticks"],
        "lag": monitor.lag,
        "adopted": monitor.repartitions["adopted"],
        "rejected": dict(monitor.rejected),
        "symbols": symbols,
    }


def _latest(engine: Engine, symbol: str) -> dict[str, float]:
    scores, ts = engine.scores(symbol), engine.last_trade_time(symbol)
    pending = scores["pending"]
    return {
        "price": float(scores["price"]),
        "forecast": float(pending["forecast"]),
        "ticks": int(pending["seq"]),
        "ts": ts,
    }


def _market_time(monitor: Monitor, symbols: list[dict[str, Any]]) -> int:
    """That of the last tick, and not the greatest, which one bad clock would set for good."""
    if written := monitor.recent.written:
        return int(monitor.recent.times()[(written - 1) % CAPACITY])
    return int(max((row["ts"] for row in symbols), default=0))


def _marks(monitor: Monitor, symbol: str, zone: str) -> dict[str, list[float]] | None:
    if not (recent := monitor.recent_marks):
        return None
    ticks, records = recent.last(symbol, MARKS)
    columns = {name: records[name].tolist() for name in ("mark", "lower", "upper")}
    return {"ts": clock.wall(ticks.ts, zone), "price": ticks.price.tolist(), **columns}


def detail(monitor: Monitor, symbol: str, zone: str) -> dict[str, Any] | None:
    engine = next((engine for engine in monitor.engines.values() if symbol in engine.slots), None)
    if engine is None:
        return None
    recent = monitor.recent
    ticks, records = recent.last(symbol, HISTORY)
    # After a recovery some ticks have been forecast twice: show the latest unbroken run.
    start = int(np.flatnonzero(np.diff(records["seq"]) != 1).max(initial=-1)) + 1
    price, ts, records = ticks.price[start:], ticks.ts[start:], records[start:]
    seq = records["seq"]
    losses = squared_errors(ticks[start:], np.array(records[list(FORECAST.names or ())], FORECAST))[1:]
    ahead = None
    if horizons := monitor.settings.ahead:
        numbers = np.column_stack([records[name] for name in band_fields(records)])
        ahead = bands.chart(ts, price, numbers, horizons, zone) | {"scores": engine.ahead_scores(symbol, recent=True)}
    ends = np.unique(np.linspace(min(100, len(seq) // 4), len(seq), SKILL_POINTS).astype(int) - 1).clip(0)[: len(seq)]
    sums = [losses[max(0, end - WINDOW) : end].sum(axis=0) for end in ends]
    curves = accuracy_curves(*np.array(sums).reshape(-1, 3).T)
    columns = {"seq": seq, "price": price} | {name: records[name] for name in ("forecast", "lower", "upper")}
    return {
        "recent": {name: column[-DETAIL:].tolist() for name, column in columns.items()}
        | {"ts": clock.wall(ts[-DETAIL:], zone)},
        "marks": _marks(monitor, symbol, zone),
        "ahead": ahead,
        "closed": clock.closed(clock.minutes_of(recent.times()), zone),
        "zone": zone,
        "skill": {"seq": seq[ends].tolist(), "ts": clock.wall(ts[ends], zone)} | curves,
        "repartitions": [at for name, at in monitor.adoptions if name == symbol and len(seq) and at >= seq[0]],
        **vars(engine.explain(symbol)),
    }
