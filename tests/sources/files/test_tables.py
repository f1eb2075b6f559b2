import csv
import gzip
import io
import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_fts.errors import DataError
from tests.sources.files.samples import TAIPEI, read, taifex, taipei, zipped

TICKS = [
    (
        "台指" if i % 3 else "TX",
        taipei(2024, 12, 17, 8, 45) + timedelta(hours=i, milliseconds=250 * i),
        23150.25 + i,
        i,
    )
    for i in range(1, 25)
]
TIMES = {
    "iso": lambda t: [t.isoformat()],
    "utc": lambda t: [t.astimezone(UTC).isoformat().replace("+00:00", "Z")],
    "naive": lambda t: [f"{t:%Y-%m-%d %H:%M:%S.%f}"],
    "american": lambda t: [f"{t:%m/%d/%Y %I:%M:%S.%f %p}"],
    "month name": lambda t: [f"{t:%d-%b-%Y %H:%M:%S.%f}"],
    "compact": lambda t: [f"{t:%Y%m%d%H%M%S%f}"[:-3]],
    "seconds": lambda t: [str(t.timestamp())],
    **{f"1e{n}": lambda t, n=n: [str(round(t.timestamp() * 1000) * 10 ** (n - 3))] for n in (3, 6, 9)},
    "apart": lambda t: [f"{t:%d.%m.%Y}", f"{t:%H:%M:%S.%f}"],
    "roc": lambda t: [f"{t.year - 1911}/{t:%m/%d}", f"{t:%H%M%S%f}"[:-3]],
}
NUMBERS = {
    "plain": str,
    "thousands": "{:,}".format,
    "decimal comma": lambda price: str(price).replace(".", ","),
    "both": lambda price: f"{price:,}".translate(str.maketrans(",.", ".,")),
    "spaces": lambda price: f"{price:,}".replace(",", "\u00a0"),
}


@settings(max_examples=150)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp950"]),
    separator=st.sampled_from(",;\t|"),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    time=st.sampled_from(sorted(TIMES)),
    number=st.sampled_from(sorted(NUMBERS)),
    names=st.sampled_from(
        ["Symbol Date Time Price Volume", "TICKER DATE TIME LAST QTY", "代號 日期 時間 成交價 成交量"]
    ),
    extras=st.sets(st.sampled_from(["title", "footer", "empty rows", "newest first", "gzip", "columns reversed"])),
)
def test_any_way_of_saving_a_table_gives_the_same_ticks(
    encoding, separator, newline, quoting, time, number, names, extras
):
    rows = [[s, *TIMES[time](t.astimezone(TAIPEI)), NUMBERS[number](p), v] for s, t, p, v in TICKS]
    header = [name for i, name in enumerate(names.split()) if i != 1 or len(rows[0]) == 5]
    rows = [header, *rows[:: -1 if "newest first" in extras else 1]]
    if "columns reversed" in extras:
        rows = [row[::-1] for row in rows]
    if "empty rows" in extras:
        rows[3:3] = [[], [""] * len(header)]
    rows = [["Trades, exported 1/2/2025"], []] * ("title" in extras) + rows + [["Total", 24]] * ("footer" in extras)
    csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=newline, quoting=quoting).writerows(rows)
    data = text.getvalue().replace("\u00a0", " " if encoding == "cp950" else "\u00a0").encode(encoding)
    assert read(gzip.compress(data) if "gzip" in extras else data)[0] == TICKS


