"""What is read must look like a market: each kind of silent misread, and the look-alikes that must stay."""

import io
import json
import pickle
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from stream_fts import read_ticks
from stream_fts.errors import DataError
from tests.sources.files.samples import read, save, taipei

OPEN = taipei(2025, 5, 6, 9)
WOBBLE = [0, 1, 3, 2, 4, 3, 5, 4, 6, 7, 5, 8]


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def clock(seconds):
    return f"{datetime(2025, 5, 6, 9) + timedelta(seconds=seconds)}"


def prices(rows):
    return [row[2] for row in rows]


@pytest.mark.parametrize("column", ["證券代碼", "InstrumentID", "instrument_id"])
def test_the_usual_names_of_a_symbol_column_are_known(column):
    rows = [(clock(i), name, level + step) for i, step in enumerate(WOBBLE) for name, level in (("A", 20), ("B", 600))]
    assert {row[0] for row in read(table(f"time,{column},price", rows))[0]} == {"A", "B"}


@pytest.mark.parametrize("level", [21, 600])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_instruments_under_an_unknown_name_are_refused_with_a_hint_that_works(level, in_blocks):
    rows = [(clock(i), name, base + step) for i, step in enumerate(WOBBLE) for name, base in (("A", 20), ("B", level))]
    text = table("time,papier,price", sorted(rows, key=lambda row: row[1]) if in_blocks else rows)
    with pytest.raises(DataError, match=r"several instruments.*--symbol-column 'papier'"):
        read(text)
    ticks, _ = read(text, symbol_column="papier")
    assert [row[2] for row in ticks if row[0] == "B"] == [level + step for step in WOBBLE]


def test_a_column_of_sides_is_no_symbol():
    rows = [(clock(i), "BS"[i % 2], 100 + WOBBLE[i % 12] + i % 2) for i in range(60)]
    assert len(read(table("time,aggressor,price", rows))[0]) == 60


def test_two_columns_can_make_the_symbol():
    rows = [(clock(i), "X", month, base + i) for i in range(12) for month, base in (("M5", 100), ("U5", 900))]
    with pytest.raises(DataError, match=r"--symbol-column 'symbol\+leg'"):
        read(text := table("time,symbol,leg,price", rows))
    assert {row[0] for row in read(text, symbol_column="symbol+leg")[0]} == {"XM5", "XU5"}


def test_a_halted_day_is_no_price():
    closes = [50, 50.5, 51, 0, 50.5, 52]
    file = save(table("date,close", [(f"2025-05-{10 + i}", close) for i, close in enumerate(closes)]))
    assert read_ticks(file)["price"].to_list() == [50, 50.5, 51, 50.5, 52]


@pytest.mark.parametrize(
    ("symbol", "series"), [("basis", [2, 1, 0, -1, 0, 1]), ("rate", [2, 1, 0, 1, 2]), ("TXFE5/F5", [90, 91, 0, 90])]
)
def test_a_series_that_can_be_zero_keeps_its_zeros(symbol, series):
    rows = [(clock(i), symbol, price) for i, price in enumerate(series)]
    assert prices(read(table("time,symbol,price", rows))[0]) == series


def test_a_trade_id_is_not_taken_for_the_time():
    millis = int(OPEN.timestamp()) * 1000
    rows = [(3_400_000_000 + i, 63000.5 + step, 0.01, 630, millis + 250 * i) for i, step in enumerate(WOBBLE)]
    assert read(table("", rows).lstrip(), price_column="2")[0][1][1] == OPEN + timedelta(milliseconds=250)
    with pytest.raises(DataError, match="year 2077, so it may be an id"):
        read(table("time,price", [row[:2] for row in rows]))


def test_a_table_without_a_header_is_shown_by_the_numbers_of_its_columns():
    with pytest.raises(DataError, match=r"begins 1: 2025-05-06 09:00:00, 2: 7, 3: 100, 4: 5\)"):
        read(table("", [(clock(i), 7, 100 + i, 5) for i in range(5)]).lstrip())


@pytest.mark.parametrize("unit", [10**3, 10**6, 10**9])
@pytest.mark.parametrize("extra", ["", ",symbol"])
def test_shioajis_wall_time_is_known_in_any_unit_and_with_any_other_column(unit, extra):
    wall = int(datetime(2025, 5, 6, 9, tzinfo=UTC).timestamp())
    rows = [((wall + i) * unit, 600 + i, 1, 599 + i, 4, 600 + i, 9, 1, *["2330"] * bool(extra)) for i in range(6)]
    header = "ts,close,volume,bid_price,bid_volume,ask_price,ask_volume,tick_type" + extra
    assert read(table(header, rows))[0][0][1] == OPEN


@pytest.mark.parametrize(
    ("stamp", "options", "utc"),
    [
        ("20250506 09:30:00 US/Eastern", {}, "13:30:00"),
        ("20250506 09:30:00 US/Eastern", {"time_format": "%Y%m%d %H:%M:%S %Z"}, "13:30:00"),
        ("2025-05-06 09:30:00 UTC", {}, "09:30:00"),
        ("2025-05-06 09:30:00", {"timezone": "UTC+8"}, "01:30:00"),
        ("2025-05-06 09:30:00", {"timezone": "-05:30"}, "15:00:00"),
        ("20250506 093000 1230000", {"time_format": "%Y%m%d %H%M%S %f"}, "01:30:00.123"),
        ("34200.004", {"time_format": "seconds", "date": "2025-05-06"}, "01:30:00.004"),
    ],
)
def test_zones_and_fractions(stamp, options, utc):
    assert read(f"time,price\n{stamp},100\n", **options)[0][0][1] == datetime.fromisoformat(f"2025-05-06T{utc}Z")


