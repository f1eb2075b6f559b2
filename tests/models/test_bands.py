"""Every band after a lock, and while its symbol is young."""

import numpy as np
import polars as pl
import pytest

from stream_fts import run_backtest
from stream_fts.times import SECOND
from tests.support import START

COVERED = pl.col("price").is_between("lower", "upper").mean()


def walks(before, locked, after, symbols=20, step=2):
    """Symbols that trade every `step` seconds, at one price for `locked` trades in the middle."""
    random, count = np.random.default_rng(0), before + locked + after
    moves = np.rint(random.standard_t(5, (count, symbols)) * 2)
    moves[before : before + locked], moves[before + locked] = 0, 1
    return pl.DataFrame(
        {
            "symbol": np.tile([f"S{n}" for n in range(symbols)], count),
            "ts": np.repeat(START + np.arange(count) * step * SECOND, symbols),
            "price": (1000 + moves.cumsum(axis=0)).ravel(),
            "signal": random.normal(size=count * symbols),
        }
    )


def ahead_coverage(forecasts, rows):
    outcome = pl.col("price").shift(-2).over("symbol").is_between("lower_5s", "upper_5s")
    return forecasts.with_columns(covered=outcome).filter(rows)["covered"].mean()


@pytest.mark.parametrize(("before", "locked"), [(600, 60), (600, 2000), (0, 2000)])
@pytest.mark.parametrize("options", [{}, {"marks": True}, {"feature": "signal"}, {"model": "last-price"}], ids=str)
def test_a_band_recovers_at_once_from_a_lock(before, locked, options):
    result, unlock = run_backtest(walks(before, locked, 200), ahead=5, **options), before + locked + 1
    # A symbol that was locked from its first trade is new: it has a band once it has shown some moves.
    spans = [(1, 20), (21, 150)] if before else [(1, 60), (61, 150)]
    for first, last in spans:
        rows = pl.col("seq").is_between(unlock + first, unlock + last)
        assert result.trades.filter(rows).select(COVERED).item() > 0.82
        assert ahead_coverage(result.forecasts, rows) > 0.82


def test_every_band_holds_a_tradable_price():
    bounce = np.repeat(np.arange(60) % 2, [1, 1, 1, 1, 1, 90] * 10)
    ticks = pl.DataFrame({"ts": START + np.arange(len(bounce)) * 2 * SECOND, "price": 50 + 0.5 * bounce})
    result = run_backtest(ticks, name="X", marks=True, ahead=5)
    ahead = result.forecasts.select(lower="lower_5s", upper="upper_5s")
    for bands in (result.forecasts, result.marks, ahead):
        assert bands.drop_nulls().select(((2 * pl.col("lower")).ceil() <= 2 * pl.col("upper")).all()).item()
        assert bands.drop_nulls().height > 50


@pytest.mark.parametrize(("coverage", "within"), [(0.5, 0.03), (0.9, 0.02), (0.99, 0.01)])
@pytest.mark.parametrize("marks", [False, True])
def test_a_young_symbols_bands_cover_what_was_asked(coverage, within, marks):
    ticks = walks(299, 0, 1, symbols=40).with_columns(pl.col("price") + pl.col("signal") / 2)
    result = run_backtest(ticks, coverage=coverage, marks=marks, ahead=5)
    assert result.trades.select(COVERED).item() == pytest.approx(coverage, abs=within)
    assert ahead_coverage(result.forecasts, True) == pytest.approx(coverage, abs=3 * within)


def test_a_band_ahead_foresees_the_burst_that_follows_an_opening():
    random, second = np.random.default_rng(0), np.tile(np.arange(0, 600, 2), 40)
    ts = START + (np.repeat(np.arange(40), 300) * 86_400 + second) * SECOND
    moves = random.normal(size=len(ts)) * np.where(second < 10, 6, 1)
    forecasts = run_backtest(pl.DataFrame({"ts": ts, "price": 1000 + moves.cumsum()}), name="X", ahead=5).forecasts
    assert ahead_coverage(forecasts, (second < 6) & (ts > ts[1500])) > 0.75


def test_the_interval_recovers_from_a_lock_in_a_real_file(market_data):
    trades = run_backtest(market_data / "guessed/limit-lock_20250415.csv").trades
    unlock = trades.filter(pl.len().over(pl.col("price").rle_id()) > 1000)["seq"].max()
    assert trades.filter(pl.col("seq").is_between(unlock + 1, unlock + 150)).select(COVERED).item() >= 0.8
