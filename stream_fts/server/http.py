"""The HTTP routes of every running service. /forecasts and /marks are server-sent events, read from a ring.

The two under /api are what the dashboard polls for, and are not a public interface.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from time import monotonic
from typing import Any, TypeAlias

import msgspec
import numpy as np
from aiohttp import web
from prometheus_client import generate_latest

from stream_fts.codec.encode import encode_forecasts, encode_marks
from stream_fts.codec.texts import Texts
from stream_fts.errors import UsageError
from stream_fts.hours import minutes_of, sessions_of
from stream_fts.jit import Records
from stream_fts.marks.records import MARK
from stream_fts.models.ahead.store import label_of
from stream_fts.models.common.record import FORECAST
from stream_fts.options import HttpOptions
from stream_fts.pipeline.batch import TicksWithRecords
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.scorer import Scorer, losses
from stream_fts.server.metrics import Scrape
from stream_fts.server.monitor import READY, Monitor
from stream_fts.server.ring import Ring
from stream_fts.ticks import Ticks, matches
from stream_fts.web import asset, page
from stream_fts.web.series import LOSSES, chart, session_rows, wall

Encode: TypeAlias = Callable[[Ticks, Records], Texts]
MAX_CLIENTS = 32
MAX_GLOBS = 100
INTERVAL = 0.05
BUDGET = 4000
"""Events encoded in one interval for all clients together, which bounds what they can take from the ticks."""
STUCK_SECONDS = 20.0
KEEPALIVE_SECONDS = 5.0
_SCRIPTS = "plotly.min.js", "page.js", "chart.js", "dashboard.js"
_STATIC = {"style.css": "text/css"} | dict.fromkeys(_SCRIPTS, "text/javascript")
_SAME_ORIGIN_ONLY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"


def _globs(request: web.Request) -> tuple[str, ...]:
    globs = tuple(filter(None, request.query.getall("symbol", [])))
    if len(globs) > MAX_GLOBS:
        raise web.HTTPBadRequest(text=f"at most {MAX_GLOBS} symbol parameters: use a glob such as TX*\n")
    return globs


class Events:
    """The open event streams, which share one budget."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._clients = 0
        self._closing = False

    async def close(self, _: web.Application) -> None:
        self._closing = True

    async def forecasts(self, request: web.Request) -> web.StreamResponse:
        encode = partial(encode_forecasts, model=self._monitor.settings.model)
        return await self._answer(request, self._monitor.recent, encode, b"forecasts")

    async def marks(self, request: web.Request) -> web.StreamResponse:
        if self._monitor.recent_marks is None:
            raise web.HTTPNotFound(text="this service runs without --marks\n")
        return await self._answer(request, self._monitor.recent_marks, encode_marks, b"marks")

    async def latest(self, request: web.Request) -> web.Response:
        globs, forecasts, marks = _globs(request), list[bytes](), list[bytes]()
        if not self._monitor.engines and self._monitor.status != READY:
            raise web.HTTPServiceUnavailable(text=f"{self._monitor.status}\n")
        for engine in self._monitor.engines.values():
            symbols = [symbol for symbol in engine.slots if matches(symbol, globs)]
            forecasts += encode_forecasts(*engine.last_forecasts(symbols), engine.settings.model).tolist()
            marks += encode_marks(*engine.last_marks(symbols)).tolist()
        body = b'{"forecasts":[%b],"marks":[%b]}' % (b",".join(forecasts), b",".join(marks))
        return web.Response(body=body, content_type="application/json")

    async def _answer(self, request: web.Request, recent: Ring, encode: Encode, what: bytes) -> web.StreamResponse:
        globs = _globs(request)
        if self._clients >= MAX_CLIENTS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_CLIENTS} clients are connected already: use the topic\n")
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "Cache-Control": "no-cache"})
        self._clients += 1
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                await self._stream(response, globs, recent, encode, what)
        except TimeoutError:
            if request.transport:
                request.transport.abort()
        finally:
            self._clients -= 1
        return response

    async def _stream(
        self, response: web.StreamResponse, globs: tuple[str, ...], recent: Ring, encode: Encode, what: bytes
    ) -> None:
        position, wrote_at, newest_id = recent.written, monotonic(), -1
        ids: list[int] = []
        await response.write(b"retry: 1000\n\n")
        while not self._closing:
            await asyncio.sleep(INTERVAL)
            if globs and (latest := next(reversed(recent.ids.values()), -1)) > newest_id:
                ids += [number for name, number in recent.ids.items() if number > newest_id and matches(name, globs)]
                newest_id = latest
            chunk = b"event: gap\ndata: some %b were skipped\n\n" % what if position < recent.oldest else b""
            share = BUDGET // self._clients
            # A copy, since a slice would keep the client's whole backlog in memory while it waits.
            due = recent.positions(position, ids if globs else None)[: share + 1].copy()
            position = int(due[share]) if len(due) > share else recent.written
            if len(due):
                messages = encode(*recent.take(due[:share])).tolist()
                chunk += b"".join(b"data: %b\n\n" % message for message in messages)
            if chunk or monotonic() - wrote_at > KEEPALIVE_SECONDS:
                async with asyncio.timeout(STUCK_SECONDS):
                    await response.write(chunk or b":\n\n")
                wrote_at = monotonic()