def test_json_lines_json_and_parquet_give_the_same_ticks():
    rows = [dict(zip(("symbol", "ts", "price", "volume"), tick, strict=True)) for tick in TICKS]
    pl.DataFrame(rows).write_parquet(parquet := io.BytesIO())
    lines = "\n".join(json.dumps(row, default=str) for row in rows)
    for content in (lines, json.dumps(rows, default=str, indent=1), parquet.getvalue(), zipped(a=lines)):
        assert read(content)[0] == TICKS


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        (
            "date,price\n01/02/2024,5\n",
            "--date-order dmy or --date-order mdy",
            {"date_order": "dmy"},
            (2024, 2, 1),
        ),
        ("date,price\n99/01/04,5\n", "--date-order roc", {"date_order": "roc"}, (2010, 1, 4)),
        ("date;price\n2024-02-01;5,000\n", "--decimal", {"decimal": ","}, (2024, 2, 1)),
        ("date;price\n2024-02-01;5.000\n", "--decimal", {"decimal": "."}, (2024, 2, 1)),
        ("time,price\n09:30,5\n", "--date YYYY", {"date": "2024-02-01"}, (2024, 2, 1, 9, 30)),
        ("date,a,b\n2024-02-01,4,5\n", "--price-column", {"price_column": "B"}, (2024, 2, 1)),
        ("date,price,price\n2024-02-01,4,5\n", "--price-column", {"price_column": "3"}, (2024, 2, 1)),
        ("2024-02-01,5,900\n", "--price-column", {"price_column": "2"}, (2024, 2, 1)),
        ("n,when,price\n1,2024-02-01,5\n", "--time-column", {"time_column": "when"}, (2024, 2, 1)),
        ("date,price\n45323.5,5\n", "--time-format", {"time_format": "excel"}, (2024, 2, 1, 12)),
        ("date,price\n240201,5\n", "--time-format", {"time_format": "%y%m%d"}, (2024, 2, 1)),
        (
            "date,time,price\n20240201,10101010,5\n",
            "HHMMSScc",
            {"time_format": "HHMMSScc"},
            (2024, 2, 1, 10, 10, 10, 100_000),
        ),
        (
            "date,price,note\n2024-02-01,5,é\n".encode("latin-1"),
            "--encoding",
            {"encoding": "latin-1"},
            (2024, 2, 1),
        ),
    ],
)
def test_what_is_ambiguous_is_asked_about_and_the_flag_mends_it(text, flag, options, expected):
    with pytest.raises(DataError, match=flag):
        read(text)
    assert read(text, **options)[0] == [("sample", taipei(*expected), 5, 0)]


def test_a_few_bad_rows_are_skipped_and_named_with_their_lines():
    good = "".join(f"2024-02-01 09:00:{i:02},{i}\n" for i in range(50))
    rows, said = read(
        f"time,price\n\n2024-02-01 08:00,null\n2024-02-31 08:00,1\n"
        f"2024-02-01 08:00,1,234.5\n2024-02-01 08:00,inf\n{good}"
    )
    assert [row[2] for row in rows] == list(range(50))
    for line, reason in enumerate(["empty", "no price", "unreadable time", "wrong shape", "unreadable price"], 2):
        assert f"1 {reason} (first at line {line})" in said


