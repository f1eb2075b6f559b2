"""Stand-ins on loopback that follow the vendors' protocols, faults included."""

import asyncio
import json
import threading
import time

from aiohttp import web

KEY = "k3y-that-is-secret"
MICROS = 1_736_125_262_000_000
DROP, HANG = "drop", "hang"
"""In a script: close the connection, or leave it open and say nothing more."""
MAINTAIN = "maintain"
"""In Shioaji's script: drop every subscription, and leave the stream open."""


class Server:
    """Each connection plays the next of `scripts`. `asked` keeps the requests."""

    tls = None

    def __init__(self, *scripts):
        self.scripts, self.asked = list(scripts), []

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        app = web.Application()
        app.router.add_route("*", "/{path:.*}", self.answer)
        self._runner = web.AppRunner(app, shutdown_timeout=0.05, handler_cancellation=True)
        self._loop.run_until_complete(self._runner.setup())
        self._loop.run_until_complete(web.TCPSite(self._runner, "127.0.0.1", 0, ssl_context=self.tls).start())
        self.url = f"{'https' if self.tls else 'http'}://127.0.0.1:{self._runner.addresses[0][1]}"
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        return self

    def __exit__(self, *_):
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def script(self):
        return self.scripts.pop(0) if self.scripts else []


class Twse(Server):
    """A script is an answer's rows, a status or a body. The last is repeated."""

    DELAY = 0.15

    async def answer(self, request):
        assert request.path == "/stock/api/getStockInfo.jsp"
        channels = request.query["ex_ch"].split("|")
        self.asked.append((time.monotonic(), channels))
        rows = self.scripts.pop(0) if len(self.scripts) > 1 else self.scripts[0]
        if not isinstance(rows, list):
            return web.Response(status=rows) if isinstance(rows, int) else web.Response(body=rows)
        known = {f"{row['ex']}_{row['c']}.tw": row for row in rows}
        listed = [known.get(channel, {"tv": "-", "s": "-", "c": "", "z": "-"}) for channel in channels]
        answer = {"msgArray": listed, "userDelay": self.DELAY * 1000, "rtcode": "0000", "rtmessage": "OK"}
        return web.Response(text="\n\n" + json.dumps(answer), content_type="text/html")


def twse_row(code, clock, price, total, market="tse", **more):
    kind = "t" if code == "t00" else "12"
    return {"c": code, "ex": market, "it": kind, "d": "20250106", "t": clock, "z": price, "v": total, "tv": "1"} | more


class Fugle(Server):
    """A script is played after the first `subscriptions` have been taken.

    The first keys are answered with `refusals`: an error event, or the code and the reason of a close.
    """

    subscriptions, unknown, refusals = 1, ("NOPE1", "0000"), ()

    async def answer(self, request):
        version, market = request.path.removeprefix("/marketdata/").removesuffix("/streaming").split("/")
        assert version in ("v1.0", "v1.1")
        await (socket := web.WebSocketResponse()).prepare(request)
        is_known, taken = False, 0
        async for frame in socket:
            event, data = (message := frame.json())["event"], message.get("data")
            self.asked.append((market, message))
            if event == "auth" and self.refusals:
                refusal, *self.refusals = self.refusals
                await (socket.close(**refusal) if "event" not in refusal else socket.send_json(refusal))
            elif event == "auth" and data == {"apikey": KEY}:
                is_known = True
                await socket.send_json({"event": "authenticated", "data": {"message": "Authenticated successfully"}})
            elif not is_known:
                await socket.send_json({"event": "error", "data": {"message": "Invalid authentication credentials"}})
            elif event == "ping":
                await socket.send_json({"event": "pong", "data": {"time": MICROS} | data})
            elif data["symbol"] in self.unknown:
                await socket.send_json({"event": "error", "data": {"message": f"No such symbol for the key {KEY}"}})
            else:
                await socket.send_json({"event": "subscribed", "data": {"id": str(taken := taken + 1)} | data})
                for step in self.script() if taken == self.subscriptions else ():
                    if step == DROP:
                        request.transport.close()
                        return socket
                    await (asyncio.sleep(600) if step == HANG else socket.send_json(step))
        return socket


def fugle_trade(number, price, symbol="2330", **more):
    data = {"symbol": symbol, "price": price, "size": 1, "time": MICROS + number * 1_000_000, "serial": number}
    return {"event": "data", "channel": "trades", "id": "1", "data": data | more}


class Shioaji(Server):
    """A script holds pairs of an event's name and its data. A step that is a code waits for its subscription."""

    def __init__(self, *scripts):
        super().__init__(*scripts)
        self.subscribed, self.last_maintenance, self.times = set(), None, []
        self.contracts = {
            ("TXFR1", "FUT"): {"exchange": "TAIFEX", "target_code": "TXFA5"},
            ("6488", "STK"): {"exchange": "OTC", "target_code": ""},
            ("IX0001", "IND"): {"exchange": "TSE"},
        }

    async def answer(self, request):
        path = request.path.removeprefix("/api/v1/")
        if path == "stream/subscribe":
            self.asked.append(asked := await request.json())
            self.subscribed.add(asked["target_code"] or asked["code"])
            self.times.append(time.monotonic())
            return web.json_response({"success": True, "message": "", "subscription": self.asked[-1]})
        if path == "health":
            return web.json_response({"status": "healthy", "last_maintenance": self.last_maintenance})
        if path.startswith("data/contracts/"):
            code = path.rpartition("/")[2]
            if found := self.contracts.get((code, request.query["security_type"])):
                return web.json_response({"code": code} | found)
            return web.json_response({"code": 404, "message": f"Contract not found: {code}"}, status=404)
        assert path == "stream/data"
        await (stream := web.StreamResponse(headers={"Content-Type": "text/event-stream"})).prepare(request)
        for step in self.script():
            if step == DROP:
                return stream
            if step == MAINTAIN:
                self.subscribed, self.last_maintenance = set(), time.time()
            elif step == HANG:
                await asyncio.sleep(600)
            elif isinstance(step, str):
                while step not in self.subscribed:
                    await _heartbeat(stream)
            else:
                await stream.write(_event(*step))
        while True:
            await _heartbeat(stream)


async def _heartbeat(stream):
    await stream.write(_event("heartbeat", {"type": "heartbeat", "connection_id": "7"}))
    await asyncio.sleep(0.05)


def _event(name, data):
    return f"event:{name}\r\ndata:{json.dumps(data)}\r\n\r\n".encode()


def shioaji_tick(number, price, code="TXFA5", **more):
    stamp = {"date": "2025-01-06", "time": f"09:{number // 60:02}:{number % 60:02}.250000"}
    return {"code": code, **stamp, "close": str(price), "volume": 1, "total_volume": number, "simtrade": False} | more


BOOK = {"bid_price": ["99", "98"], "bid_volume": [4, 9], "ask_price": ["101", "102"], "ask_volume": [2, 7]}
