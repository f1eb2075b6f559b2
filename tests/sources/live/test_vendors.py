"""Each vendor's protocol, and staying up through its faults."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from datetime import datetime
from itertools import pairwise
from threading import Event

import pytest
from aiohttp import web

from stream_fts.codec.decode import Decoder
from stream_fts.errors import DataError, UsageError
from stream_fts.hours import TAIFEX, Hours
from stream_fts.sources.live import feed, fugle, link, shioaji
from stream_fts.sources.live import feed as live
from tests.sources.files.samples import TAIPEI
from tests.sources.live import vendors
from tests.sources.live.vendors import BOOK, DROP, HANG, KEY, MAINTAIN, fugle_trade, shioaji_tick, twse_row


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setenv("FUGLE_API_KEY", KEY)
    monkeypatch.setattr(live, "FIRST_WAIT", 0.02)
    monkeypatch.setattr(link, "SILENCE_SECONDS", 1.0)
    monkeypatch.setattr(fugle, "SILENCE_SECONDS", 1.0)
    monkeypatch.setattr(shioaji, "REQUEST_SECONDS", 0)
    monkeypatch.setattr(shioaji, "HEALTH_SECONDS", 0.05)


def hear(name, server, last, quotes=False):
    """The feed, and its rows as (symbol, price, volume) up to the price `last`. A quote's price is None."""
    rows, decoder = [], Decoder(TAIPEI, quotes=quotes)

    async def listen():
        async with aclosing(feed.lines()) as batches, asyncio.timeout(30):
            async for lines in batches:
                decoded = decoder.decode(lines)
                assert not decoded.rejected
                prices = [price if price == price else None for price in decoded.ticks.price]
                rows.extend(zip(decoded.ticks.symbols(), prices, decoded.ticks.volume, strict=True))
                if last in prices:
                    return

    with server, ThreadPoolExecutor(1) as pool:
        feed = live.LiveFeed(name, server.url, quotes=quotes)
        pool.submit(asyncio.run, listen()).result()
    return feed, rows


def prices(rows):
    return [row[1] for row in rows]


def test_twse_plays_each_value_of_the_index_once_and_never_hurries():
    at = {clock: [twse_row("t00", f"09:00:{clock:02}", f"{23000 + clock}.5", "9")] for clock in (0, 5, 10, 15)}
    server = vendors.Twse(at[0], at[5], at[5], 503, b"<html>", at[10], at[5], at[15])
    feed, rows = hear("twse:t00", server, 23015.5)
    assert rows == [("TAIEX", 23005.5, 0), ("TAIEX", 23010.5, 0), ("TAIEX", 23015.5, 0)]
    assert feed.gaps == 1
    assert min(later[0] - earlier[0] for earlier, later in pairwise(server.asked)) >= server.DELAY


@pytest.mark.parametrize("quotes", [False, True])
def test_a_stock_has_traded_when_its_volume_has_grown_and_tpex_is_found(quotes):
    def answer(clock, price, total, bid="0.0000_592.0000_"):
        return [twse_row("6488", clock, price, total, "otc", b=bid, g="7_8_", a="594.0000_", f="3_")]

    answers = [answer("09:01:00", "593", "100")] * 2 + [answer("09:01:05", "593", "100", "593_")]
    server = vendors.Twse(*answers, answer("09:01:10", "-", "102", "593_"), answer("09:01:15", "594", "105"))
    _, rows = hear("twse:6488", server, 594, quotes)
    assert rows == [("6488", 593, 1), *[("6488", None, 0)] * quotes, ("6488", 594, 5)]
    assert [channels for _, channels in server.asked[:3]] == [["tse_6488.tw"], ["otc_6488.tw"], ["otc_6488.tw"]]


def test_a_start_in_mid_session_does_not_take_the_days_volume_for_one_trade():
    server = vendors.Twse([twse_row("2330", "11:00:00", "-", "25000")], [twse_row("2330", "11:00:05", "1100", "25003")])
    assert hear("twse:2330", server, 1100)[1] == [("2330", 1100, 3)]