@pytest.mark.parametrize(
    ("rows", "error"),
    [
        ("2024-02-01,1,234.5\n" * 9, "line 2: wrong shape"),
        ("1.70843E+15,5\n" * 9, "rounded by a spreadsheet"),
        ('2024-02-01,"5\n' + "2024-02-02,6\n" * 9, "line 2: a quote is not closed"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(rows, error):
    with pytest.raises(DataError, match=error):
        read("date,price\n" + rows)


@pytest.mark.parametrize(("header", "rest"), [("date,price,volume", ",1"), ("date,price", "")])
def test_a_last_line_that_stops_in_mid_price_is_not_a_tick(header, rest):
    rows, said = read(f"{header}\n2024-02-01,231{rest}\n2024-02-02,232{rest}\n2024-02-03,23")
    assert [row[2] for row in rows] == [231, 232]
    assert "line 4" in said


def test_a_time_that_steps_back_keeps_its_place():
    stamps = [*range(1_700_000_000, 1_700_000_010), 4_000_000_000, *range(1_700_000_010, 1_700_000_020)]
    rows, said = read("ts,price\n" + "".join(f"{stamp},{i}\n" for i, stamp in enumerate(stamps)))
    assert [row[2] for row in rows] == list(range(21))
    assert "steps back 1 time" in said


def test_the_hour_that_daylight_saving_repeats_is_read_in_order():
    text = "time,price\n" + "".join(
        f"2024-11-03 {clock},1\n" for clock in ("00:50", "01:20", "01:50", "01:20", "02:10")
    )
    start = datetime(2024, 11, 3, 4, 50, tzinfo=UTC)
    assert [(row[1] - start).seconds // 60 for row in read(text, timezone="America/New_York")[0]] == [
        0,
        30,
        60,
        90,
        140,
    ]


SEEDS = [
    taifex((20241217, "TX", "202412", "084500", 23011, 6), (20241217, "TX", "202412", "084501", 23012, 6)),
    b'Date;Time;Bid;Ask\n17.12.2024;8:45;"1,5";1,6\n18.12.2024;0845;1,5;1,6\n',
    b'{"symbol":"A","ts":1734396300,"price":1}\n{"symbol":"A","ts":"2024-12-17T08:45:01","price":2}\n',
    b'{"stat":"OK","date":"20240305","fields":["time","price"],"data":[["09:00:05","1"]]}',
    b'{"event":"data","data":{"symbol":"A","price":1,"time":1734396300}}\n',
    b"20240305 084500000,101.4,101.6,0\n20240305 084500001,101.4,101.6,0\n",
    zipped(a="date,price\n2024-01-01,1\n"),
]


@settings(max_examples=400)
@given(st.sampled_from(SEEDS), st.data())
def test_a_mangled_file_gives_valid_ticks_or_a_clear_error(seed, data):
    mangled = bytearray(seed)
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(mangled)))
        insert = st.binary(max_size=2) | st.text('0123456789,;:-./"\n\r e[]{}９', max_size=12).map(str.encode)
        mangled[at : at + data.draw(st.integers(0, 9))] = data.draw(insert)
    with suppress(DataError):
        for symbol, ts, price, volume in read(bytes(mangled))[0]:
            assert symbol.isprintable()
            assert 1900 <= ts.year < 2200
            assert abs(price) <= 1e15
            assert volume >= 0


@pytest.mark.parametrize(
    ("name", "text", "options", "expected"),
    [
        ("2330/2024-02-01.csv", "time,price\n09:30,5\n", {}, "2330"),
        ("2330.zip", zipped(**{"data.csv": "time,price\n2024-02-01 09:30,5\n"}), {}, "2330"),
        ("TX_202402 (1).csv", "time,price\n2024-02-01 09:30,5\n", {}, "TX"),
        ("TX_202406.csv", "time,price\n2024-02-01 09:30,5\n", {}, "TX_202406"),
        ("a.csv", "time,price,Name\n2024-02-01 09:30,5,AAL\n", {}, "AAL"),
        ("a.csv", "symbol,time,close,expiry\nF,2024-02-01 09:30,5,2024/12/18\n", {}, "F2024/12/18"),
        ("a.csv", "ts,close,volume\n1706779800000000000,5,1\n", {}, "a"),
        ("a.csv", "ts,close\n1706751000000000000,5\n", {"time_format": "epoch"}, "a"),
        ("a.csv", "2024/02/01,09:30,1,2,3,5,9\n", {"price_column": "6"}, "a"),
        ("a.csv", "Date,Hour,Close\n2024-02-01,09:30,5\n", {}, "a"),
        ("a_20250105.csv", "booked,time,price\n20240201,09:30,5\n", {}, "a"),
        ("a.csv", "date,time,price\n2024-02-01,1900-01-01 09:30:00,5\n", {}, "a"),
        ("a.csv", "date,time,price\n2024-02-01,93000.0,5\n", {}, "a"),
        ("a.csv", "date,time,price\n1 Feb 2024,9h30,5\n", {"time_format": "%Hh%M"}, "a"),
        ("a.csv", "date,time,price\n45323,0.3958333333,5\n", {"time_format": "excel"}, "a"),
        ("a.csv", "Date (UTC -5),Time,price\n2024-01-31,20:30,5\n", {}, "a"),
        ("a.csv", "time,bid,ask,last,volume\n1706751000,4,6,0.0,0\n", {}, "a"),
        ("a.csv", "time,close,volume\n1706750000,0,0\n1706751000,5,1\n", {}, "a"),
        ("a.csv", ",Open,Close\n2024-02-01 09:30,4,5\n", {}, "a"),
        ("a.csv", "time,2317,2330\n2024-02-01 09:30,4,5\n", {"price_column": "2330"}, "a"),
        ("a.csv", "Price,Close,High\nTicker,^TWII,^TWII\nDate,,\n2024-02-01 09:30,5,6\n", {}, "^TWII"),
        ("a.csv", "Price,Close,Close\nTicker,A,B\nDate,,\n2024-02-01 09:30,4,5\n", {"price_column": "3"}, "B"),
        ("a.json", '{"ts": [1706751000], "close": [5]}', {}, "a"),
        ("a.json", '[[1706751000000, "5"]]', {}, "a"),
        ("a.jsonl", '{"event":"trade","time":1706751000,"symbol":"A","price":5}', {}, "A"),
        ("a.log", 'Logged in\n{"code":"A","datetime":"2024-02-01T09:30","close":5,"simtrade":0}', {}, "A"),
    ],
)
def test_a_table_that_leaves_something_unsaid_is_still_read_rightly(name, text, options, expected):
    assert [row[:3] for row in read(text, name, **options)[0]] == [(expected, taipei(2024, 2, 1, 9, 30), 5)]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("date,firm,close\n2024-02-01,A,1085\n2024-02-01,B,185\n", "--symbol-column"),
        ("year,month,close\n2024,1,5\n2024,2,6\n", "--time-column"),
        ("Exported 2025-01-05\ntime,price\n09:00,1\n", "title says 2025-01-05 and its name 2024-12-17"),
        ("time,price\n23:59:58,1\n23:59:59,1\n00:00:01,2\n", "past midnight"),
        ("Time (ET),price\n2024-02-01 09:30,5\n", "ET: name that zone with --timezone"),
        ("date,time,price\n2024-02-01,09:00,1\n" + "2024-02-02,,2\n" * 50, "line 3: unreadable time"),
        ("date,volume,turnover\n2024-02-01,1,2\n", "--price-column"),
        ("2024-02-01,23000,23100,22900\n", "--price-column"),
        ("date,price\n01/02/2024,1\n13/02/2024,1\n14/02/2024,1\n02/15/2024,1\n", "--date-order"),
        ("date,price\nsoon,1\n", "unreadable time 'soon'"),
    ],
)
def test_a_reading_that_may_be_wrong_is_not_guessed(text, error):
    with pytest.raises(DataError, match=error):
        read(text, "TX_20241217.csv")


