"""TAIFEX's files of each day's trades."""

import asyncio
import io
import re
import zipfile
import zlib
from collections import Counter
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path

import aiohttp
from yarl import URL

from stream_fts.disk import write_whole
from stream_fts.errors import DataError, UsageError
from stream_fts.limits import MAX_DOWNLOAD_BYTES, MAX_UNPACKED_MB
from stream_fts.progress import Progress
from stream_fts.sources.live import link
from stream_fts.times import TAIPEI

ADDRESS = "https://www.taifex.com.tw/file/taifex/Dailydownload/DailydownloadCSV"
PAUSE_SECONDS, TRIES = 1.0, 3
COMPLETE = time(17)
"""Earlier in the day, its file may hold only the night before."""
_TRADE, DAY_SESSION = re.compile(rb"\d{8},[^,]*,[^,]*, *(\d{1,6}) *,"), range(8_45_00, 13_45_01)
"""A row's time is HHMMSS."""
FETCHED, THERE, NO_FILE, NOT_YET = "downloaded", "already there", "without a file", "not complete yet"


def download_taifex(first: date, last: date, folder: Path, url: str | None, progress: Progress) -> Counter[str]:
    """Fetch the weekdays' files one at a time, and count what became of them."""
    now, address = datetime.now(TAIPEI), link.address(ADDRESS, url)
    if last < first or first > now.date():
        raise UsageError(f"--from {first} lies after {'--to' if last < first else 'today'}")
    span = (first + timedelta(days=n) for n in range((min(last, now.date()) - first).days + 1))
    if not (days := [day for day in span if day.weekday() < 5]):
        raise UsageError("that is a weekend: Friday night's trades are in Monday's file")
    folder.mkdir(parents=True, exist_ok=True)
    outcomes: Counter[str] = Counter()

    async def run() -> None:
        async with link.session_for(address, is_exchange=True) as session:
            with progress.counting("downloading", len(days)) as advance:
                for day in days:
                    path = folder / f"Daily_{day:%Y_%m_%d}.zip"
                    if zipfile.is_zipfile(path) and not _is_night_only(path.read_bytes()):
                        outcome = THERE
                    elif now < datetime.combine(day, COMPLETE, TAIPEI):
                        outcome = NOT_YET
                    else:
                        await asyncio.sleep(PAUSE_SECONDS if outcomes[FETCHED] + outcomes[NO_FILE] else 0)
                        outcome = await _fetch(session, address / path.name, path)
                    if outcome == NO_FILE:
                        progress.say(f"{day}: no file; it was a holiday, or the exchange no longer keeps it")
                    elif outcome == NOT_YET:
                        progress.say(f"{day}: the exchange does not have the day session yet; run it again later")
                    outcomes[outcome] += 1
                    advance(1)

    asyncio.run(run())
    return outcomes


def _is_night_only(data: bytes) -> bool:
    """Until the whole day's file replaces it, one of the same name has the night's trades alone."""
    has_trades = False
    with suppress(zipfile.BadZipFile, zlib.error, EOFError), zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            for trade in filter(None, map(_TRADE.match, archive.open(member))):
                if int(trade[1]) in DAY_SESSION:
                    return False
                has_trades = True
    return has_trades


async def _fetch(session: aiohttp.ClientSession, url: URL, path: Path) -> str:
    for tries in range(1, TRIES + 1):
        try:
            data = await _archive(session, url)
            break
        except link.OUTAGES as fault:
            if tries == TRIES:
                raise DataError(f"cannot download {url}: {link.describe(fault)}; run it again to go on") from None
            await asyncio.sleep(max(PAUSE_SECONDS * 2**tries, getattr(fault, "wait", 0)))
    if data is None:
        return NO_FILE
    if _is_night_only(data):
        return NOT_YET
    write_whole(path, [data])
    return FETCHED


async def _archive(session: aiohttp.ClientSession, url: URL) -> bytes | None:
    """The day's zip, or None if there is none. The exchange then answers with status 404, or a page of that title."""
    async with session.get(url) as response:
        await link.refuse_if_busy(response)
        if response.status not in (200, 404):
            raise DataError(f"cannot download {url}: status {response.status}")
        if (response.content_length or 0) > MAX_DOWNLOAD_BYTES:
            raise DataError(f"{url} is over the limit of {MAX_DOWNLOAD_BYTES:,} bytes")
        data = await link.body_of(response, MAX_DOWNLOAD_BYTES)
    if response.status == 404:
        return None
    if data.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        if re.match(r"(?i)\W*((http|error)\W*)*404\b", title := _title_of(data)):
            return None
        raise link.OutageError("a web page came in place of the file" + f", titled {title!r}" * bool(title))
    with suppress(zipfile.BadZipFile, zlib.error, EOFError), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MB << 20:
            raise DataError(f"{url} unpacks to over {MAX_UNPACKED_MB:,} MB")
        if archive.testzip() is None:
            return data
    raise link.OutageError("what came is not a whole zip archive")


def _title_of(page: bytes) -> str:
    found = re.search(rb"(?i)<title[^<>]*>([^<]*)", page[:65_536])
    return " ".join(found[1].decode(errors="replace").split())[:100] if found else ""
