from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stream_fts.backtest import trace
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
    for chart in ("overview", "forecast", "skill", "calibration", "sets"):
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
        own, traces = engine(), {}
        for start in range(0, len(ticks), size):
            trace.follow(traces, own.process(ticks[start : start + size]))
        charts.append(traces["SIM-INDEX"].charts())
    whole, pieces = charts
    assert len(whole["skill"]["seq"]) <= trace.MAX_BUCKETS
    assert whole["overview"] == pieces["overview"]
    assert whole["overview"]["price"] == ticks.price[np.array(whole["overview"]["seq"], int) - 1].tolist()
    assert whole["skill"]["skill"] == pytest.approx(pieces["skill"]["skill"])
    assert whole["calibration"]["up"]["seen"][1:4] == pytest.approx(whole["calibration"]["up"]["said"][1:4], abs=0.03)
