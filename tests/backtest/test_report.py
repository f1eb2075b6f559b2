import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from stream_fts import run_backtest
from stream_fts.backtest import report as reporting
from tests.marks.markets import related
from tests.support import PHONE, axis_labels, drawn, engine, invoke, market, series, write_csv

HOSTILE = "</script><img src=x onerror=alert(1)>{{data}}"
REPORT = Path("r.html")
ZONES = "Asia/Taipei", "America/New_York"


def column(page, table, number=1):
    return page.locator(f"#{table} tbody td:nth-child({number})").all_inner_texts()


def choose(page, search, symbol):
    page.fill("#search", search)
    page.press("#search", "Enter")
    page.wait_for_function("symbol => document.getElementById('chosen').textContent === symbol", arg=symbol)


def test_the_report_ranks_the_models_needs_no_network_and_symbols_stay_text(visit):
    ticks = market(30_000)
    path = write_csv(replace(ticks, names=[ticks.names[0], HOSTILE, ticks.names[2]]), Path("t.csv"))
    invoke("backtest", path, "--report", REPORT, "--against", "last-price", "--against", "tvfrg", "--horizon", 2)
    page = visit(REPORT)
    assert page.inner_text("#verdict h2").startswith("The forecasts beat the last price on 3 of 3 symbols")
    skills = [float(text[:-1]) for text in column(page, "comparison", 6)]
    assert (len(skills), skills) == (3, sorted(skills, reverse=True))
    assert dict(zip(column(page, "comparison", 2), column(page, "comparison", 4), strict=True)) == {
        "fts": "ours",
        "tvfrg": "Tinh and Dieu, 2019",
        "last-price": "baseline",
    }
    assert page.inner_text("#lead") == "The best, fts, against the next, last-price: better, p < 0.001."
    assert column(page, "horizon") == ["1", "2"]
    assert not page.is_visible("#ahead")
    for chart in ("calibration", "sets"):
        page.wait_for_selector(f"#{chart} .js-line", state="attached")
    choose(page, "*IMG*", HOSTILE)
    page.go_back()
    page.wait_for_selector("#chosen:text-is('SIM-INDEX')")
    assert REPORT.stat().st_size < 3_000_000


def test_a_sample_is_even_keeps_to_its_budget_and_has_all_the_errors(monkeypatch):
    monkeypatch.setattr(reporting, "MOST_VALUES", 12_000)
    monkeypatch.setattr(reporting, "WAITING_ROWS", 10_000)
    ticks = related({"BUSY": ("a", 5), "WHOLE": ("b", 1), "THIN": ("c", 0.05)})
    own, traces = engine(), reporting.Traces((), ("WH*",))
    for start in range(0, len(ticks), 7001):
        traces(own.process(ticks[start : start + 7001]))
    charts, busy = dict(traces.charts("UTC")), ticks.price[ticks.codes == 0]
    assert [len(charts[name]["trades"]["price"]) for name in ("WHOLE", "THIN")] == [8000, 400]
    assert charts["BUSY"]["trades"]["price"] == [*busy[30::32], busy[-1]]
    assert sum(charts["BUSY"]["errors"]["squared_move"]) == pytest.approx((np.diff(busy) ** 2).sum(), rel=1e-4)
    odds = pl.DataFrame(charts["BUSY"]["calibration"]).filter(pl.col("predicted").is_between(0.2, 0.5))
    assert odds["observed"].to_list() == pytest.approx(odds["predicted"].to_list(), abs=0.05)