def test_a_night_that_carries_its_trading_day_comes_before_that_day():
    times = ["21:00:00", "23:59:59", "00:00:01", "09:00:00", "13:00:00"]
    ticks, said = read(table("TradingDay,UpdateTime,LastPrice", [(20250505, t, 100 + i) for i, t in enumerate(times)]))
    assert [row[1] for row in ticks[::2]] == [
        taipei(2025, 5, 2, 21),
        taipei(2025, 5, 3, 0, 0, 1),
        taipei(2025, 5, 5, 13),
    ]
    assert "evening before" in said


def test_a_day_that_is_in_the_file_twice_is_played_once():
    day = [(clock(i // 2), 600 + step, 1) for i, step in enumerate([0, 0, *WOBBLE])]
    ticks, said = read(table("time,price,volume", day * 2))
    assert prices(ticks) == [row[1] for row in day]
    assert "14 rows repeat earlier ones (first at line 16)" in said


def test_bars_that_each_come_twice_are_played_once():
    bars = [(clock(60 * i), 600, 610, 590, 600 + step, 5) for i, step in enumerate(WOBBLE) for _ in range(2)]
    assert prices(read(table("time,open,high,low,close,volume", bars))[0]) == [600 + step for step in WOBBLE]


def test_trades_that_look_alike_are_all_kept():
    rows = [(clock(i), 600 + step, 1) for i, step in enumerate(WOBBLE) for _ in range(1 + i % 3)]
    assert len(read(table("time,price,volume", rows))[0]) == len(rows)


@pytest.mark.parametrize(
    ("column", "trade", "other", "reason"),
    [("simtrade", 0, 1, "trial match"), ("intraday_odd", False, True, "odd lot"), ("action", "T", "A", "book event")],
)
def test_rows_that_are_no_trades_are_counted_and_not_played(column, trade, other, reason):
    rows = [(clock(i), 100 + i, other if i < 4 else trade) for i in range(8)]
    ticks, said = read(table(f"time,price,{column}", rows))
    assert prices(ticks) == [104, 105, 106, 107]
    assert f"4 {reason}" in said


def test_levels_of_an_order_book_are_refused_by_name():
    rows = [(clock(i), ("bid", "ask")[i % 2], 100 + 7 * i, i % 3) for i in range(9)]
    with pytest.raises(DataError, match="order-book updates"):
        read(table("timestamp,side,price,amount", rows))


def test_an_update_of_one_side_leaves_the_other_as_it_was():
    rows = [(clock(0), 10, 12), (clock(1), 11, ""), (clock(2), "", 13)]
    assert prices(read(table("time,bid,ask", rows))[0]) == [11, 11.5, 12]


OBJECTS = [{"time": clock(i), "price": 100 + i} for i in range(3)]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"status": 200, "msg": "ok", "data": OBJECTS}),
        json.dumps({"result": {"errors": [], "rows": OBJECTS}}),
        json.dumps({"stat": "ok", "tables": [{"fields": ["time", "price"], "data": [[*o.values()] for o in OBJECTS]}]}),
        "\n".join(json.dumps({"info": {"time": o["time"]}, "realtime": {"price": o["price"]}}) for o in OBJECTS),
        "\n".join(["# exported", *map(json.dumps, OBJECTS)]),
    ],
)
def test_json_rows_are_found_under_wrappers_and_in_nested_fields(text):
    assert [row[1:3] for row in read(text, "a.json")[0]] == [(OPEN + timedelta(seconds=i), 100 + i) for i in range(3)]


def test_tpexs_day_of_all_stocks_takes_its_date_from_the_wrapper():
    rows = [["9901", "甲", "50.10", "1,000"], ["9902", "乙", " ---", "0"], ["9903", "丙", "1,210.00", "2,000"]]
    answer = {
        "date": "20250506",
        "stat": "ok",
        "tables": [{"fields": ["代號", "名稱", "收盤", "成交股數"], "data": rows}],
    }
    day = taipei(2025, 5, 6)
    assert read(json.dumps(answer), "a.json")[0] == [("9901", day, 50.1, 1000), ("9903", day, 1210, 2000)]


@pytest.mark.parametrize(("name", "write"), [("a.xlsx", "write_excel"), ("a.feather", "write_ipc")])
def test_workbooks_and_feather_files(name, write):
    times = [datetime(2025, 5, 6, 9, 0, i) for i in range(3)]
    getattr(pl.DataFrame({"symbol": "0050", "time": times, "close": [50.0, 50.05, 51]}), write)(buffer := io.BytesIO())
    expected = [("0050", OPEN + timedelta(seconds=i), price, 0) for i, price in enumerate([50, 50.05, 51])]
    assert read(buffer.getvalue(), name)[0] == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (pickle.dumps(OBJECTS), "pickle"),
        ("<table>" + "<tr><td>2025/05/06</td><td>50.5</td></tr>" * 5 + "</table>", "HTML table"),
        (table("time,price", [(45783.375 + i / 1440, 100) for i in range(1, 5)]), "--time-format excel"),
    ],
)
def test_a_refusal_names_what_the_file_is(content, words):
    with pytest.raises(DataError, match=words):
        read(content)


def test_a_dot_is_a_day_without_a_price():
    values = ["31.50", ".", "31.52", ".", ".", ".", "31.51"]
    ticks, said = read(table("DATE,DEXTAUS", [(f"2025-05-{10 + i}", value) for i, value in enumerate(values)]))
    assert prices(ticks) == [31.5, 31.52, 31.51]
    assert "4 no price" in said
