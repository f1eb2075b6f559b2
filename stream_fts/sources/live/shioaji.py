"""Shioaji's own server, which the user runs: a request for each contract, and then server-sent events.

This is the connection. `codec/vendors.py` parses the messages.
"""

import asyncio
import logging
import os
import re
from collections.abc import AsyncGenerator, AsyncIterator, Iterable
from contextlib import suppress
from time import monotonic
from typing import Any

import aiohttp
from yarl import URL

from stream_fts import hours
from stream_fts.codec.vendors import SHIOAJI_INDEX
from stream_fts.errors import DataError
from stream_fts.limits import MAX_ANSWER_BYTES
from stream_fts.sources.live.link import (
    ANSWER_SECONDS,
    OUTAGES,
    Link,
    Message,
    OutageError,
    address,
    as_object,
    body_of,
    refuse_if_busy,
)

log = logging.getLogger(__name__)
ADDRESS = "http://localhost:8080/api/v1"
ROLL_SECONDS = 300.0
"""How often it asks which month a continuous contract stands for."""
HEALTH_SECONDS = 20.0
"""How often it asks for the last maintenance, which drops every subscription and leaves the stream open."""
REQUEST_SECONDS = 0.13
"""Under 40 requests in 5 seconds, as in the vendor's own app. The limit is 50."""
_KINDS = {"IND": SHIOAJI_INDEX.pattern, "STK": r"\d.*", "OPT": r"\w{3}\d{3,}[A-X]\d", "FUT": r".*"}


class Shioaji(Link):
    """The link to Shioaji's server.

    Its stream also has bars, orders and other programs' symbols, which are left out.
    """

    name = "Shioaji"

    def __init__(self, codes: list[str], url: str | None, *, quotes: bool) -> None:
        self.url, self._quotes = address(ADDRESS, url), quotes
        self._kinds = {code: next(kind for kind in _KINDS if re.fullmatch(_KINDS[kind], code)) for code in codes}
        self.hours = hours.TAIFEX if {"FUT", "OPT"} & set(self._kinds.values()) else hours.TWSE
        # It asks for these only when it listens beyond its own machine.
        self.secrets = tuple(os.environ.get(name, "").strip() for name in ("SJ_API_KEY", "SJ_SEC_KEY"))
        self._headers = {"Authorization": f"Bearer {':'.join(self.secrets)}"} if all(self.secrets) else {}
        self._wanted: set[str] = set()
        self._targets: dict[str, str | None] = {}
        """The month that each continuous contract stands for."""
        self._last_maintenance: object = None
        self._has_worked = False

    async def messages(self, session: aiohttp.ClientSession) -> AsyncGenerator[Message | None]:
        await self._was_maintained(session)
        await self._subscribe(session, self._kinds)
        headers = self._headers | {"Accept": "text/event-stream"}
        async with session.get(self.url / "stream/data", headers=headers, allow_redirects=False) as response:
            if response.status != 200:
                await self._answer(response)
            self._has_worked = True
            keeper = asyncio.create_task(self._keep_subscribed(session))
            try:
                yield None
                async for event, data in _events(response):
                    message = as_object(data)
                    is_ours = str(message.get("code", message.get("Code"))) in self._wanted
                    yield message if is_ours and event.startswith((b"tick_", b"bidask_", b"quote_")) else None
                    if keeper.done():
                        await keeper  # It ends only with an error.
            finally:
                keeper.cancel()
                await asyncio.gather(keeper, return_exceptions=True)
        raise OutageError("it closed the connection")

    async def _keep_subscribed(self, session: aiohttp.ClientSession) -> None:
        """Through maintenance and expiries. It runs beside the stream, so that its requests delay no tick."""
        rolled_at = monotonic()
        while True:
            await asyncio.sleep(HEALTH_SECONDS)
            if await self._was_maintained(session):
                log.warning("%s: its maintenance has dropped the subscriptions; subscribing again", self.name)
                await self._subscribe(session, self._kinds)
            elif monotonic() - rolled_at > ROLL_SECONDS:
                rolled_at = monotonic()
                await self._subscribe(session, list(filter(self._targets.get, self._targets)), only_if_rolled=True)

    async def _was_maintained(self, session: aiohttp.ClientSession) -> bool:
        """Since the last answer. A server that does not answer this can still stream."""
        before = self._last_maintenance
        with suppress(DataError, *OUTAGES):
            self._last_maintenance = (await self._ask(session, self.url / "health")).get("last_maintenance")
        return self._last_maintenance != before

    async def _subscribe(
        self, session: aiohttp.ClientSession, codes: Iterable[str], *, only_if_rolled: bool = False
    ) -> None:
        for code in codes:
            kind = self._kinds[code]
            contract = await self._ask(session, (self.url / "data/contracts" / code).with_query(security_type=kind))
            target = str(contract.get("target_code") or "") or None
            if only_if_rolled and target == self._targets[code]:
                continue
            self._targets[code] = target
            self._wanted |= {code, target or code, str(contract.get("code", code))}
            exchange = contract.get("exchange") or ("TSE" if kind in ("STK", "IND") else "TAIFEX")
            request = {"security_type": kind, "exchange": exchange, "code": code, "target_code": target}
            for channel in ["Quote"] if kind == "IND" else ["Tick", *["BidAsk"] * self._quotes]:
                await self._ask(session, self.url / "stream/subscribe", json=request | {"quote_type": channel})

    async def _ask(self, session: aiohttp.ClientSession, url: URL, **body: Any) -> Message:
        await asyncio.sleep(REQUEST_SECONDS)
        asking = session.request("POST" if body else "GET", url, headers=self._headers, allow_redirects=False, **body)
        async with asyncio.timeout(ANSWER_SECONDS), asking as response:
            return await self._answer(response)

    async def _answer(self, response: aiohttp.ClientResponse) -> Message:
        """Once it has worked, only bad keys end the feed: a server that has just started knows no contract yet."""
        await refuse_if_busy(response)
        answer = as_object(await body_of(response))
        if response.status == 200 and answer.get("success", True):
            return answer
        cause = f"it answers {answer.get('message', response.reason)!r} to {response.url.path}"
        if response.status == 401:
            raise DataError(f"{cause}; check SJ_API_KEY and SJ_SEC_KEY")
        raise (OutageError if self._has_worked else DataError)(cause)


async def _events(response: aiohttp.ClientResponse) -> AsyncIterator[tuple[bytes, bytes]]:
    """Each event's name and data."""
    rest = event = data = b""
    async for chunk in response.content.iter_any():
        *lines, rest = (rest + chunk).split(b"\n")
        for line in lines:
            name, _, value = line.strip().partition(b":")
            if name == b"event":
                event = value.strip()
            elif name == b"data":
                data += value
            elif not line.strip():
                yield event, data
                event = data = b""
        if len(rest) + len(data) > MAX_ANSWER_BYTES:
            raise OutageError(f"an event is over the limit of {MAX_ANSWER_BYTES:,} bytes")