def test_clock_times_run_on_past_midnight_from_the_given_date():
    rows, _ = read("time,price\n23:59:58,1\n23:59:59,2\n00:00:01,3\n", date="2024-02-01")
    assert [row[1] for row in rows[1:]] == [taipei(2024, 2, 1, 23, 59, 59), taipei(2024, 2, 2, 0, 0, 1)]


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_row_that_lacks_a_cell_gives_no_price(quote):
    rows, said = read(f"date,open,close,volume\n2024-02-01,1,{quote}2{quote},7\n2024-02-02,3,7\n2024-02-03,1,4,7\n")
    assert ([row[2] for row in rows], "1 wrong shape (first at line 3)" in said) == ([2, 4], True)


@pytest.mark.parametrize("clock", ["", " 09:00"])
def test_blocks_pasted_out_of_order_are_sorted(clock):
    days = [*range(20, 29), *range(1, 10)]
    rows, said = read("date,price\n" + "".join(f"2024-02-{day:02}{clock},{day}\n" for day in days))
    assert ([row[2] for row in rows], "sorted by time" in said) == (sorted(days), True)


def test_days_pasted_twice_are_played_once():
    rows, _ = read("date,price\n" + "".join(f"2024-02-{day},{day}\n" for day in [*range(10, 20), *range(15, 25)]))
    assert [row[2] for row in rows] == list(range(10, 25))
