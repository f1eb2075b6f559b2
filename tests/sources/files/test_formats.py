import json

import pytest

from stream_fts.errors import DataError
from tests.sources.files.samples import TAIFEX_HEADER, play, read, taifex, taipei, zipped

TRADES = [
    (20241216, "MTX", "202412W4", "150000", 23001, 2),
    (20241217, "MTX", "202412W4", "084501", 23002, 2),
    (20241217, "TX", "202412", "000005", 23010, 4),
    (20241217, "TX", "202412", "084500", 23011, 6),
    (20241217, "TX", "202412", "084500", 23011, 6),
    (20241217, "TX", "202412/202501", "084500", "-.01", 8),
]


@pytest.mark.parametrize("member", ["Daily_2024_12_17.csv", "Daily_2024_12_17.rpt"])
def test_taifex_trades_are_merged_by_time_with_equal_trades_kept_and_spreads_counted(member):
    rows, said = read(zipped(**{member: taifex(*TRADES)}), "Daily_2024_12_17.zip")
    assert rows == [
        ("MTX202412W4", taipei(2024, 12, 16, 15), 23001, 1),
        ("TX202412", taipei(2024, 12, 17, 0, 0, 5), 23010, 2),
        *[("TX202412", taipei(2024, 12, 17, 8, 45), 23011, 3)] * 2,
        ("MTX202412W4", taipei(2024, 12, 17, 8, 45, 1), 23002, 1),
    ]
    assert "TAIFEX trades, CSV, cp950" in said
    assert "1 spread (first at line 7)" in said


def test_taifex_trades_survive_a_spreadsheet_that_drops_leading_zeros():
    rows, _ = read(f"{TAIFEX_HEADER}\n20241217,TX,202412,5,1,2,-,-,\n20241217,TX,202412,1204,2,2,-,-,\n")
    assert [row[1] for row in rows] == [taipei(2024, 12, 17, 0, 0, 5), taipei(2024, 12, 17, 0, 12, 4)]


def test_spreads_are_read_when_asked_for():
    assert read(taifex(TRADES[-1]), spreads=True)[0] == [("TX202412/202501", taipei(2024, 12, 17, 8, 45), -0.01, 4)]


def test_in_taifex_quotes_the_night_comes_before_the_day_that_is_listed_first():
    text = "交易日期,契約,到期月份(週別),收盤價,成交量,交易時段\n2024/03/05,TX,202403  ,19400,9,一般,\n"
    text += "2024/03/05,TX,202403  ,19300,7,盤後,\n2024/03/05,TX,202412  ,-,0,一般,\n"
    rows, said = read(text.encode("cp950"))
    assert rows == [
        ("TX202403", taipei(2024, 3, 5, 5), 19300, 7),
        ("TX202403", taipei(2024, 3, 5, 13, 45), 19400, 9),
    ]
    assert "1 no price (first at line 4)" in said


FIELDS = ["時間", "發行量加權股價指數", "水泥類指數"]
INDEX = [
    ["09:00:00", "20,000.10", "150.00"],
    ["09:00:05", "20,100.25", "151.50"],
    ["10:00:00", "20,050.00", "149.00"],
]
INDEX_CSV = '"113年03月05日每5秒指數統計"\r\n' + "".join(
    "=" * row[0].startswith("09") + "".join(f'"{cell}",' for cell in row) + "\r\n" for row in [FIELDS, *INDEX]
)
INDEX_JSON = {
    "stat": "OK",
    "date": "20240305",
    "title": "每5秒指數統計",
    "fields": FIELDS,
    "data": INDEX,
    "notes": [],
}


@pytest.mark.parametrize("content", [(INDEX_CSV + '"說明:"\r\n').encode("cp950"), json.dumps(INDEX_JSON)])
def test_the_twse_index_takes_its_date_from_the_title_and_leaves_out_yesterdays_close(content):
    rows, said = read(content)
    assert [row[:3] for row in rows] == [
        ("TAIEX", taipei(2024, 3, 5, 9, 0, 5), 20100.25),
        ("水泥類指數", taipei(2024, 3, 5, 9, 0, 5), 151.5),
        ("TAIEX", taipei(2024, 3, 5, 10), 20050),
        ("水泥類指數", taipei(2024, 3, 5, 10), 149),
    ]
    assert "1 yesterday's close" in said


@pytest.mark.parametrize(("year", "expected"), [(113, 2024), (99, 2010)])
def test_twse_daily_history_is_in_the_roc_calendar(year, expected):
    text = f'"{year}年03月 發行量加權股價指數歷史資料"\n"日期","開盤指數","收盤指數",\n'
    text += f'" {year}/03/05","1.00","8,002.50",\n'
    assert read(text.encode("cp950"))[0] == [("TAIEX", taipei(expected, 3, 5), 8002.5, 0)]


