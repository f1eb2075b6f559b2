"""TWSE's public quotes, which are polled. An answer is a picture of the moment, and repeats until something changes."""

import asyncio
from collections.abc import AsyncIterator
from datetime import datetime
from time import monotonic
from typing import NamedTuple

import aiohttp

from stream_fts.errors import DataError, UsageError
from stream_fts.sources.live import link
from stream_fts.sources.live.condition import STOCK_HOURS
from stream_fts.sources.live.link import Link, Message, OutageError
from stream_fts.ticks import TAIPEI, quote_number

ADDRESS = "https://mis.twse.com.tw/stock/api/getStockInfo.jsp"
DELAY_SECONDS, MAX_CODES = 5.0, 100
SYMBOLS = {"t00": "TAIEX"}


class _Seen(NamedTuple):
    time: datetime
    total: float
    book: Message


class Twse(Link):
    """A code is looked for at TWSE and then at TPEx, unless it begins with `tse_` or `otc_`."""

    name, hours = "TWSE", STOCK_HOURS

    def __init__(self, codes: list[str], url: str | None, *, quotes: bool) -> None:
        if len(codes) > MAX_CODES:
            raise UsageError(f"twse takes at most {MAX_CODES} codes, not {len(codes)}")
        self.url, self._quotes = link.address(ADDRESS, url), quotes
        named = (code.removesuffix(".tw").rpartition("_") for code in codes)
        self._markets = {code: [market] if market else ["tse", "otc"] for market, _, code in named}
        self._seen: dict[str, _Seen] = {}
        self._found: set[str] = set()
        self._delay, self._asked_at = DELAY_SECONDS, -float("inf")

    async def messages(self, session: aiohttp.ClientSession) -> AsyncIterator[Message | None]:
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
        async with asyncio.timeout(link.ANSWER_SECONDS), session.get(self.url.with_query(ex_ch=channels)) as response:
            link.refuse_if_busy(response)
            if response.status == 403:
                raise OutageError("status 403: it blocks callers who ask too often", 60)
            answer = link.as_object(await link.body_of(response))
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
        """An index is new when its time is. A stock has traded when the day's volume has grown."""
        code, book = str(row["c"]), _book(row)
        try:
            time = datetime.strptime(f"{row.get('d')} {row.get('t')}", "%Y%m%d %H:%M:%S").replace(tzinfo=TAIPEI)
        except ValueError:
            return None
        if (last := self._seen.get(code)) and time < last.time:
            return None  # Its servers' caches differ in age.
        price, total = quote_number(row.get("z")), quote_number(row.get("v")) or 0.0
        before = last.total if last and last.time.date() == time.date() else 0.0
        self._seen[code] = _Seen(time, max(total, before) if price or not last else before, book)
        common = {"symbol": SYMBOLS.get(code, code), "ts": time.isoformat()}
        if row.get("it") == "t" or not code[0].isdigit():
            # At 09:00:00 an index stands at yesterday's close.
            is_new = price and str(row["t"]) != "09:00:00" and not (last and time == last.time)
            return common | {"price": price} if is_new else None
        if price and total > before:
            return common | {"price": price, "volume": total - before if last else quote_number(row.get("tv"))} | book
        return common | book if self._quotes and book and not (last and book == last.book) else None


def _book(row: Message) -> Message:
    """The best bid and ask, if there are both. Market orders are listed first, at a price of zero."""
    book: Message = {}
    for side, fields in (("bid", "bg"), ("ask", "af")):
        prices, sizes = (list(map(quote_number, str(row.get(name)).split("_"))) for name in fields)
        if (best := next((level for level, price in enumerate(prices) if price), None)) is None:
            return {}
        book |= {side: prices[best], f"{side}_size": sizes[best] if best < len(sizes) else None}
    return book
