"""The HTTP routes of every running service."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import msgspec
from aiohttp import web
from prometheus_client import generate_latest

from stream_fts.errors import UsageError
from stream_fts.options import HttpOptions
from stream_fts.server import dashboard
from stream_fts.server.events import Events
from stream_fts.server.metrics import Scrape
from stream_fts.server.monitor import READY, Monitor
from stream_fts.web import asset, page

_SCRIPTS = "plotly.min.js", "page.js", "chart.js", "dashboard.js"
_STATIC = {"style.css": "text/css"} | dict.fromkeys(_SCRIPTS, "text/javascript")
_SAME_ORIGIN_ONLY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"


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
        return _json(dashboard.overview(monitor, zone))

    async def symbol(request: web.Request) -> web.Response:
        if (detail := dashboard.detail(monitor, request.query.get("symbol", ""), zone)) is None:
            raise web.HTTPNotFound(text="this instance does not hold that symbol\n")
        return _json(detail)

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