def _json(answer: Any) -> web.Response:
    return web.Response(body=msgspec.json.encode(answer), content_type="application/json")


def _application(monitor: Monitor, options: HttpOptions, zone: str) -> web.Application:
    async def home(_: web.Request) -> web.Response:
        headers = {"Content-Security-Policy": _SAME_ORIGIN_ONLY}
        scripts = "\n".join(f'<script src="static/{name}"></script>' for name in _SCRIPTS)
        body = page("stream-fts", '<link rel="stylesheet" href="static/style.css">', "", scripts)
        return web.Response(body=body, charset="utf-8", content_type="text/html", headers=headers)

    async def static(request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if name not in _STATIC:
            raise web.HTTPNotFound
        return web.Response(body=asset(name), content_type=_STATIC[name], charset="utf-8")

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        return web.Response(text=f"{monitor.status}\n", status=200 if monitor.status == READY else 503)

    async def metrics(_: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, Scrape(monitor, options.max_metric_symbols))
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def overview(_: web.Request) -> web.Response:
        return _json(_overview(monitor, zone))

    async def symbol(request: web.Request) -> web.Response:
        return _json(_detail(monitor, request.query.get("symbol", ""), zone))

    events = Events(monitor)
    application = web.Application()
    application.on_shutdown.append(events.close)
    routes = {"/": home, "/static/{name}": static, "/healthz": healthz, "/readyz": readyz, "/metrics": metrics}
    routes |= {"/api/overview": overview, "/api/symbol": symbol, "/latest": events.latest}
    application.add_routes([web.get(path, handler) for path, handler in routes.items()])
    application.router.add_get("/forecasts", events.forecasts, allow_head=False)
    application.router.add_get("/marks", events.marks, allow_head=False)
    return application


@asynccontextmanager
async def listening(monitor: Monitor, options: HttpOptions, zone: str) -> AsyncIterator[str]:
    """Serve while the block runs, and give it the URL."""
    runner = web.AppRunner(
        _application(monitor, options, zone), access_log=None, shutdown_timeout=0.3, handler_cancellation=True
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, options.host, options.port).start()
        except OSError as error:
            cause = str(error.strerror).rpartition(": ")[2].capitalize()
            raise UsageError(
                f"cannot listen on {options.host}:{options.port} ({cause}): choose another --port or --host"
            ) from None
        host, port = runner.addresses[0][:2]
        yield f"http://{f'[{host}]' if ':' in host else host}:{port}"
    finally:
        await runner.cleanup()


HISTORY = 5000
"""The most trades, and the most marks, that a chart has."""


def _overview(monitor: Monitor, zone: str) -> dict[str, Any]:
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


def _detail(monitor: Monitor, symbol: str, zone: str) -> dict[str, Any]:
    engine = next((engine for engine in monitor.engines.values() if symbol in engine.slots), None)
    if engine is None:
        raise web.HTTPNotFound(text="this instance does not hold that symbol\n")
    ticks, forecasts = _unbroken(monitor, engine, symbol)
    made, marks = monitor.recent_marks.last(symbol, HISTORY) if monitor.recent_marks else (ticks[:0], np.empty(0, MARK))
    is_shown = marks["seq"] >= forecasts["seq"].min(initial=2**62)
    made, marks = made[is_shown], marks[is_shown]
    trades = _columns(ticks, forecasts) | _losses(ticks, forecasts, marks)
    score = vars(engine.rolling([symbol])[0]) | {"ahead": engine.ahead_scores(symbol, recent=True)}
    if monitor.marking:
        score["marks"] = engine.rolling([symbol], "timely_mark_scores")[0]
    minutes = minutes_of(np.append(monitor.recent.minutes(), ticks.ts[-1:]))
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
    return dict(zip(LOSSES, losses(errors, mark_errors), strict=True))
