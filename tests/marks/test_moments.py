"""Marks at an opening, at an expiry and at a roll."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from benchmarks import moments
from benchmarks.market import runs
from stream_fts import run_backtest
from stream_fts.backtest.frames import forecast_frame, trade_frame
from stream_fts.marks.settings import Marking
from stream_fts.sources.pace import Clocks
from stream_fts.ticks import Ticks
from stream_fts.times import DAY, SECOND
from tests.marks.markets import MONTHS, at_second, marking_engine, marks, marks_of, related
from tests.support import START, invoke, invoke_json, write_csv

SESSION = 1500
THIRD_WEEK = 30 * DAY
"""From START to January's last week, in which TX202501 expires."""
COVERED = pl.col("price").is_between("lower", "upper")


def days(symbols, count, gap=0.004, seed=0):
    """Sessions of 1,500 s a day apart. Each driver opens with a gap of its own."""
    ticks = related(symbols, count * SESSION, seed)
    day, drivers = (ticks.ts - START) // (SESSION * SECOND), [driver for driver, *_ in symbols.values()]
    gaps = 1 + np.random.default_rng(seed).normal(0, gap, (len(drivers), count)).cumsum(axis=1)
    factor = gaps[np.array([drivers.index(driver) for driver in drivers])[ticks.codes], day]
    return replace(ticks, ts=ticks.ts + day * (DAY - SESSION * SECOND), price=np.rint(ticks.price * factor))


def trades_of(ticks):
    result = marking_engine().process(ticks)
    return trade_frame(forecast_frame(result.ticks, result.forecasts, "fts"), marks_of([result]))


def standing_at(made, symbol, second):
    return made.filter(pl.col("ts") <= at_second(second), symbol=symbol).row(-1, named=True)


PRODUCTS = {f"P{n}{month}": (n, rate) for n in range(8) for month, rate in (("202506", 0.2), ("202509", 0.03))}
TWO_DAYS = days(MONTHS, 2)


def test_bands_cover_a_sessions_first_trades_and_are_narrow_again_after_them():
    trades = trades_of(days(PRODUCTS, 24)).filter(pl.col("ts") > at_second(4 * 86_400)).drop_nulls()
    first, others = (trades.filter((pl.col("wait") > 3600) == opens) for opens in (True, False))
    assert 0.85 < first.select(COVERED.mean()).item() < 0.96
    assert 0.87 < others.select(COVERED.mean()).item() < 0.94
    width = ((pl.col("upper") - pl.col("lower")) / pl.col("price")).median()
    assert others.select(width).item() < first.select(width).item() / 4


@pytest.mark.parametrize("every", [0.1, 1, 60])
def test_a_live_sources_clocks_bring_the_openings_bands_once_the_market_has_closed(every, monkeypatch):
    monkeypatch.setattr("stream_fts.sources.pace.LOOK_SECONDS", 0)
    every, today = int(every * SECOND), TWO_DAYS[TWO_DAYS.ts < START + DAY]
    engine, clocks = marking_engine(every=every), Clocks(Marking(every=every))
    results, sent = [engine.process(today)], 0
    clocks.before(today, int(today.ts[0]))
    for second in range(SESSION, 80_000, 5):
        if len(due := clocks.before(today[:0], START + second * SECOND)):
            results.append(engine.process(due))
            sent += second > SESSION + 1900
    live, backtest = marks_of(results), marks(TWO_DAYS, every=every)
    assert live.equals(backtest.filter(pl.col("ts") < at_second(86_400)))
    for symbol in MONTHS:
        before, after = (standing_at(live, symbol, second) for second in (SESSION + 60, SESSION + 1900))
        assert after["upper"] - after["lower"] > 4 * (before["upper"] - before["lower"])
    assert sent < 8


def test_a_family_that_was_stored_at_the_close_makes_those_bands_when_a_silent_feed_wakes_it():
    engine = marking_engine()
    engine.process(TWO_DAYS[TWO_DAYS.ts < START + DAY])
    woken = marking_engine()
    for snapshot in engine.snapshots():
        woken.restore(snapshot)
    made = marks_of([woken.process(Clocks(Marking()).wake(START + DAY - 3600 * SECOND))])
    for symbol in MONTHS:
        assert standing_at(made, symbol, 86_399) == standing_at(marks(TWO_DAYS), symbol, 86_399)


def test_a_product_that_closes_while_its_family_trades_on_gets_them_too():
    made = marks(related({"TX202501": ("a", 1.0), "CD202501": ("b", 0.5, 0, 3000)}, 6000))
    open_, closed = (standing_at(made, "CD202501", second) for second in (4700, 4900))
    assert closed["upper"] - closed["lower"] > 2 * (open_["upper"] - open_["lower"])


@pytest.mark.parametrize(("factor", "prints", "follows"), [(1.03, 10**6, True), (0.97, 10**6, True), (1.03, 1, False)])
def test_other_months_follow_an_opening_gap_within_seconds_and_not_one_bad_print(factor, prints, follows):
    ticks = days(MONTHS, 2, gap=0)
    ticks = ticks[(ticks.codes == 0) | (ticks.ts < START + DAY)]
    opening = np.flatnonzero(ticks.ts >= START + DAY)
    ticks.price[opening[:prints]] *= factor
    made, second = marks(ticks), int(ticks.ts[opening[0]] - START) // SECOND
    for month in ("TX202502", "TX202503"):
        before, after = (standing_at(made, month, at)["mark"] for at in (second, second + 5))
        assert after / before == pytest.approx(factor if follows else 1, abs=0.006)