@pytest.mark.parametrize(
    ("name", "code", "row"), [("indices", "t00", ("TAIEX", 17930.81, 0)), ("stocks", "2330", ("2330", 593, 4174))]
)
def test_twses_real_answers(market_data, name, code, row):
    server = vendors.Twse((market_data / "live" / f"mis-twse-{name}-quote.json").read_bytes())
    assert hear(f"twse:{code}", server, row[1])[1] == [row]


@pytest.mark.parametrize("fault", [DROP, HANG, {"padding": "x" * (1 << 20)}], ids=["closed", "silent", "oversize"])
@pytest.mark.parametrize("serial", [{}, {"serial": None}])
def test_fugle_subscribes_again_after_a_fault_and_plays_no_trade_twice(fault, serial):
    trades = [fugle_trade(number, 100 + number, **serial) for number in range(4)]
    server = vendors.Fugle([*trades[:2], fault], trades)
    feed, rows = hear("fugle:2330", server, 103)
    assert (prices(rows), feed.gaps, feed.faults) == ([100, 101, 102, 103], 1, {})
    assert [message["event"] for _, message in server.asked if message["event"] != "ping"] == ["auth", "subscribe"] * 2


def test_trades_that_look_alike_on_one_connection_are_kept():
    alike = fugle_trade(1, 100, serial=None)
    assert prices(hear("fugle:2330", vendors.Fugle([alike, alike, fugle_trade(2, 101)]), 101)[1]) == [100, 100, 101]


def test_fugle_asks_for_futures_by_day_and_by_night_and_for_their_books():
    sides = {"bids": [{"price": 99, "size": 2}], "asks": [{"price": 101, "size": 3}]}
    book = fugle_trade(1, None, "TXFA5", **sides) | {"channel": "books"}
    server = vendors.Fugle([book, fugle_trade(2, None, "TXFA5", trades=[{"price": 100, "size": 2}])])
    server.subscriptions = 4
    assert hear("fugle:TXFA5,IX0001", server, 100, quotes=True)[1] == [("TXFA5", None, 0), ("TXFA5", 100, 2)]
    asked = {(market, *message["data"].values()) for market, message in server.asked if message["event"] == "subscribe"}
    futures = {("futopt", channel, "TXFA5", *night) for channel in ("trades", "books") for night in ([], [True])}
    assert asked - {("stock", "indices", "IX0001")} == futures


def test_fugles_own_client_talks_to_the_stand_in_as_we_do(monkeypatch):
    from fugle_marketdata import WebSocketClient

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    trade, came = fugle_trade(1, 100), Event()
    with vendors.Fugle([trade]) as theirs:
        base = theirs.url.replace("http", "ws") + "/marketdata"
        with pytest.raises(Exception, match="Invalid authentication credentials"):
            WebSocketClient(api_key="wrong", base_url=base).stock.connect()
        client = WebSocketClient(api_key=KEY, base_url=base).stock
        client.on("message", lambda text: json.loads(text) == trade and came.set())
        client.connect()
        client.subscribe({"channel": "trades", "symbol": "2330"})
        has_come = came.wait(20)
        client.disconnect()
    hear("fugle:2330", ours := vendors.Fugle([trade]), 100)
    assert has_come
    assert ours.asked[:2] == theirs.asked[1:]


@pytest.mark.parametrize("fault", [DROP, HANG, ("tick_fop", {"pad": "x" * (2 << 20)})], ids=["closed", "silent", "big"])
def test_shioaji_follows_a_continuous_contract_through_a_fault(fault):
    ticks = [("tick_fop", shioaji_tick(number, 100 + number)) for number in (1, 2, 3)]
    others = [("tick_fop", shioaji_tick(9, 5, "MXFA5")), ("order_event", shioaji_tick(9, 6)), ("kbar", ticks[2][1])]
    server = vendors.Shioaji([ticks[0], *others, ticks[1], fault], ticks[1:])
    feed, rows = hear("shioaji:TXFR1", server, 103)
    assert (rows, feed.gaps) == ([("TXFA5", price, 1) for price in (101, 102, 103)], 1)
    request = {"security_type": "FUT", "exchange": "TAIFEX", "code": "TXFR1", "target_code": "TXFA5"}
    assert server.asked == [request | {"quote_type": "Tick"}] * 2