@pytest.mark.parametrize(
    ("name", "text", "symbol", "volume"),
    [
        ("bars.txt", "Date,Time,Open,High,Low,Close,Volume\n2024/3/5,08:45:00,1,2,0,101.5,3\n", "bars", 3),
        (
            "f.csv",
            "contract_date,date,futures_id,price,volume\n202403,2024-03-05 08:45:00,TX,101.5,3\n",
            "TX202403",
            3,
        ),
        ("2330.csv", "close,bid_price,ts,volume\n101.5,101,1709628300000000000,3\n", "2330", 3),
        (
            "t.csv",
            "symbol,timestamp,local_timestamp,price,amount\nBTC,1709599500000000,1,101.5,0.3\n",
            "BTC",
            0.3,
        ),
        ("fx.csv", "20240305 084500000,101.4,101.6,0\n", "fx", 0),
        (
            "F_20240305.csv",
            "INFO_TIME,MATCH_TIME,PROD,PRICE,QTY,AMOUNT\n8450001,8450000,TXF,101.5,3,9\n",
            "TXF",
            3,
        ),
        ("q.csv", "Time (UTC),Ask,Bid\n2024.03.05 00:45:00.000,101.6,101.4\n", "q", 0),
        ("zh.csv", "代號,日期,時間,成交價,單量\n0050,113年3月5日,上午 08:45:00,101.5,3\n", "0050", 3),
    ],
)
def test_a_vendors_table(name, text, symbol, volume):
    assert read(text, name)[0] == [(symbol, taipei(2024, 3, 5, 8, 45), 101.5, volume)]


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("<HTML><title>404</title>找不到</HTML>".encode("cp950"), "an HTML page"),
        (taifex(), "empty answer"),
        ('{"stat":"沒有資料","total":0}', "empty answer"),
        (taifex(TRADES[-1]), "only spreads.*--spreads"),
        (
            "成交日期,商品代號,履約價格,買賣權別,成交時間,成交價格\n20240305,TXO,1,C,084500,5\n",
            "option trades",
        ),
        (b"", "it is empty"),
        (zipped(**{"[Content_Types].xml": ""}), "workbook"),
        (zipped(a=taifex(*TRADES))[:-30], "cut short"),
        (zipped(a=zipped(b="x")), "archive inside an archive"),
        (b"\x1f\x8b\x08\x00junk", "gzip file is damaged"),
        (b"PAR1junk", "Parquet file is damaged"),
        (bytes(range(256)), "not text|binary"),
        ("Dear all,\nno data today.\n", "no table"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_users_pass_by_mistake_is_refused_by_name(content, named):
    with pytest.raises(DataError, match=f"^Daily.zip: .*({named})"):
        read(content, "Daily.zip")


@pytest.mark.parametrize(
    ("day", "trades", "contracts", "symbol", "own"),
    [
        ("2019_08_06", 395_567, 465, "TX201908", 144_468),
        ("2021_07_26", 448_449, 424, "TX202108", 95_414),
        ("2024_11_06", 598_690, 636, "TX202411", 108_607),
        ("2024_12_18", 533_398, 786, "TX202412", 59_931),
    ],
)
def test_the_trade_counts_of_real_days(market_data, day, trades, contracts, symbol, own):
    symbols = [row[0] for row in play(market_data / f"taifex/Daily_{day}.zip")[0]]
    assert (len(symbols), len(set(symbols)), symbols.count(symbol)) == (trades, contracts, own)


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("twse/MI_5MINS_INDEX.csv", 34 * 3240, ("TAIEX", taipei(2017, 8, 24, 9, 0, 5))),
        ("twse/MI_5MINS_HIST.csv", 20, ("TAIEX", taipei(2025, 4, 1))),
        ("twse/taiex_daily_1995_2015.csv", 5260, ("taiex_daily_1995_2015", taipei(1995, 1, 5))),
        ("other/^TWII.csv", 2449, ("^TWII", taipei(2010, 5, 17))),
        ("other/enrollments.csv", 22, ("enrollments", taipei(1971, 1, 1))),
        ("other/Futures_20170815_I020.csv", 45_310, ("TXFH7", taipei(2017, 8, 15, 8, 45, 0, 90_000))),
        (
            "other/fx_quotes_no_header.csv",
            9500,
            ("fx_quotes_no_header", taipei(2020, 1, 1, 17, 0, 0, 65_000)),
        ),
        ("other/tardis_trades.csv", 9999, ("BTCUSDT", taipei(2020, 2, 22, 8, 0, 2, 111_000))),
        ("other/taifex_daily_quotes.csv", 698, ("ZEF202301", taipei(2023, 1, 30, 5))),
    ],
)
def test_other_real_files(market_data, name, count, first):
    rows, _ = play(market_data / name)
    assert (len(rows), rows[0][:2]) == (count, first)


def test_a_real_night_that_two_files_hold_is_played_once(market_data):
    day = market_data / "taifex/Daily_2024_12_16.zip"
    rows, said = play(day, market_data / "other/Daily_2024_12_16_night_only.zip")
    assert rows == play(day)[0]
    assert "190,651 ticks are also in an earlier file" in said


def test_real_lookalikes_are_each_named(market_data):
    for pattern, named in {
        "Daily_2019*": "HTML page",
        "*_C.zip": "only spreads",
        "Options*": "option trades",
        "*.csv": "empty answer",
        "*.json": "empty answer",
    }.items():
        with pytest.raises(DataError, match=named):
            play(market_data / "lookalikes" / pattern)
