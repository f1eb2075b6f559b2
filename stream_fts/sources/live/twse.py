"""TWSE's public quotes, which are polled. An answer is a picture of the moment, and repeats until something changes."""

import asyncio
import logging
from collections.abc import AsyncGenerator
from datetime import datetime
from time import monotonic
from typing import NamedTuple

import aiohttp

from stream_fts.errors import DataError, UsageError
from stream_fts.hours import TWSE
from stream_fts.sources.live.link import (
    ANSWER_SECONDS,
    Link,
    Message,
    OutageError,
    address,
    as_object,
    body_of,
    refuse_if_busy,
)
from stream_fts.ticks import quote_number
from stream_fts.times import TAIPEI

log = logging.getLogger(__name__)
ADDRESS = "https://mis.twse.com.tw/stock/api/getStockInfo.jsp"
DELAY_SECONDS, MAX_CODES = 5.0, 100
MOST_BEHIND = 4
"""Its servers' caches differ in age, so an older answer is passed over. So many in a row disprove the newest."""
SYMBOLS = {"t00": "TAIEX"}


class _Trade(NamedTuple):
    time: datetime
    price: float
    volume: float | None


class _Seen(NamedTuple):
    """The last answer's time and book, the day's volume that has been played, and the last trade that was."""

    time: datetime
    book: Message
    total: float
    trade: _Trade | None


class Twse(Link):
    """A code is looked for at TWSE and then at TPEx, unless it begins with `tse_` or `otc_`."""

    name, hours, is_exchange = "TWSE", TWSE, True

    def __init__(self, codes: list[str], url: str | None, *, quotes: bool) -> None:
        if len(codes) > MAX_CODES:
            raise UsageError(f"twse takes at most {MAX_CODES} codes, not {len(codes)}")
        self.url, self._quotes = address(ADDRESS, url), quotes
        named = (code.removesuffix(".tw").rpartition("_") for code in codes)
        self._markets = {code: [market] if market else ["tse", "otc"] for market, _, code in named}
        self._seen: dict[str, _Seen] = {}
        self._behind: dict[str, set[datetime]] = {}
        self._found: set[str] = set()
        self._delay, self._asked_at = DELAY_SECONDS, -float("inf")

    async def messages(self, session: aiohttp.ClientSession) -> AsyncGenerator[Message | None]:
        while True:
            await asyncio.sleep(max(0, self._asked_at + self._delay - monotonic()))
            try:
                rows = await self._ask(session)
            finally:
                self._asked_at = monotonic()
            yield None
            for row in rows:
                if message := self._news(row):
                    yield message

    async def _ask(self, session: aiohttp.ClientSession) -> list[Message]:
        channels = "|".join(f"{markets[0]}_{code}.tw" for code, markets in self._markets.items())
        async with asyncio.timeout(ANSWER_SECONDS), session.get(self.url.with_query(ex_ch=channels)) as response:
            await refuse_if_busy(response)
            if response.status == 403:
                raise OutageError("status 403: it blocks callers who ask too often", 60)
            answer = as_object(await body_of(response))
        if not answer:
            raise OutageError(f"its answer is not JSON (status {response.status})")
        if (delay := quote_number(answer.get("userDelay")) or 0) > 0:
            self._delay = delay / 1000
        answer_text, listed = str(answer.get("rtmessage", "")).strip(), answer.get("msgArray")
        if answer.get("rtcode", "0000") != "0000" or not isinstance(listed, list):
            raise (OutageError if self._found else DataError)(
                f"it answers {answer_text!r} (code {answer.get('rtcode')})"
            )
        rows = [row for row in listed if isinstance(row, dict) and str(row.get("c")) in self._markets]
        self._found.update(str(row["c"]) for row in rows)
        for code in sorted(self._markets.keys() - self._found):
            del self._markets[code][0]
            if not self._markets[code]:
                raise DataError(f"it knows no code {code!r}: its answer is {answer_text!r}, with no quote for it")
        return rows

    def _news(self, row: Message) -> Message | None:
        """A trade or a quote that has not been played. An index is new when its time is."""
        code, book, time = str(row["c"]), _book(row), _time(row.get("d"), row.get("t"))
        last = self._seen.get(code)
        if not time:
            return None
        if last and time < last.time:
            (behind := self._behind.setdefault(code, set())).add(time)
            if len(behind) < MOST_BEHIND:
                return None
            log.warning("%s: an answer for %s was stamped %s, which later ones contradict", self.name, code, last.time)
            last = None
        self._behind.pop(code, None)
        total, symbol = quote_number(row.get("v")) or 0.0, SYMBOLS.get(code, code)
        today = last if last and last.time.date() == time.date() else _Seen(time, {}, 0.0 if last else total, None)
        self._seen[code] = today._replace(time=time, book=book)
        common, price = {"symbol": symbol, "ts": time.isoformat()}, quote_number(row.get("z"))
        if row.get("it") == "t" or not code[0].isdigit():
            # At 09:00:00 an index stands at yesterday's close.
            is_new = price and str(row["t"]) != "09:00:00" and not (last and time == last.time)
            return common | {"price": price} if is_new else None
        has_grown = total > today.total or (not last and total > 0)
        if trade := _nested_trade(row):
            # It has a time of its own, and stays in every answer until the next trade.
            before = today.trade
            is_new = (
                not before
                or not trade.time <= before.time <= time
                or (trade.time == before.time and has_grown and trade != before)
            )
        else:
            trade, is_new = _Trade(time, price or 0.0, quote_number(row.get("tv"))), price and has_grown
        if is_new:
            volume = total - today.total if total > today.total else trade.volume
            played = today.total + (volume or 0) if last else total
            self._seen[code] = _Seen(time, book, played, trade)
            return {"symbol": symbol, "ts": trade.time.isoformat(), "price": trade.price, "volume": volume} | book
        return common | book if self._quotes and book and book != today.book else None


def _time(day: object, clock: object) -> datetime | None:
    try:
        return datetime.strptime(f"{day} {clock}", "%Y%m%d %H:%M:%S").replace(tzinfo=TAIPEI)
    except ValueError:
        return None


def _nested_trade(row: Message) -> _Trade | None:
    """Most answers have "-" for `z`, and the last trade under `trade`."""
    if not isinstance(nested := row.get("trade"), dict):
        return None
    time, price = _time(row.get("d"), nested.get("t")), quote_number(nested.get("z"))
    return _Trade(time, price, quote_number(nested.get("v"))) if time and price else None


def _book(row: Message) -> Message:
    """The best bid and ask, if there are both. Market orders are listed first, at a price of zero."""
    book: Message = {}
    for side, fields in (("bid", "bg"), ("ask", "af")):
        prices, sizes = (list(map(quote_number, str(row.get(name)).split("_"))) for name in fields)
        if (best := next((level for level, price in enumerate(prices) if price), None)) is None:
            return {}
        book |= {side: prices[best], f"{side}_size": sizes[best] if best < len(sizes) else None}
    return book