def test_shioaji_follows_a_continuous_contract_across_its_expiry(monkeypatch):
    class Rolling(vendors.Shioaji):
        def script(self):
            self.contracts["TXFR1", "FUT"]["target_code"] = "TXFB5"
            return [("tick_fop", shioaji_tick(1, 100)), "TXFB5", ("tick_fop", shioaji_tick(2, 200, "TXFB5"))]

    monkeypatch.setattr(shioaji, "ROLL_SECONDS", 0)
    assert prices(hear("shioaji:TXFR1", server := Rolling(), 200)[1]) == [100, 200]
    assert [request["target_code"] for request in server.asked] == ["TXFA5", "TXFB5"]


def test_shioaji_subscribes_again_after_its_maintenance(caplog):
    first, second = (("tick_fop", shioaji_tick(number, 100 + number)) for number in (1, 2))
    feed, rows = hear("shioaji:TXFR1,6488", server := vendors.Shioaji([first, MAINTAIN, "6488", second]), 102)
    assert (prices(rows), feed.faults) == ([101, 102], {})
    assert [request["code"] for request in server.asked] == ["TXFR1", "6488"] * 2
    assert "maintenance has dropped the subscriptions" in caplog.text


def test_shioajis_subscriptions_are_paced(monkeypatch):
    monkeypatch.undo()
    hear("shioaji:TXFR1", server := vendors.Shioaji([("tick_fop", shioaji_tick(1, 100))]), 100, quotes=True)
    assert server.times[1] - server.times[0] >= 5 / 40


@pytest.mark.parametrize("status", [429, 503])
def test_shioajis_own_words_for_a_passing_error_are_passed_on(caplog, status):
    class Busy(vendors.Shioaji):
        async def answer(self, request):
            if request.method == "POST" and not caplog.text:
                return web.json_response({"message": "Session is not ready"}, status=status)
            return await super().answer(request)

    hear("shioaji:TXFR1", Busy([("tick_fop", shioaji_tick(1, 100))]), 100)
    assert f"status {status}, 'Session is not ready'" in caplog.text


@pytest.mark.parametrize(
    ("name", "server", "trade"),
    [
        ("shioaji:TXFR1", vendors.Shioaji, ("tick_fop", shioaji_tick(1, 100))),
        ("fugle:2330", vendors.Fugle, fugle_trade(1, 100)),
    ],
)
def test_only_heartbeats_in_trading_hours_are_told_and_bring_a_new_subscription(
    monkeypatch, caplog, name, server, trade
):
    monkeypatch.setattr("stream_fts.sources.live.feed.IDLE_SECONDS", 0.2)
    monkeypatch.setattr(Hours, "open_for", lambda *_: 60.0)
    feed, rows = hear(name, server([], [trade]), 100)
    assert (prices(rows), feed.gaps) == ([100], 1)
    assert "only heartbeats" in caplog.text


def test_a_closed_market_is_never_idle(monkeypatch):
    monkeypatch.setattr(feed, "IDLE_SECONDS", -1.0)
    monkeypatch.setattr(feed, "time", datetime.fromisoformat("2025-01-11 10:00+08:00").timestamp)
    assert feed.IdleTimer(TAIFEX).overdue() is None


def test_twse_goes_on_after_an_answer_that_was_stamped_ahead(caplog):
    rows = [twse_row("t00", f"10:00:{second:02}", f"{100 + second}", "9") for second in range(0, 30, 5)]
    _, heard = hear("twse:t00", vendors.Twse([twse_row("t00", "13:00:00", "1", "9")], *([row] for row in rows)), 125)
    assert prices(heard) == [1, 115, 120, 125]
    assert "later ones contradict" in caplog.text


