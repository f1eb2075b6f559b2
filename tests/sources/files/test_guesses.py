"""A guess is never silent: ids, digits that are two kinds of time, unused columns, and hints that work."""

import json
import re
import shlex
from datetime import date, timedelta

import pytest

from stream_fts import read_ticks, run_backtest
from stream_fts.errors import DataError
from tests.sources.files.samples import play, read, save, taipei
from tests.sources.files.test_market_checks import WOBBLE, clock, table

PRICES = [50 + step / 10 for step in WOBBLE * 3]
DAYS = [date(2019, 3, 1) + timedelta(day) for day in range(len(PRICES))]
OPEN = taipei(2025, 5, 6, 9)


def hinted(said, choice=0):
    """The option that an error or a warning says to give."""
    flag, value = re.findall(r"--([-a-z]+) ('[^']*'|[%.\w]*\w)", str(said).partition("say ")[2])[choice]
    (value,) = shlex.split(value)
    return {flag.replace("-", "_"): (value,) if flag == "where" else value}


def refusal(*arguments, **options):
    with pytest.raises(DataError) as caught:
        read(*arguments, **options)
    return str(caught.value)


@pytest.mark.parametrize(("first", "step"), [(0, 1), (1, 1), (3, 4), (1200, 1), (101_500, 1)])
def test_a_row_index_is_no_clock(first, step):
    rows = [(first + step * i, *clock(7 * i).split(), price) for i, price in enumerate(PRICES)]
    ticks, _ = read(table(",quote_date,quote_time,price", rows), "x_20250101.csv")
    assert [tick[1] for tick in ticks] == [OPEN + timedelta(seconds=7 * i) for i in range(len(PRICES))]
    assert "--time-column" in refusal(table(",price", [row[::3] for row in rows]), "x_20250101.csv")


@pytest.mark.parametrize(("name", "step"), [("trade_id", 0), ("tradeId", 0), ("序號", 0), ("n", 1), ("ref", 17)])
def test_an_id_is_no_price(name, step):
    rows = [(clock(i), 5000 + step * i + WOBBLE[i % 12] * (not step)) for i in range(30)]
    assert "--price-column" in refusal(table(f"ts,{name}", rows))


@pytest.mark.parametrize("header", ["Year;Enrollments", ";Enrollments", "1970;12000"])
def test_a_lone_column_of_values_is_the_series_even_if_it_only_grows(header):
    ticks, _ = read("\n".join([header, *(f"{1971 + i};{13_000 + 100 * i + i % 7}" for i in range(30))]))
    assert ticks[-1][1:3] == (taipei(2000, 1, 1), 15_901)


@pytest.mark.parametrize(
    ("names", "symbols"), [(("2013", "2029"), {"2013", "2029"}), (("2019", "1999"), {"steel", "1999"})]
)
def test_a_files_name_is_a_year_only_if_its_ticks_lie_in_it(names, symbols):
    for level, name in enumerate(names):
        save(
            table("date,close", [(day, price + level) for day, price in zip(DAYS, PRICES, strict=True)]),
            f"steel/{name}.csv",
        )
    assert {tick[0] for tick in play("steel")[0]} == symbols