def test_an_expired_month_gets_no_marks_even_of_a_product_too_thin_to_show_it():
    symbols = {"TX202501": ("a", 2.0, 0, 3000), "TX202502": ("a", 1.0), "TX202503": ("a", 0.01)}
    symbols |= {"CD202501": ("a", 0.01, 0, 3000), "UD202501": ("a", 0.01)}
    ticks = related(symbols, 6000)
    made = marks(replace(ticks, ts=ticks.ts + THIRD_WEEK))
    late = made.filter(pl.col("ts") > at_second(THIRD_WEEK // SECOND + 3600))
    assert set(late["symbol"]) == {"TX202502", "TX202503", "UD202501"}


def test_a_far_month_follows_its_front_month_however_long_it_is_silent():
    seconds = np.arange(0, 12 * 86_400, 60)
    rows = [("PSF202503", START + at * SECOND, round(60 + at / 50_000 + at % 120 / 600, 1), 1.0) for at in seconds]
    rows[200:200] = [("PSF202509", rows[199][1], rows[199][2], 1.0)] * 3
    last = marks(Ticks.from_rows(rows)).filter(symbol="PSF202509")["mark"][-1]
    assert last == pytest.approx(rows[-1][2], rel=0.02)


@pytest.mark.parametrize("pause", [0, 900])
def test_the_roll_of_a_continuous_symbol_does_not_pass_into_its_relatives_marks(pause):
    ticks = related({"TXFR1": ("a", 2.0), "TXFC5": ("a", 0.3), "MXFF5": ("a", 0.01)}, 6000)
    second = (ticks.ts - START) // SECOND
    ticks = ticks[(ticks.codes > 0) | (second < 4000 - pause) | (second >= 4000)]
    rolled = replace(ticks, price=ticks.price + 90 * ((ticks.codes == 0) & (ticks.ts >= START + 4000 * SECOND)))
    with_roll, without = marks(rolled), marks(ticks)
    for symbol in ("TXFC5", "MXFF5"):
        apart = [
            standing_at(with_roll, symbol, at)["mark"] - standing_at(without, symbol, at)["mark"]
            for at in range(4000, 4300, 3)
        ]
        assert np.abs(apart).max() < 9


@pytest.mark.parametrize(("other", "seconds"), [("TXFR2", 5), ("TXFC5", 25)])
def test_a_continuous_symbols_jump_that_no_dated_month_gainsays_is_the_markets(other, seconds):
    ticks = related({"TXFR1": ("a", 2.0), other: ("a", 0.1, 0, 3000)}, 3100)
    jumped = replace(ticks, price=ticks.price + 90 * (ticks.ts >= START + 3000 * SECOND))
    moved, still = (standing_at(marks(own), other, 3000 + seconds)["mark"] for own in (jumped, ticks))
    assert moved - still == pytest.approx(90, abs=20)


def test_a_nearer_month_that_falls_silent_before_its_last_week_is_still_marked():
    made = marks(related({"TX202503": ("a", 2.0), "TX202502": ("a", 0.05, 0, 3000)}, 4200))
    assert made.filter(pl.col("ts") > at_second(4150), symbol="TX202502").height


def test_the_summary_the_json_the_report_and_the_frame_of_trades_agree_on_the_openings():
    path = write_csv(days(MONTHS, 4), Path("t.csv"))
    result = run_backtest(path, marks=True)
    trades, summary = result.trades, invoke_json("backtest", path, "--marks", "--report", "r.html")
    first, error = trades.filter(pl.col("wait") > 3600), (pl.col("price") - pl.col("mark")) / pl.col("last_price")
    openings = summary["marks"]["openings"]
    assert openings["count"] == first.height == 9 == sum(own["mark_openings"]["count"] for own in summary["scores"])
    assert openings["rmse"] == pytest.approx(first.select(error.pow(2).mean().sqrt()).item())
    assert openings["coverage"] == pytest.approx(first.select(COVERED.mean()).item())
    sentence = f"At 9 openings of a symbol's session, RMSE was {openings['rmse']:.3%}"
    for text in (invoke("backtest", path, "--marks"), repr(result), Path("r.html").read_text()):
        assert sentence in text

    assert trades.select("symbol", "seq", "ts", "price").equals(result.forecasts.select("symbol", "seq", "ts", "price"))
    assert trades.filter(seq=1).select("mark", "age", "wait").null_count().row(0) == (3, 3, 3)
    assert trades.drop_nulls("age").select(pl.col("age").is_between(0, "wait").all()).item()
    within = trades.filter(pl.col("wait") < 3600, symbol="TX202502")
    rmse = within.select((pl.col("price") - pl.col("mark")).pow(2).mean().sqrt()).item()
    assert rmse == pytest.approx(result.scores.filter(symbol="TX202502")["mark_rmse"].item(), rel=0.01)
    unmarked = run_backtest(path).trades
    assert unmarked["mark"].equals(unmarked["forecast"])
    assert unmarked["age"].equals(unmarked["wait"])


def test_the_bands_hold_at_the_hard_moments_of_real_weeks(market_data):
    files = runs(market_data)["ten days"]
    result = run_backtest(files, marks=True)
    found = moments.band_figures(result.trades)
    assert 87 <= found["first of a session"]["coverage"] <= 93
    assert found["first of a session"]["banded"] >= 90.6
    assert found["first of a session"]["score"] <= 400
    assert min(found["at 08:45:00"]["coverage"], found["after hours"]["coverage"]) >= 80
    assert found["after a lock"]["coverage"] >= 86
    assert found["within a session"]["score"] <= 11.78
    assert moments.empty_bands(result.trades) < 100
    assert moments.marks_after_expiry(result.trades, result.marks) < 2000
    assert result.trades.filter(symbol="PSF202509", seq=5)["mark"].item() == pytest.approx(80.7, rel=0.04)
    assert moments.ahead_figures(files)["5 s at 08:45"] >= 85
