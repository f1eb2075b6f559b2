"""A live feed as batches of ticks, kept up through its vendor's faults."""

import asyncio
import json
import logging
import random
import re
from collections import Counter, deque
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from time import monotonic, time

import numpy as np

from stream_fts.codec.decode import Decoder
from stream_fts.codec.vendors import reshape
from stream_fts.errors import DataError, UsageError
from stream_fts.hours import TAIFEX, Hours
from stream_fts.marks.settings import Marking
from stream_fts.pipeline.batch import Batch
from stream_fts.sources.live import fugle
from stream_fts.sources.live.link import OUTAGES, Link, Message, describe, session_for
from stream_fts.sources.live.shioaji import Shioaji
from stream_fts.sources.live.stdin import input_chunks, lines_of
from stream_fts.sources.live.twse import Twse
from stream_fts.sources.pace import LOOK_SECONDS, Clocks
from stream_fts.ticks import Ticks
from stream_fts.times import EARLIEST, SECOND

REMEMBERED = 2000
"""Messages of each symbol."""
IDLE_SECONDS = 360.0
"""Longer than the closing auction, in whose five minutes nothing trades."""
MAX_IDLE_SECONDS = 1800.0
"""The limit doubles up to this while nothing comes, since it may be a holiday or a thin contract."""
SAMPLES, QUANTILE = 500, 0.98
"""The usual delay is this quantile over the last so many batches, so a rare straggler does not hold the clock back."""
MARGIN = SECOND // 4
log = logging.getLogger(__name__)
VENDORS = ("twse", "fugle", "shioaji")
FIRST_WAIT, LONGEST_WAIT, STEADY_SECONDS = 0.5, 30.0, 10.0
BACKLOG = 10_000
CONNECTING = "connecting"
WAKE_SECONDS, LONGEST_DELAY = 20.0, 1200.0
"""A feed that is silent so long after its start gets a clock, behind the wall clock by more than any vendor's delay."""
IDLE_WARNING = (
    "%s: only heartbeats for %.0f minutes of trading hours; subscribing again. Check the codes, unless it is a holiday"
)
_NOTHING = Batch.of(Ticks.from_rows([]))


class Repeats:
    """A trade with the vendor's serial number or running volume counts once.

    One without may have a real look-alike, so it is only compared with what came on earlier connections.
    """

    def __init__(self) -> None:
        self._latest: dict[str, deque[int]] = {}
        self._known: set[int] = set()
        self._earlier: Counter[int] = Counter()

    def reconnected(self) -> None:
        self._earlier = Counter(key for keys in self._latest.values() for key in keys)

    def is_repeat(self, message: Message) -> bool:
        if isinstance(ticks := reshape(message, quotes=False), str) or not isinstance(ticks[0], dict):
            return False
        inner = message["data"] if isinstance(message.get("data"), dict) else {}
        serial = inner.get("serial", inner.get("volume", message.get("total_volume")))
        trades = [[tick.get(name) for name in ("symbol", "ts", "price", "volume")] for tick in ticks]
        key = hash(repr((trades, serial)))
        if self._earlier[key] > 0 or (serial is not None and key in self._known):
            if key in self._earlier:
                self._earlier[key] -= 1
            return True
        latest = self._latest.setdefault(str(trades[0][0]), deque())
        latest.append(key)
        self._known.add(key)
        if len(latest) > REMEMBERED:
            self._known.discard(latest.popleft())
        return False


class IdleTimer:
    """Measures the time in trading hours since the last tick or quote."""

    def __init__(self, hours: Hours) -> None:
        self._hours, self._since, self._limit = hours, monotonic(), IDLE_SECONDS

    def reset(self) -> None:
        self._since, self._limit = monotonic(), IDLE_SECONDS

    def overdue(self) -> float | None:
        """Call it at each heartbeat. Past the limit, it returns the idle seconds and starts again."""
        now = monotonic()
        if self._hours.open_for(time()) is None:
            self.reset()
        elif (idle := now - self._since) > self._limit:
            self._since, self._limit = now, min(2 * self._limit, MAX_IDLE_SECONDS)
            return idle
        return None


class VendorDelay:
    """The wall clock less the ticks' stamps. That includes any error of this machine's clock."""

    def __init__(self) -> None:
        self._delays = deque[int](maxlen=SAMPLES)
        self._symbols: set[str] = set()
        self._usual: int | None = None

    def observe(self, ticks: Ticks) -> None:
        """A symbol's first message is left out, since it may be the last price of a day long over."""
        is_news = np.ones(len(ticks), bool)
        for symbol in set(ticks.present()) - self._symbols:
            is_news[(ticks.codes == ticks.names.index(symbol)).argmax()] = False
            self._symbols.add(symbol)
        if is_news.any():
            self._delays.append(int(time() * SECOND) - int(ticks.ts[is_news].min()))
            self._usual = int(np.quantile(self._delays, QUANTILE, method="higher"))

    def reached(self) -> int | None:
        """The market time up to which all ticks have most likely come, once anything is known of that."""
        return None if self._usual is None else int(time() * SECOND) - self._usual - MARGIN