@pytest.mark.parametrize(
    ("form", "choice", "needs_date"),
    [("%H%M%S%f", 1, True), ("%H%M%S%f000", 1, True), ("%y%m%d%H%M%S", 0, False), ("%y%m%d%H%M", 0, False)],
)
def test_digits_that_are_two_kinds_of_time_are_asked_about_unless_a_date_settles_it(form, choice, needs_date):
    times = [taipei(2025, 5, 6, 10, 40 + i // 2, 0) for i in range(0, 36, 2)]
    cells = [f"{time + timedelta(hours=8):{form}}" for time in times]
    text = table("time,price", zip(cells, PRICES, strict=False))
    options = hinted(refusal(text), choice) | ({"date": "2025-05-06"} if needs_date else {})
    assert [tick[1] for tick in read(text, **options)[0]] == times
    assert [tick[1] for tick in read(text, "x_20250506.csv")[0]] == times
    if needs_date:
        dated = table("date,time,price", [("2025-05-06", cell, 50) for cell in cells])
        assert [tick[1] for tick in read(dated)[0]] == times


@pytest.mark.parametrize("write", [lambda day: f"{day:%y%m%d}", lambda day: (day - date(1899, 12, 30)).days])
def test_days_that_look_like_clocks_are_asked_about(write):
    text = table("time,close", zip(map(write, DAYS[:20]), PRICES, strict=False))
    assert read(text, **hinted(refusal(text)))[0][1][1] == taipei(2019, 3, 2)


@pytest.mark.parametrize("header", ["time,close", "date,close", ",close"])
def test_dates_that_were_written_as_floats(header):
    ticks, _ = read(table(header, [(f"{day:%Y%m%d}.0", price) for day, price in zip(DAYS, PRICES, strict=True)]))
    assert [tick[1] for tick in ticks] == [taipei(day.year, day.month, day.day) for day in DAYS]


def test_clocks_that_r_wrote_with_an_exponent():
    clocks = ["94500", "1e+05", "101500", "110000", "2e+05", "201500", "203000"]
    ticks, _ = read(table("date,time,close", [("20250414.0", own, 5) for own in clocks]))
    assert [tick[1] for tick in ticks[1::3]] == [taipei(2025, 4, 14, 10), taipei(2025, 4, 14, 20)]


def in_blocks(column, values, levels):
    rows = [(values[i // 18], clock(5 * i), price * levels[i // 18]) for i, price in enumerate(PRICES)]
    return table(f"{column},time,price", rows)


@pytest.mark.parametrize("values", [("7701", "7702"), ("QRS", "TUV"), ("台泥", "亞泥")])
@pytest.mark.parametrize("level", [8, 1.2])
def test_one_instrument_after_another_is_asked_about(values, level):
    text = in_blocks("k", values, (1, level))
    assert {tick[0] for tick in read(text, **hinted(refusal(text)))[0]} == set(values)


def test_a_column_named_for_instruments_is_named_though_they_may_be_one_series():
    text = in_blocks("contract_code", ("TXFE5", "TXFF5"), (1, 1))
    ticks, said = read(text)
    assert len(ticks) == len(PRICES)
    assert {tick[0] for tick in read(text, **hinted(said))[0]} == {"TXFE5", "TXFF5"}
    assert "warning" not in play("sample.csv", name="TX")[1]


@pytest.mark.parametrize("column", ["InstID", "k"])
@pytest.mark.parametrize("times", [("134458", "134310", "131005"), ("134500",) * 3])
def test_a_row_for_each_instrument_is_asked_about(column, times):
    rows = [{column: f"Q{i}", "Last": 900 + i, "Date": "20250506", "Time": time} for i, time in enumerate(times)]
    text = json.dumps({"Quotes": rows})
    assert {tick[0] for tick in read(text, **hinted(refusal(text)))[0]} == {"Q0", "Q1", "Q2"}


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        ({"m": "D"}, {"m": "K", "undoes": 4}),
        ({"m": "trade"}, {"m": "quote"}),
        ({"kind": 10}, {"kind": 40}),
        ({"k": 1}, {"k": 2, "oi": 9}),
    ],
)
def test_rows_of_another_kind_are_named_with_a_filter_that_works(usual, odd):
    rows = [{"ts": clock(i), "price": price} | (odd if i == 9 else usual) for i, price in enumerate(PRICES)]
    text = "\n".join(map(json.dumps, rows))
    ticks, said = read(text, **hinted(read(text)[1]))
    assert (len(ticks), "warning" in said) == (len(PRICES) - 1, False)
    for function in (read_ticks, run_backtest):
        with pytest.warns(UserWarning, match=r"say where='\w+=\w+'"):
            function("sample.csv", **({"warmup": 20} if function is run_backtest else {}))


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("side", ["buy", "sell"]),
        ("type", ["B", "S"]),
        ("type", ["買進", "賣出"]),
        ("action", ["BOT", "SLD", "N"]),
        ("stock_exchange", ["NYSE", "ARCA"]),
        ("tick_type", [0, 1, 2]),
        ("exchange_code", ["NYSE", "ARCA", "BATS"]),
        ("ex", ["T", "Q", "N", "P"]),
        ("condition", ["@", "", "@F"]),
        ("trade_ref", [f"T{number}" for number in range(100, 136)]),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_a_side_a_venue_or_an_id_makes_no_noise(column, values, direction):
    rows = [(clock(i), price, values[i % len(values)]) for i, price in enumerate(PRICES)]
    ticks, said = read(table(f"time,price,{column}", rows[::direction]))
    assert (len(ticks), "warning" in said) == (len(PRICES), False)


def test_a_wrappers_date_is_the_time_even_if_the_price_is_unknown():
    rows = [["甲類", "101.20", "0.40"], ["乙類", "96.75", "-0.10"], ["丙類", "118.05", "1.30"]]
    text = json.dumps({"tables": [{"date": "114/04/15", "fields": ["類別", "收市", "漲跌"], "data": rows}]})
    assert "which column is the price" in refusal(text)
    ticks, _ = read(text, price_column="收市", **hinted(refusal(text, price_column="收市")))
    assert [tick[:3] for tick in ticks] == [(name, taipei(2025, 4, 15), float(price)) for name, price, _ in rows]


@pytest.mark.parametrize(
    ("name", "options", "ticks", "symbols", "last"),
    [
        ("index-as-clock.csv", {}, 45, 1, (2025, 4, 15, 9, 5, 8)),
        ("code-like-year", {}, 80, 2, (2023, 4, 25)),
        ("clock-micros_20250415.csv", {}, 50, 1, (2025, 4, 15, 11, 1, 16, 637_000)),
        ("symbol-unnoticed.csv", None, 80, 2, None),
        ("one-row-each.json", None, 4, 4, (2025, 5, 6, 13, 44, 58)),
        ("event-kind.jsonl", {"where": ("m=D",)}, 30, 1, None),
        ("float-date.csv", {}, 40, 1, (2019, 4, 25)),
        ("r-clock.csv", {}, 90, 1, None),
    ],
)
def test_real_layouts_that_were_misread(market_data, name, options, ticks, symbols, last):
    path = market_data / "guessed" / name
    rows, said = play(path, **(hinted(refusal(path.read_bytes())) if options is None else options))
    assert (len(rows), len({row[0] for row in rows}), "warning" in said) == (ticks, symbols, False)
    assert last is None or rows[-1][1] == taipei(*last)


@pytest.mark.parametrize("header", ["trade_id,price", ",deal_time,price"])
def test_an_id_or_a_filtered_index_is_no_time(header):
    rows = [(1_403_456_780 if "id" in header else 100) + 3 * i for i in range(36)]
    rows = [(row, *[90_000 + i] * ("time" in header), PRICES[i]) for i, row in enumerate(rows)]
    assert "--time-column" in refusal(table(header, rows), "x_20250506.csv")


def test_a_footer_does_not_turn_clocks_into_epochs():
    rows = [*((101_000_137_000 + 10**6 * i, price) for i, price in enumerate(PRICES)), ("Total", "")]
    assert read(table("time,price", rows), "x_20250506.csv")[0][1][1] == taipei(2025, 5, 6, 10, 10, 1, 137_000)


@pytest.mark.parametrize(
    ("first", "name", "choice", "expected"),
    [
        ("1140506090000", "x.csv", 0, OPEN),
        ("90000.5", "x_20250506.csv", 2, OPEN + timedelta(seconds=0.5)),
        ("230301", "x_20230801.csv", 0, taipei(2023, 3, 1)),
    ],
)
def test_other_doubtful_digits_have_a_hint_that_works(first, name, choice, expected):
    text = table("time,price", [(float(first) + i if "." in first else int(first) + i, 50) for i in range(20)])
    assert read(text, name, **hinted(refusal(text, name), choice))[0][0][1] == expected


@pytest.mark.parametrize("values", [("btc", "eth"), ("EUR/USD", "USD/JPY"), (1, 2), (72.5, 77.5)])
def test_any_column_that_parts_prices_far_apart_is_named(values):
    text = in_blocks("k", values, (1, 8))
    assert {tick[0] for tick in read(text, **hinted(read(text)[1]))[0]} == set(map(str, values))


@pytest.mark.parametrize("label", ["date", "symbol"])
def test_each_wrapper_gives_its_own_rows_their_date_or_symbol(label):
    trades = [{"time": "09:00:00", "price": 50}, {"time": "09:00:07", "price": 51}]
    wrappers = {"a": {"date": "2025-05-06", "symbol": "Q"}}
    wrappers["b"] = wrappers["a"] | {label: {"date": "2025-05-07", "symbol": "R"}[label]}
    ticks, _ = read(json.dumps({key: own | {"trades": trades} for key, own in wrappers.items()}))
    assert len({tick[:2] for tick in ticks}) == 4


def test_a_name_with_a_whole_date_has_no_year_besides():
    assert read(table("time,price", [("09:00:00", 50)]), "2025_20250506.csv")[0][0][0] == "2025"