def test_twses_nested_trade_is_played_once_at_its_own_time():
    def answer(clock, total, *trade, price="-"):
        return [twse_row("2330", f"10:00:{clock}", price, total, trade=dict(zip("tzv", trade, strict=False)))]

    first, second = ("09:59:58", "1100.0000", 2), ("10:00:08", "1105.0000", 1)
    server = vendors.Twse(
        answer("00", "500", *first),
        answer("05", "500", *first),
        answer("10", "503", *second),
        answer("15", "503", price="1105.0000"),
        answer("20", "504", *second),  # The day's volume is ahead of the trade.
        answer("25", "504", "10:00:19", "1105.0000", 1),
        answer("30", "506", price="1110.0000"),
        answer("35", "506", "10:00:29", "1110.0000", 2),
        answer("40", "507", "10:00:39", "1115.0000", 1),
    )
    played = [(1100, 2), (1105, 3), (1105, 1), (1110, 2), (1115, 1)]
    assert hear("twse:2330", server, 1115)[1] == [("2330", *trade) for trade in played]


@pytest.mark.parametrize(
    ("refusal", "words"),
    [
        ({"code": 1001, "message": b"Maximum number of connections"}, "code 1001: Maximum number of connections"),
        ({"event": "error", "code": 1011, "data": {"message": "Try later"}}, "'Try later'"),
        ({"event": "error", "message": "Try later"}, "'Try later'"),
    ],
)
def test_fugle_tells_a_passing_refusal_and_tries_again(caplog, refusal, words):
    server = vendors.Fugle([fugle_trade(1, 100)])
    server.refusals = [refusal]
    assert prices(hear("fugle:2330", server, 100)[1]) == [100]
    assert words in caplog.text


def test_fugles_code_for_a_bad_key_ends_the_feed_in_any_words():
    server = vendors.Fugle()
    server.refusals = [{"event": "error", "code": 1000, "message": "Key expired"}]
    with pytest.raises(DataError, match=r"Key expired.*FUGLE_API_KEY"):
        hear("fugle:2330", server, None)


def test_shioajis_stocks_books_and_indices():
    book = {"code": "6488", "date": "2025-01-06", "time": "09:00:01"} | BOOK
    index = {"exchange": "TSE", "code": "IX0001", "Date": "2025-01-06", "Time": "09:00:05", "Close": "23180.44"}
    server = vendors.Shioaji([("bidask_stk", book), ("quote_idx", index)])
    assert hear("shioaji:6488,IX0001", server, 23180.44, quotes=True)[1] == [("6488", None, 0), ("IX0001", 23180.44, 0)]
    asked = [(request["exchange"], request["quote_type"]) for request in server.asked]
    assert asked == [("OTC", "Tick"), ("OTC", "BidAsk"), ("TSE", "Quote")]


@pytest.mark.parametrize(
    ("name", "server", "key", "words"),
    [
        ("fugle:2330", vendors.Fugle, "wrong", "Invalid authentication credentials.*FUGLE_API_KEY"),
        ("fugle:2330,0000", vendors.Fugle, KEY, r"No such symbol for the key \*\*\*'"),
        ("shioaji:TXFZ9", vendors.Shioaji, "", "Contract not found: TXFZ9"),
        ("twse:9999", lambda: vendors.Twse([]), "", "knows no code '9999'"),
        ("twse:t00", lambda: vendors.Twse(b'{"rtcode":"9999","rtmessage":"Empty Query."}'), "", "Empty Query"),
    ],
)
def test_a_refusal_ends_the_feed_with_the_vendors_words(monkeypatch, name, server, key, words):
    monkeypatch.setenv("FUGLE_API_KEY", key)
    with pytest.raises(DataError, match=words):
        hear(name, server(), None)


@pytest.mark.parametrize(
    ("name", "url", "words"),
    [
        ("twse:", None, "a feed is"),
        ("yahoo:A", None, "a feed is"),
        ("shioaji:../x", None, "a feed is"),
        ("twse:t00", "127.0.0.1:80", "--feed-url is"),
        ("twse:" + ",".join(map(str, range(101))), None, "at most 100"),
        ("fugle:2330", None, "FUGLE_API_KEY"),
    ],
)
def test_a_feed_that_cannot_work_is_refused_before_any_connection(monkeypatch, name, url, words):
    monkeypatch.delenv("FUGLE_API_KEY")
    with pytest.raises(UsageError, match=words):
        live.LiveFeed(name, url, quotes=False)
