"""Known layouts, the options that say the same, and the kinds of file that were once misread."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl
import pytest

from stream_fts import read_ticks, run_backtest
from stream_fts.errors import DataError, UsageError
from tests.sources.files.samples import play, read, save, taipei
from tests.support import invoke, invoke_json

pytestmark = pytest.mark.filterwarnings("ignore:no symbol got warm")
AT = taipei(2025, 3, 18, 9, 30)
MILLIS = int(AT.timestamp()) * 1000
LOBSTER = "ABC_2025-03-18_34200000_57600000_message_1.csv"
EVENTS = "34200.0,1,7,200,999600,-1\n34201.5,4,7,100,1000200,1\n34202.0,3,8,50,999900,1\n"
BINANCE = [
    {"e": "depthUpdate", "E": MILLIS, "s": "ABC", "b": [["499", "1"]]},
    {"e": "trade", "E": MILLIS + 5, "s": "ABC", "t": 77, "p": "501", "q": "8", "T": MILLIS},
]


def table(header, *rows):
    lines = (f"{AT + timedelta(seconds=i):%Y-%m-%dT%H:%M:%SZ},{row}" for i, row in enumerate(rows))
    return "\n".join([f"time,{header}", *lines, ""])


def prices(text, name="sample.csv", **options):
    return [tick[2] for tick in read(text, name, **options)[0]]


@pytest.mark.parametrize(
    ("name", "text", "tick"),
    [
        (LOBSTER, EVENTS, ("ABC", datetime(2025, 3, 18, 13, 30, 1, 500_000, UTC), 100.02, 100)),
        (
            "old.rpt",
            "交易日期,商品代號,交割年月,成交時間,成交價格,成交數量(B+S)\n20250318,TX ,202503 ,09300000,8600,18\n",
            ("TX202503", AT, 8600, 9),
        ),
        ("A.csv", table("correction,price,size", "0,501,3", "08,505,1", "10,505,1"), ("A", AT, 501, 3)),
        ("A.csv", table("TR_CORR,price,size", "1,501,3", "12,505,1"), ("A", AT, 501, 3)),
        (
            "mis.json",
            json.dumps(
                {"msgArray": [{"tv": "8", "c": "9999", "d": "20250318", "t": "09:30:00", "z": "501", "ts": "0"}]}
            ),
            ("9999", AT, 501, 8),
        ),
        ("b.jsonl", "\n".join(map(json.dumps, BINANCE)), ("ABC", AT, 501, 8)),
        ("b.txt", "\n".join(f"{MILLIS}000000 {json.dumps({'data': own})}" for own in BINANCE), ("ABC", AT, 501, 8)),
        (
            "A_20250318.json",
            json.dumps(
                {
                    clock: {"buy": 40, "count": 8, "deal": deal, "sell": 41}
                    for clock, deal in [("093000", 40), ("093005", None)]
                }
            ),
            ("A", AT, 40, 8),
        ),
    ],
    ids=["LOBSTER", "old TAIFEX", "Polygon", "TAQ", "TWSE", "Binance", "collected Binance", "keyed by time"],
)
def test_a_known_layout(name, text, tick):
    assert read(text, name)[0] == [tick]


def test_the_flags_that_inspect_shows_for_a_layout_read_an_unknown_table_the_same():
    (known,) = invoke_json("inspect", save(EVENTS, LOBSTER))
    flags = " ".join(known["layout_options"]).split()
    (unknown,) = invoke_json(
        "inspect", save(EVENTS.replace(",-1\n", ",7\n").replace(",1\n", ",7\n"), "ABC_2025-03-18.csv"), *flags
    )
    assert (unknown["layout_options"], unknown["first_ticks"]) == ([], known["first_ticks"])
    assert known["first_ticks"] == [
        {"ts": "2025-03-18 09:30:01.500000-04:00", "symbol": "ABC", "price": 100.02, "volume": 100}
    ]


def test_the_settings_file_says_what_a_layout_can():
    Path("stream-fts.toml").write_text(
        'bid-column = "x"\nask-column = "y"\nprice-scale = 0.01\nwhere = ["venue!=B"]\nplaceholder = [7]'
    )
    (seen,) = invoke_json("inspect", save(table("x,y,venue", "5000,5010,A", "1,2,B", "7,5010,A", "5010,5020,C")))
    assert [tick["price"] for tick in seen["first_ticks"]] == [50.05, 50.15]
    assert [(own["reason"], own["line"]) for own in seen["skipped"]] == [
        ("left out by --where venue!=B", 3),
        ("no price", 4),
    ]


def test_inspect_shows_roles_ticks_the_span_and_what_was_skipped():
    shown = " ".join(invoke("inspect", save(table("last,note", "500,a", "501,\x1b[2J", "0,c", "x,d", "502,e"))).split())
    for words in (
        "2 last price 500 3 note - a",
        "3 ticks from 2025-03-18 09:30:00+08:00 to 2025-03-18 09:30:04+08:00",
        "2025-03-18 09:30:01+08:00 sample 501",
        "unreadable price 1 5 placeholder price 1",
        "--price-column",
    ):
        assert words in shown


@pytest.mark.parametrize(
    ("text", "right"),
    [
        (table("買進,賣出,成交", "500,501,501", "500,501,500"), [501, 500]),
        (f'```json\n{{"ts": {MILLIS}, "price": 5}},\n{{"ts": {MILLIS}, "price": 6}},\n```\n', [5, 6]),
        (table("BID,BIDSIZ,OFR,OFRSIZ", "500,1,501,2"), [500.5]),
        (table("asks[0].price,bids[0].price,asks[1].price,bids[1].price", "501,500,502,499"), [500.5]),
        (table("bid.price,ask.price", "500,501"), [500.5]),
        (
            table("bid,ask", "0,501", "500,501", "-1,498", "-1,-1", "493,199999.99", "0.01,501", "500,0", "499,500"),
            [500.5, 499.5],
        ),
        (table("bid,ask", "2,3", "0,1", "-1,0", "-2,-1", "0,0", "-1,1"), [2.5, 0.5, -0.5, -1.5, 0]),
        (table("price,status", "500,ok", "505,Busted", "501,ok"), [500, 501]),
        (table("bid,ask", "499,500", "-1,0", "999999,999999", "499,501"), [499.5, 500]),
        (table("bid,ask", "-2,-1", "-1,-1"), [-1.5, -1]),
        (table("bid,ask", "0.05,0.1", "0,0.1", "0.05,0.25"), [0.075, 0.15]),
        (table(",Bid,Bid,Ask,Ask\ntime,Price,Size,Price,Size", "500,1,501,2").removeprefix("time,"), [500.5]),
        (table("type,price", "BEST_BID,499", "TRADE,500", "B,498", "order_created,497"), [500]),
        (table("order_id,type,price", "1,bid,499", "2,ask,500"), [499, 500]),
        (table("correction,trade_price", "0,500", "8,505"), [500]),
        (table("bid_px_00,ask_px_00", "500000000000,501000000000"), [500.5]),
        (json.dumps({"e": "aggTrade", "s": "A", "p": "5", "q": "1", "f": 1, "l": 2, "T": MILLIS}), [5]),
        (json.dumps({"2025-03-10": 5, "2025-03-11": 6}), [5, 6]),
        (json.dumps({"open": {MILLIS: 1, MILLIS + 9: 1}, "close": {MILLIS: 5, MILLIS + 9: 6}}), [5, 6]),
        (
            json.dumps(
                {"data": [{"ts": MILLIS, "price": 5}], "dividends": {f"2025-03-1{i}": {"price": 1} for i in (0, 1)}}
            ),
            [5],
        ),
        (table("price,is_cancelled", "500,false", "505,true"), [500]),
        ("date\topen\tclose\n2025/03/10,9,10\n2025/03/11,9,11\nSource: a vendor\n", [10, 11]),
        ("交易,開盤,收盤\n日期,,\n2025/5/22,9,10\n2025/5/21,9,11\n", [11, 10]),
        (json.dumps({"meta": {}, "series": {f"2025-03-1{i}": {"1. open": 1, "4. close": i} for i in (2, 1)}}), [1, 2]),
        ("".join(f'{MILLIS + i} {{"price": {500 + i}}}\n' for i in (0, 2)), [500, 502]),
    ],
)
def test_a_kind_of_table(text, right):
    assert prices(text) == right


def test_a_users_filter_adds_to_the_layouts():
    assert prices(EVENTS, LOBSTER, where=("6=1",)) == [100.02]


@pytest.mark.parametrize(
    "days", [("12/30", "12/31", "1/2"), ("30-12", "31-12", "02-01"), ("Dec 30", "Dec 31", "Jan 2")]
)
def test_each_symbols_dates_get_their_years(days):
    text = "symbol,date,close\n" + "".join(f"{symbol},{day},5\n" for symbol in "AB" for day in days)
    right = [taipei(2024, 12, 30), taipei(2024, 12, 31), taipei(2025, 1, 2)]
    assert [tick[1] for tick in read(text, year=2025)[0]] == sorted(right * 2)


def test_only_the_quotes_that_are_beside_trades_stop_being_mids():
    save(table("symbol,b,a", "A,500,501", "B,50,51") + "2025-03-25T01:00:00Z,A,510,511\n", "day/quotes.csv")
    save(table("symbol,price", "A,500"), "day/trades.csv")
    ticks = read_ticks("day", quotes=False, bid_column="b", ask_column="a")
    assert ticks["symbol", "price"].rows() == [("A", 500), ("B", 50.5), ("A", 510.5)]


def test_inspect_lets_a_file_of_trades_lack_the_columns_named_for_anothers_quotes():
    files = save(table("symbol,b,a", "A,500,501"), "quotes.csv"), save(table("symbol,price", "A,500"), "trades.csv")
    seen = invoke_json("inspect", *files, "--bid-column", "b", "--ask-column", "a")
    assert [own["first_ticks"][0]["price"] for own in seen] == [500.5, 500]


def test_a_flag_named_like_a_time_is_no_clock():
    assert read("ts,time,price\n0,09:30:00,500\n", "A_20250318.csv")[0] == [("A", AT, 500, 0)]


def test_the_sign_of_a_volume_is_its_side():
    assert [tick[3] for tick in read(table("amount,price", "0.8,5", "-0.3,5", "-2,5"))[0]] == [0.8, 0.3, 2]


@pytest.mark.parametrize(
    ("text", "hint", "options", "right"),
    [
        (table("bid,ask,px", "500,501,501", "500,501,500"), "--price-column 'px'", {"price_column": "px"}, [501, 500]),
        (table("bid,ask,px", "500,501,501", "500,501,500"), "--bid-column 'bid'", {"bid_column": "bid"}, [500.5] * 2),
        (table("order_id,type,price", "1,10,499", "1,40,500"), "--where 'type=A,B'", {"where": ("type=40",)}, [500]),
        (table("price,size", "500,big", "501,small"), "--volume-column none", {"volume_column": "none"}, [500, 501]),
        ("date,close\n1月2日,3\n12月31日,2\n12月30日,1\n", "--year", {"year": 2025}, [1, 2, 3]),
    ],
)
def test_a_doubt_is_asked_about_and_the_hint_leads_to_the_right_result(text, hint, options, right):
    with pytest.raises(DataError, match=hint):
        read(text)
    assert prices(text, **options) == right


def test_a_binary_column_is_said_to_be_there():
    pl.DataFrame({"time": [AT], "price": [b"\x01\xff"], "size": [1]}).write_parquet("b.parquet")
    with pytest.raises(DataError, match="'price' is there, but it is binary"):
        play("b.parquet", price_column="price")


@pytest.mark.parametrize(
    ("where", "words"), [("price", "COLUMN=A,B"), ("kind=1", "not there"), ("price=1", "all its trades")]
)
def test_a_filter_that_cannot_work(where, words):
    with pytest.raises((DataError, UsageError), match=words):
        read(table("price", "500"), where=(where,))


def test_the_hour_that_comes_twice_in_a_file_that_is_newest_first():
    clocks = ["02:00", "01:30", "01:00", "01:30", "01:00", "00:30"]
    text = "time,price\n" + "".join(f"2024-11-03 {clock}:00,{5 - i}\n" for i, clock in enumerate(clocks))
    first = datetime(2024, 11, 3, 4, 30, tzinfo=UTC)
    right = [(first + timedelta(minutes=30 * i), i) for i in range(6)]
    assert [tick[1:3] for tick in read(text, timezone="America/New_York", spreads=True)[0]] == right


def test_a_night_under_its_trading_day_in_one_column():
    rows = [f"2025-03-17 {hour}:{minute}0:00,8{minute}" for hour in ("21", "09") for minute in range(3)]
    assert read("\n".join(["datetime,price", *rows]))[0][0][1] == taipei(2025, 3, 14, 21)


@pytest.mark.parametrize("symbol", ["", "ABC,"])
def test_quotes_beside_their_trades_are_no_trades(symbol):
    header = "symbol," * bool(symbol)
    save(table(header + "bid,ask", *[symbol + "500,501"] * 3), "day/ABC_quotes.csv")
    save(table(header + "price", *(f"{symbol}{500 + i % 2}" for i in range(4))), "day/ABC_trades.csv")
    ticks = read_ticks("day")
    assert (ticks["price"].drop_nulls().to_list(), ticks.height, ticks["symbol"].n_unique()) == ([500, 501] * 2, 7, 1)
    assert [run_backtest("day", marks=marks).forecasts.height for marks in (False, True)] == [4, 4]


def test_cleaning_looks_at_no_later_row():
    rows = [*(500 + i % 2 for i in range(9)), 0, -1, 501, 400, -5, 0]
    whole = read_ticks(save(table("price", *rows)))["price"].to_list()
    assert whole == [*rows[:9], *rows[11:]]
    assert run_backtest("sample.csv").forecasts["price"].to_list() == whole
    for count in range(1, len(rows)):
        early = read_ticks(save(table("price", *rows[:count])))["price"].to_list()
        assert early == whole[: len(early)]


@pytest.mark.parametrize(
    ("name", "options", "count", "first"),
    [
        ("trades-and-quotes", {}, 80, 501),
        ("deal-column_20250318.csv", {}, 40, 501),
        (LOBSTER, {"price_column": "5", "time_format": "seconds"}, 20, 100.02),
        ("minus-one-quote.csv", {}, 47, 500.5),
        ("mis-snapshot.json", {"price_column": "z"}, 1, 501),
        ("corrections.csv", {"time_column": "sip_timestamp"}, 48, 501),
        ("dst-newest-first.csv", {"timezone": "America/New_York"}, 16, 100),
        ("Daily_2014_03_18.rpt", {}, 75, 8600),
        ("signed-amount.csv", {}, 40, 501),
        ("tab-header-comma-rows.txt", {"encoding": "gbk"}, 5, 10),
        ("keyed-by-time_20250318.json", {}, 220, 40),
        ("ofr.csv", {}, 20, 500.5),
        ("book-snapshot.csv", {}, 20, 500.5),
        ("stamp-then-json.txt", {}, 20, 501),
        ("three-headers-no-year.csv", {"year": 2025}, 5, 19.2),
        ("zero-bid-spread.csv", {}, 36, 2.5),
    ],
)
def test_real_layouts(market_data, name, options, count, first):
    ticks = read_ticks(market_data / "misread" / name, quotes=False, **options)
    assert (ticks.height, ticks["price"][0]) == (count, first)