def is_feed(name: str) -> bool:
    return ":" in name and name.partition(":")[0].lower() in VENDORS


class LiveFeed:
    """`name` is VENDOR:CODE,... or - for standard input. `url` is that of `--feed-url`, and `hours`
    replace the vendor's."""

    def __init__(self, name: str, url: str | None, hours: Hours | None = None, *, quotes: bool) -> None:
        self.name = "standard input" if name == "-" else name
        self.links = [] if name == "-" else _links(name, url, quotes=quotes)
        self._given_hours, own = hours, [link.hours for link in self.links]
        self.hours = hours or (TAIFEX if TAIFEX in own else next(iter(own), None))  # The futures' hold the stocks'.
        self.faults = {link.name: CONNECTING for link in self.links}
        """Why each connection that is down is so."""
        self.gaps = 0

    async def batches(self, decoder: Decoder, marking: Marking | None) -> AsyncGenerator[Batch]:
        """With `marking`, a vendor's feed has clocks too, except while a connection is down and ticks are missed."""
        clocks, delay = Clocks(marking) if marking and self.links else None, VendorDelay()
        wake_at = monotonic() + WAKE_SECONDS
        async with aclosing(self.lines(LOOK_SECONDS if clocks else None)) as source:
            async for lines in source:
                batch = decoder.decode([line for line in lines if line.strip()]) if lines else _NOTHING
                if clocks:
                    delay.observe(ticks := batch.ticks)
                    reached = None if self.faults else delay.reached()
                    if len(due := clocks.before(ticks, int(ticks.ts.min(initial=reached or EARLIEST)))):
                        yield Batch.of(due)
                    if monotonic() > wake_at and reached is None and not self.faults:
                        wake_at = np.inf
                        yield Batch.of(clocks.wake(int((time() - LONGEST_DELAY) * SECOND)))
                if lines:
                    yield batch

    async def lines(self, patience: float | None = None) -> AsyncGenerator[list[bytes]]:
        """A vendor's feed ends only with a refusal. After `patience` seconds of silence it gives an empty list."""
        if not self.links:
            async for lines in lines_of(input_chunks()):
                yield lines
            return
        queue = asyncio.Queue[bytes | Exception](BACKLOG)
        tasks = [asyncio.create_task(self._keep_up(link, queue)) for link in self.links]
        try:
            while True:
                items = []
                with suppress(TimeoutError):
                    async with asyncio.timeout(patience):
                        items.append(await queue.get())
                items += [queue.get_nowait() for _ in range(queue.qsize())]
                yield [item for item in items if isinstance(item, bytes)]
                if end := next((item for item in items if isinstance(item, Exception)), None):
                    raise end
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _keep_up(self, link: Link, queue: asyncio.Queue[bytes | Exception]) -> None:
        repeats, idle, wait = Repeats(), IdleTimer(self._given_hours or link.hours), FIRST_WAIT
        while True:
            began = monotonic()
            try:
                await self._listen(link, repeats, idle, queue)
            except OUTAGES as fault:
                if link.name not in self.faults:
                    self.gaps += 1
                    wait = FIRST_WAIT if monotonic() - began > STEADY_SECONDS else wait
                cause = link.discreet(describe(fault))
                if self.faults.get(link.name) != cause:
                    log.warning("%s: %s; trying again until it answers", link.name, cause)
                self.faults[link.name] = cause
                await asyncio.sleep(max(wait * random.uniform(1, 1.25), getattr(fault, "wait", 0)))
                wait = min(2 * wait, LONGEST_WAIT)
            except Exception as end:
                cause = f"{link.name}: {link.discreet(end)}"
                await queue.put(DataError(cause) if isinstance(end, ValueError) else end)
                return
            repeats.reconnected()

    async def _listen(
        self, link: Link, repeats: Repeats, idle: IdleTimer, queue: asyncio.Queue[bytes | Exception]
    ) -> None:
        """It returns when the link has been idle for too long."""
        async with (
            session_for(link.url, is_exchange=link.is_exchange) as session,
            aclosing(link.messages(session)) as messages,
        ):
            async for message in messages:
                if self.faults.pop(link.name, None):
                    log.info("%s: connected", link.name)
                if message:
                    idle.reset()
                    if not repeats.is_repeat(message):
                        await queue.put(json.dumps(message).encode())
                elif seconds := idle.overdue():
                    log.warning(IDLE_WARNING, link.name, seconds / 60)
                    self.gaps += 1
                    return


def _links(name: str, url: str | None, *, quotes: bool) -> list[Link]:
    vendor, _, listed = name.partition(":")
    codes = list(dict.fromkeys(filter(None, map(str.strip, listed.split(",")))))
    if not is_feed(name) or not codes or not all(re.fullmatch(r"[A-Za-z0-9][\w.!-]{0,40}", code) for code in codes):
        raise UsageError(f"a feed is twse:CODE,... or fugle:CODE,... or shioaji:CODE,... as in twse:t00, not {name!r}")
    if vendor.lower() == "fugle":
        return fugle.links(codes, url, quotes=quotes)
    return [(Twse if vendor.lower() == "twse" else Shioaji)(codes, url, quotes=quotes)]