@pytest.mark.parametrize("zone", ZONES)
def test_the_report_and_the_plot_tell_the_markets_time_and_the_chart_zooms(visit, zone):
    ticks = related(seconds=2400)
    ticks.ts[len(ticks) // 2 :] += 20 * 3600 * 10**6
    result = run_backtest(write_csv(ticks, Path("t.csv")), marks=True)
    result.report(REPORT)
    page = visit(REPORT, "#symbol=TX202502", timezone_id=zone)
    assert "2024-12-17 08:45 to 2024-12-18 05:24 Asia/Taipei" in page.inner_text("#about")
    assert drawn(page, "trades") == ticks.price[ticks.codes == 1].tolist()
    assert {label[:2] for label in axis_labels(page)} == {"08", "09", "05"}
    page.locator("#chart").scroll_into_view_if_needed()
    box = page.locator("#chart").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 100, steps=3)
    page.mouse.up()
    page.wait_for_function("chart.view")
    assert len(drawn(page, "trades")) < 40
    page.press("#chart", "0")
    assert len(drawn(page, "trades")) == 120

    result.plot("TX202502", "2024-12-17 08:50", "2024-12-17 08:55").write_html("plot.html", div_id="plot")
    labels = visit(Path("plot.html"), timezone_id=zone).locator("#plot .xtick").all_text_contents()
    assert {label[:4] for label in labels} <= {"08:4", "08:5"}
    assert labels


def test_a_warning_comes_first_and_the_page_fits_a_phone(visit):
    ticks = related({"TX202501": ("a", 0.5), "TX202502": ("a", 0.02, 0, 4000)}, 20_000)
    ticks = replace(ticks, features={"next": np.roll(ticks.price, -1) - ticks.price})
    with pytest.warns(UserWarning, match="holds the answer"):
        run_backtest(write_csv(ticks, Path("t.csv")), marks=True, ahead=[5, 30], feature="next").report(REPORT)
    page = visit(REPORT, **PHONE)
    assert "holds the answer" in page.inner_text("#verdict > :first-child")
    assert column(page, "ahead") == column(page, "all-ahead") == ["5", "30"]
    assert column(page, "periods") == [f"{hour:02}:00" for hour in range(8, 15)]
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]


def test_daily_data_gets_years_and_no_talk_of_ticks(visit):
    prices = 1000 + np.random.default_rng(0).normal(size=1200).cumsum()
    run_backtest(write_csv(series(prices, np.arange(1200) * 86_400), Path("t.csv"))).report(REPORT)
    page = visit(REPORT)
    assert page.locator("#by option").all_inner_texts() == ["by year", "by month"]
    assert column(page, "periods") == ["2024", "2025", "2026", "2027", "2028"]
    assert not re.search(r"tick|trade|bounce|00:00|session", page.inner_text("body"), re.IGNORECASE)


def test_two_real_days_on_screen_and_on_paper(visit, market_data):
    files = [market_data / f"taifex/Daily_2024_12_{day}.zip" for day in (17, 18)]
    result = run_backtest(files, marks=True, ahead=[5, 30], report_symbol="CDF202501")
    result.report(REPORT)
    ticks = dict(result.scores["symbol", "ticks"].rows())
    for zone in ZONES:
        page = visit(REPORT, timezone_id=zone)
        assert "A sample:" in page.inner_text("#caption")
        assert page.locator("#symbols a").count() == 850
        assert set(column(page, "periods", 3)) == {"6"}
        choose(page, "cdf202501", "CDF202501")
        assert page.inner_text("#caption").startswith(f"All its {ticks['CDF202501']:,} trades. Times")
        choose(page, "hqf*01", "HQF202501")
        assert len(drawn(page, "trades")) == ticks["HQF202501"]
        assert all("08:45" <= label[:5] <= "13:45" for label in axis_labels(page))
    page.fill("#search", "")
    page.set_viewport_size({"width": 703, "height": 1000})  # A4 within its margins
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.evaluate(
        "[...document.querySelectorAll('table, .main-svg')].every((own) => own.getBoundingClientRect().right <= 704)"
    )
    assert (page.locator("#printed tbody tr:visible").count(), len(column(page, "periods"))) == (100, 20)
    assert page.pdf(format="A4").startswith(b"%PDF")


def test_ten_real_days_make_at_most_20_mb(market_data):
    invoke("backtest", market_data / "weeks", "--marks", "--ahead", "5,30", "--report", REPORT)
    assert REPORT.stat().st_size <= 20e6
