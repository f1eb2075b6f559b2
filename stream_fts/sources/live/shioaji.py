"""Shioaji's own server, which the user runs: a request for each contract, and then server-sent events.

This is the connection. `codec/vendors.py` parses the messages.
"""

import asyncio
import os
import re
from collections.abc import AsyncIterator
from time import monotonic
from typing import Any

import aiohttp
from yarl import URL

from stream_fts.errors import DataError
from stream_fts.limits import MAX_ANSWER_BYTES
from stream_fts.sources.live import link
from stream_fts.sources.live.condition import FUTURES_HOURS, STOCK_HOURS
from stream_fts.sources.live.link import Link, Message, OutageError

ADDRESS = "http://localhost:8080/api/v1"
ROLL_SECONDS = 300.0
"""How often it asks which month a continuous contract stands for."""
REQUEST_SECONDS = 0.11
"""The vendor allows 50 requests in 5 seconds."""
_KINDS = {"IND": r"I[XR]\d{4}|\d{3}", "STK": r"\d.*", "OPT": r"\w{3}\d{3,}[A-X]\d", "FUT": r".*"}


class Shioaji(Link):
    """Its stream also carries what other programs have asked for, bars and orders. Those are left out."""

    name = "Shioaji"

    def __init__(self, codes: list[str], url: str | None, *, quotes: bool) -> None:
        self.url, self._quotes = link.address(ADDRESS, url), quotes
        self._kinds = {code: next(kind for kind in _KINDS if re.fullmatch(_KINDS[kind], code)) for code in codes}
        self.hours = FUTURES_HOURS if {"FUT", "OPT"} & set(self._kinds.values()) else STOCK_HOURS
        # It asks for these only when it listens beyond its own machine.
        self.secrets = tuple(os.environ.get(name, "").strip() for name in ("SJ_API_KEY", "SJ_SEC_KEY"))
        self._headers = {"Authorization": f"Bearer {':'.join(self.secrets)}"} if all(self.secrets) else {}
        self._wanted: set[str] = set()
        self._has_worked = False

    async def messages(self, session: aiohttp.ClientSession) -> AsyncIterator[Message | None]:
        targets = {code: await self._subscribe(session, code) for code in self._kinds}
        headers, checked_at = self._headers | {"Accept": "text/event-stream"}, monotonic()
        async with session.get(self.url / "stream/data", headers=headers, allow_redirects=False) as response:
            if response.status != 200:
                await self._answer(response)
            self._has_worked = True
            yield None
            async for event, data in _events(response):
                message = link.as_object(data)
                is_ours = str(message.get("code", message.get("Code"))) in self._wanted
                yield message if is_ours and event.startswith((b"tick_", b"bidask_", b"quote_")) else None
                if monotonic() - checked_at > ROLL_SECONDS:
                    checked_at = monotonic()
                    for code in [code for code, target in targets.items() if target]:
                        targets[code] = await self._subscribe(session, code, unless=targets[code])
        raise OutageError("it closed the connection")

    async def _subscribe(self, session: aiohttp.ClientSession, code: str, unless: str | None = None) -> str | None:
        """Return the month that a continuous contract stands for. If that is `unless`, nothing need be done."""
        kind = self._kinds[code]
        contract = await self._ask(session, (self.url / "data/contracts" / code).with_query(security_type=kind))
        target = str(contract.get("target_code") or "") or None
        if unless and target == unless:
            return target
        exchange = contract.get("exchange") or ("TSE" if kind in ("STK", "IND") else "TAIFEX")
        request = {"security_type": kind, "exchange": exchange, "code": code, "target_code": target}
        for channel in ["Quote"] if kind == "IND" else ["Tick", *["BidAsk"] * self._quotes]:
            await self._ask(session, self.url / "stream/subscribe", json=request | {"quote_type": channel})
        self._wanted |= {code, target or code, str(contract.get("code", code))}
        return target

    async def _ask(self, session: aiohttp.ClientSession, url: URL, **body: Any) -> Message:
        await asyncio.sleep(REQUEST_SECONDS)
        asking = session.request("POST" if body else "GET", url, headers=self._headers, allow_redirects=False, **body)
        async with asyncio.timeout(link.ANSWER_SECONDS), asking as response:
            return await self._answer(response)

    async def _answer(self, response: aiohttp.ClientResponse) -> Message:
        """Once it has worked, only bad keys end the feed: a server that has just started knows no contract yet."""
        link.refuse_if_busy(response)
        answer = link.as_object(await link.body_of(response))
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
