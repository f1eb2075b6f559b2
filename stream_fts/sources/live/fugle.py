"""Fugle's WebSockets: one for stocks and indices, and one for futures and options.

This is the connection. `codec/vendors.py` parses the messages.
"""

import asyncio
import logging
import os
import re
from collections.abc import AsyncGenerator

import aiohttp

from stream_fts import hours
from stream_fts.codec.vendors import error_text, field_of
from stream_fts.errors import DataError, UsageError
from stream_fts.limits import MAX_ANSWER_BYTES
from stream_fts.sources.live.link import ANSWER_SECONDS, SILENCE_SECONDS, Link, Message, OutageError, address, as_object

log = logging.getLogger(__name__)
ADDRESS = "wss://api.fugle.tw/marketdata/v1.0/{}/streaming"
KEY = "FUGLE_API_KEY"
BAD_KEY_CODE, BAD_KEY_TEXT = "1000", "Invalid authentication credentials"
"""The one error that rejects a key. Others in authentication pass, such as 1011 while that service is down."""
_INDEX = re.compile(r"I[XR]\d{4}")


def links(codes: list[str], url: str | None, *, quotes: bool) -> list[Link]:
    if not (key := os.environ.get(KEY, "").strip()):
        raise UsageError(f"Fugle needs an API key: put it in the environment variable {KEY}")
    markets: dict[str, list[str]] = {}
    for code in codes:
        markets.setdefault("stock" if code[0].isdigit() or _INDEX.fullmatch(code) else "futopt", []).append(code)
    return [Fugle(market, market_codes, url, key, quotes=quotes) for market, market_codes in markets.items()]


class Fugle(Link):
    """Replies come in the order of the requests, and the night's are last: a product may have no night session."""

    def __init__(self, market: str, codes: list[str], url: str | None, key: str, *, quotes: bool) -> None:
        self.name, self.url, self.secrets = f"Fugle {market}", address(ADDRESS.format(market), url), (key,)
        self.hours = hours.TWSE if market == "stock" else hours.TAIFEX
        self._day: list[Message] = [
            {"channel": channel, "symbol": code}
            for code in codes
            for channel in (["indices"] if _INDEX.fullmatch(code) else ["trades", *["books"] * quotes])
        ]
        self._night = [request | {"afterHours": True} for request in self._day if market == "futopt"]
        self._has_worked = False

    async def messages(self, session: aiohttp.ClientSession) -> AsyncGenerator[Message | None]:
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                socket = await session.ws_connect(self.url, max_msg_size=MAX_ANSWER_BYTES)
        except aiohttp.WSServerHandshakeError as refusal:
            fault = DataError if refusal.status == 401 else OutageError
            raise fault(f"it refuses the connection, with status {refusal.status}") from None
        try:
            await socket.send_json({"event": "auth", "data": {"apikey": self.secrets[0]}})
            await _authenticated(socket)
            for request in self._day + self._night:
                await socket.send_json({"event": "subscribe", "data": request})
            replies = 0
            while True:
                message = await _receive(socket)
                if (cause := error_text(message)) is not None:
                    _refuse_a_bad_key(message)
                    self._heed(cause, is_needed=replies < len(self._day))
                    replies += 1
                elif message.get("event") == "subscribed":
                    replies += 1
                self._has_worked |= replies >= len(self._day)
                if message.get("event") == "data":
                    yield message
                elif replies >= len(self._day):
                    yield None
        finally:
            await _hang_up(socket)

    def _heed(self, cause: str, *, is_needed: bool) -> None:
        if is_needed:
            raise (OutageError if self._has_worked else DataError)(f"it answers {cause!r}")
        log.warning("%s says: %s", self.name, self.discreet(cause))


def _refuse_a_bad_key(error: Message) -> None:
    code, cause = field_of(error, "code"), error_text(error)
    if str(code) == BAD_KEY_CODE or (code is None and cause == BAD_KEY_TEXT):
        raise DataError(f"it answers {cause!r}; check {KEY}")


async def _authenticated(socket: aiohttp.ClientWebSocketResponse) -> None:
    async with asyncio.timeout(SILENCE_SECONDS):
        while (message := await _receive(socket)).get("event") != "authenticated":
            if (cause := error_text(message)) is not None:
                _refuse_a_bad_key(message)
                raise OutageError(f"it answers {cause!r} to the key")


async def _receive(socket: aiohttp.ClientWebSocketResponse) -> Message:
    """Halfway to the limit of silence it asks for a pong."""
    try:
        frame = await socket.receive(SILENCE_SECONDS / 2)
    except TimeoutError:
        await socket.send_json({"event": "ping", "data": {"state": ""}})
        frame = await socket.receive(SILENCE_SECONDS / 2)
    if frame.type is aiohttp.WSMsgType.ERROR:
        raise OutageError(str(frame.data))
    if frame.type is aiohttp.WSMsgType.CLOSE:
        # Only this says that the plan's connections are all in use.
        raise OutageError(f"it closed the connection, with code {frame.data}" + f": {frame.extra}" * bool(frame.extra))
    if frame.type not in (aiohttp.WSMsgType.TEXT, aiohttp.WSMsgType.BINARY):
        raise OutageError("it closed the connection")
    return as_object(frame.data)


async def _hang_up(socket: aiohttp.ClientWebSocketResponse) -> None:
    """A dead server never answers a close frame."""
    closing = asyncio.create_task(socket.close())
    await asyncio.wait([closing], timeout=0.5)
    closing.cancel()
