from pathlib import Path

import pytest
from aiohttp import web

from stream_fts.errors import DataError, UsageError
from stream_fts.sources import download
from tests.sources.files.samples import taifex, zipped
from tests.sources.live.vendors import Server
from tests.support import invoke, invoke_json

DAY = zipped(**{"Daily.csv": taifex((20241216, "TX", "202412", "084500", 23150, 2))})
CUT = object()


class Exchange(Server):
    async def answer(self, request):
        assert request.path.startswith("/file/taifex/Dailydownload/DailydownloadCSV/Daily_2024_12_")
        self.asked.append(int(request.path[-6:-4]))
        if (body := self.script()) is not CUT:
            return web.Response(status=body) if isinstance(body, int) else web.Response(body=body)
        await (response := web.StreamResponse(headers={"Content-Length": str(len(DAY))})).prepare(request)
        await response.write(DAY[:50])
        request.transport.close()
        return response


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(download, "PAUSE_SECONDS", 0.01)


def fetch(server, first, last):
    days = "--from", f"2024-12-{first}", "--to", f"2024-12-{last}"
    return invoke("download", "taifex", *days, "--into", "days", "--feed-url", server.url)


def test_weekends_holidays_and_files_that_are_there_are_skipped():
    with Exchange(DAY, b"<HTML><head></head>\n<title>404</title>", 503, CUT, DAY, 404) as server:
        assert "2 downloaded, 1 without a file" in fetch(server, 13, 17)
        assert "2 already there, 1 without a file" in fetch(server, 13, 17)
    assert server.asked == [13, 16, 17, 17, 17, 16]
    assert sorted(path.name for path in Path("days").iterdir()) == ["Daily_2024_12_13.zip", "Daily_2024_12_17.zip"]
    assert invoke_json("backtest", "days/Daily_2024_12_17.zip")["forecasts"] == 1


def test_a_file_of_the_night_alone_is_not_kept_and_one_that_was_is_replaced():
    night = zipped(**{"Daily.csv": taifex(*((20241214, "TX", "202412", at, 23150, 2) for at in ("150000", "045959")))})
    with Exchange(night, DAY) as server:
        assert "1 not complete yet" in fetch(server, 16, 16)
        assert not list(Path("days").iterdir())
        (path := Path("days/Daily_2024_12_16.zip")).write_bytes(night)
        assert "1 downloaded" in fetch(server, 16, 16)
    assert path.read_bytes() == DAY


def test_the_exchanges_real_file_of_a_night_alone(market_data):
    names = "other/Daily_2024_12_16_night_only.zip", "taifex/Daily_2024_12_16.zip"
    with Exchange(*((market_data / name).read_bytes() for name in names)) as server:
        assert ["not complete" in fetch(server, 16, 16) for _ in names] == [True, False]


@pytest.mark.parametrize("body", [CUT, DAY[:-9], DAY[:45] + b"\0\0\0" + DAY[48:]], ids=["cut", "short", "damaged"])
def test_half_a_file_is_never_left(body):
    with Exchange(*[body] * 3) as server, pytest.raises(DataError, match=r"cannot download .*12_16"):
        fetch(server, 16, 16)
    assert not list(Path("days").iterdir())


@pytest.mark.parametrize(("first", "last", "words"), [(17, 16, "lies after --to"), (14, 15, "weekend")])
def test_days_that_can_have_no_file(first, last, words):
    with Exchange() as server, pytest.raises(UsageError, match=words):
        fetch(server, first, last)


@pytest.mark.parametrize("title", ["Maintenance", "Blocked: request 404", ""])
def test_any_other_page_is_an_error_and_no_holiday(title):
    page = f"<html><title>{title}</title><p>404".encode()
    with Exchange(*[page] * 3) as server, pytest.raises(DataError, match=f"a web page came.*{title}"):
        fetch(server, 16, 16)


def test_the_exchanges_real_page_for_a_holiday(market_data):
    with Exchange((market_data / "lookalikes" / "Daily_2019_01_01.zip").read_bytes()) as server:
        assert "1 without a file" in fetch(server, 16, 16)
