"""The two answers that the dashboard polls for. They are not a public interface."""

from time import monotonic
from typing import Any

import numpy as np

from stream_fts.engine.scores import WINDOW, skills
from stream_fts.runner.explain import explain
from stream_fts.service.monitor import READY, Monitor

DETAIL, HISTORY, SKILL_POINTS = 120, 20_000, 200


def overview(monitor: Monitor) -> dict[str, Any]:
    held = monitor.busiest()
    symbols: list[dict[str, Any]] = [
        {"symbol": symbol, **held[symbol].latest(symbol), **vars(score)}
        for symbol, score in monitor.rolling(held).items()
    ]
    if monitor.marking:
        for row, score in zip(symbols, monitor.rolling(held, marks=True).values(), strict=True):
            row |= {"mark": held[row["symbol"]].mark(row["symbol"]), "mark_skill": score.skill}
    return {
        "marks": bool(monitor.marking),
        "model": monitor.settings.model,
        "source": monitor.source,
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


def detail(monitor: Monitor, symbol: str) -> dict[str, Any] | None:
    engine = next((engine for engine in monitor.engines.values() if symbol in engine.slots), None)
    if engine is None:
        return None
    recent = monitor.recent
    ticks, records = recent.take(recent.positions(0, [recent.ids.get(symbol, -2)])[-HISTORY:])
    # After a recovery some ticks have been forecast twice: show the latest unbroken run.
    start = int(np.flatnonzero(np.diff(records["seq"]) != 1).max(initial=-1)) + 1
    price, records = ticks.price[start:], records[start:]
    seq = records["seq"]
    errors = np.stack([price[1:] - records["forecast"][:-1], np.diff(price)]) * ~records["is_break"][1:]
    ends = np.unique(np.linspace(min(100, len(seq)), len(seq), SKILL_POINTS).astype(int) - 1).clip(0)[: len(seq)]
    ours, last = np.array([(errors[:, max(0, end - WINDOW) : end] ** 2).sum(axis=1) for end in ends]).reshape(-1, 2).T
    columns = {"seq": seq, "price": price} | {name: records[name] for name in ("forecast", "lower", "upper")}
    return {
        "recent": {name: column[-DETAIL:].tolist() for name, column in columns.items()},
        "skill": {"seq": seq[ends].tolist(), "skill": skills(ours, last)},
        "repartitions": [at for name, at in monitor.adoptions if name == symbol and len(seq) and at >= seq[0]],
        **vars(explain(engine.state(symbol), engine.settings.model)),
    }
