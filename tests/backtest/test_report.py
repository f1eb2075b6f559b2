from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stream_fts import run_backtest
from stream_fts.backtest import trace
from tests.marks.markets import related
from tests.support import engine, invoke, market, write_csv

HOSTILE = "</script><img src=x onerror=alert(1)>{{data}}"


def test_the_report_draws_everything_with_no_network_and_symbols_stay_text(browser, tmp_path):
    ticks = market(30_000)
    path = write_csv(replace(ticks, names=[ticks.names[0], HOSTILE, ticks.names[2]]), tmp_path / "t.csv")
    invoke("backtest", path, "--report", "r.html", "--against", "ar", "--horizon", 2)
    page, problems = browser.new_page(), []
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "blob:", "data:")) or problems.append(request.url),
    )
    page.on("pageerror", problems.append)
    page.on("dialog", problems.append)
    page.goto(Path("r.html").resolve().as_uri())
    for chart in ("overview", "forecast", "skill", "rmse", "calibration", "sets"):
        page.wait_for_selector(f"#{chart} .scatterlayer .js-line", state="attached")
    assert page.locator("#skill .point").count() > 0
    assert page.locator("#comparison tbody td:first-child").all_inner_texts() == ["fts", "ar"]
    assert page.locator("#horizon tbody tr").count() == 2
    page.get_by_role("cell", name=HOSTILE).click()
    assert page.inner_text("#chosen") == HOSTILE
    assert problems == []
    assert Path("r.html").stat().st_size < 3_000_000


def test_a_trace_stays_small_and_does_not_depend_on_batches():
    ticks, charts = market(200_000, symbols=1), []
    for size in (200_000, 7001):
        own, traces = engine(), trace.Traces()
        for start in range(0, len(ticks), size):
            traces(own.process(ticks[start : start + size]))
        charts.append(traces.of["SIM-INDEX"].charts("UTC"))
    whole, pieces = charts
    assert len(whole["skill"]["seq"]) <= trace.MAX_BUCKETS
    assert whole["overview"] == pieces["overview"]
    assert whole["overview"]["price"] == ticks.price[np.array(whole["overview"]["seq"], int) - 1].tolist()
    assert whole["skill"]["skill"] == pytest.approx(pieces["skill"]["skill"])
    assert whole["calibration"]["up"]["observed"][1:4] == pytest.approx(
        whole["calibration"]["up"]["predicted"][1:4], abs=0.03
    )


def test_the_report_tells_the_time_sorts_and_keeps_its_symbol_in_a_link(browser):
    ticks = related(seconds=2400)
    ticks.ts[len(ticks) // 2 :] += 20 * 3600 * 10**6
    run_backtest(write_csv(ticks, Path("t.csv")), marks=True).report("r.html")
    page = browser.new_page(timezone_id="America/New_York")
    page.goto(Path("r.html").resolve().as_uri() + "#symbol=TX202503")
    page.wait_for_selector("#marks .js-line", state="attached")
    assert page.inner_text("#chosen") == "TX202503"
    assert "2024-12-17 08:45 to 2024-12-18 05:24 Asia/Taipei" in page.inner_text("#about")
    (fold,) = page.evaluate("document.getElementById('overview').layout.xaxis.rangebreaks")
    assert [time[:13] for time in fold["bounds"]] == ["2024-12-17T09", "2024-12-18T05"]
    assert page.locator("#market .point").count() == 6
    busiest_first = page.locator("#symbols tbody td:first-child").all_inner_texts()
    for _ in range(2):
        page.locator("#symbols").get_by_role("button", name="ticks").click()
    assert page.locator("#symbols tbody td:first-child").all_inner_texts() == busiest_first[::-1]
    page.get_by_role("cell", name="TX202502").click()
    assert page.url.endswith("#symbol=TX202502")


def test_the_report_has_periods_bands_and_features_and_no_closed_hours_among_the_marks(browser):
    ticks = related({"TX202501": ("a", 0.5), "TX202502": ("a", 0.02, 0, 4000)}, 20_000)
    ticks = replace(ticks, features={"next": np.roll(ticks.price, -1) - ticks.price})
    with pytest.warns(UserWarning, match="holds the answer"):
        run_backtest(write_csv(ticks, Path("t.csv")), marks=True, ahead=[5, 30], feature="next").report("r.html")
    page = browser.new_page()
    page.goto(Path("r.html").resolve().as_uri() + "#symbol=TX202502")
    page.wait_for_selector("#bands .js-line", state="attached")
    assert page.locator("#band-scores tbody td:first-child").all_inner_texts() == ["5", "30"]
    assert "probably holds the answer: next" in page.inner_text("#leak")
    assert page.locator("#periods tbody tr").count() == 7
    page.select_option("#by", "session")
    assert page.locator("#periods tbody td:first-child").all_inner_texts() == ["2024-12-17 08:45"]
    assert page.evaluate("document.getElementById('marks').data[0].x.at(-1)") < "2024-12-17T10:30"
