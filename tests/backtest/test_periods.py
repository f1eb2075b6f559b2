"""The headline, the scores by period, and the plot."""

import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from stream_fts import run_backtest
from stream_fts.errors import UsageError
from stream_fts.times import SECOND
from tests.marks.markets import related
from tests.support import START, invoke, invoke_json, series, write_csv

TICKS = related(seconds=9000)
TICKS.ts[TICKS.ts >= TICKS.ts[0] + 5000 * SECOND] += 14 * 3600 * SECOND


def test_a_symbol_with_a_handful_of_ticks_does_not_lift_the_headline():
    run_backtest(write_csv(series([100, 101] * 500, symbol="TINY"), Path("0.csv")), save_state="s")
    tiny = write_csv(series([100, 101] * 2, range(2000, 2004), "TINY"), Path("1.csv"))
    files = tiny, write_csv(TICKS, Path("2.csv")), "--load-state", "s"
    result = invoke_json("backtest", *files)
    skills = [score["skill"] for score in result["scores"] if score["symbol"] != "TINY"]
    expected = {"least_ticks": 100, "symbols": 3, "mean_skill": np.mean(skills), "median_skill": np.median(skills)}
    assert result["overall"]["headline"] == pytest.approx(expected)
    assert result["overall"]["mean_skill"] > 0.2
    assert f"Mean skill {np.mean(skills):+.2%} and median {np.median(skills):+.2%} over the 3 symbols" in invoke(
        "backtest", *files
    )


def test_it_warns_when_no_symbol_got_warm():
    with pytest.warns(UserWarning, match="no symbol got warm"):
        result = run_backtest(write_csv(TICKS[:30], Path("t.csv")))
    assert "No symbol whose price moved has 100 scored ticks" in repr(result)


def test_the_periods_are_those_of_the_zone_and_hold_each_scored_trade_once(monkeypatch):
    result = run_backtest(file := write_csv(TICKS, Path("t.csv")), marks=True)
    periods = result.periods.filter(symbol="TX202501")
    assert periods["by", "period"].rows() == [
        *(("hour", f"{hour:02}:00") for hour in (0, 1, 8, 9, 10)),
        *(("day", f"2024-12-{day}") for day in (17, 18)),
        *(("session", start) for start in ("2024-12-17 08:45", "2024-12-18 00:08")),
    ]
    assert set(periods.group_by("by").agg(pl.sum("scored"))["scored"]) == {result.scores["scored"][0]}
    trades = result.forecasts.filter(symbol="TX202501").with_columns(error=pl.col("price") - pl.col("forecast").shift())
    nine = trades.filter(pl.col("ts").dt.hour() == 1)["error"]
    assert periods.filter(period="09:00")["rmse"].item() == pytest.approx((nine**2).mean() ** 0.5)
    (first, _) = invoke_json("backtest", file, "--marks")["periods"]["day"]
    own = result.periods.filter(pl.col("scored") >= 100, period="2024-12-17")
    assert (first["mean_skill"], first["mark_skill"]) == pytest.approx((own["skill"].mean(), own["mark_skill"].mean()))
    monkeypatch.setattr("stream_fts.backtest.run.BATCH_TICKS", 777)
    assert run_backtest(file, marks=True).periods.equals(result.periods)


def test_the_plot_has_every_trade_of_any_symbol_and_span():
    result = run_backtest(write_csv(TICKS, Path("t.csv")), marks=True, ahead=5)
    traces = {trace.name: trace for trace in result.plot("TX202502", "2024-12-17 09:00", "2024-12-17 09:30").data}
    assert set(traces) == {"trade", "forecast", "interval", "mark", "mark's interval", "5 s ahead"}
    is_shown = (TICKS.codes == 1) & (abs(TICKS.ts - START - 1800 * SECOND) <= 900 * SECOND)
    assert traces["trade"].y.tolist() == TICKS.price[is_shown].tolist()
    assert (np.diff(result.plot().data[-1].x) > np.timedelta64(0)).all()
    assert result.plot("TX202502", "2024-12-17", "2024-12-17").data[-1].x[-1] > np.datetime64("2024-12-17T10")
    for arguments in (("NOPE",), ("TX202502", "soon"), ("TX202502", "2030-01-01")):
        with pytest.raises(UsageError):
            result.plot(*arguments)


@pytest.mark.parametrize(
    ("change", "pause", "sessions"),
    [
        ("2025-03-09T07:00Z", 0, ["2025-03-09 01:50"]),
        ("2025-11-02T06:00Z", 0, ["2025-11-02 01:50"]),
        ("2025-11-02T06:00Z", 3600, ["2025-11-02 01:50", "2025-11-02 02:00"]),
    ],
)
def test_daylight_saving_neither_makes_nor_hides_a_session_break(change, pause, sessions):
    seconds = datetime.fromisoformat(change).timestamp() - START / SECOND + np.r_[-600:0, pause : pause + 600]
    file = write_csv(series([100, 101] * 600, seconds), Path("t.csv"))
    assert run_backtest(file, timezone="America/New_York").periods.filter(by="session")["period"].to_list() == sessions


def test_a_backtest_loads_no_kernel_once_it_has_begun_to_forecast():
    code = """
import sys, stream_fts.backtest.run, stream_fts.jit
from stream_fts import run_backtest

def then_no_more(*arguments, load=stream_fts.backtest.run.load_kernels):
    load(*arguments)
    stream_fts.jit._compiled = lambda function: sys.exit(f"{function.__module__} is loaded late")

stream_fts.backtest.run.load_kernels = then_no_more
run_backtest("t.csv", marks=True)
"""
    write_csv(TICKS[:2000], Path("t.csv"))
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
