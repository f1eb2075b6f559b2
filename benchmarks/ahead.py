"""Forecasts for seconds ahead, scored on every trade, beside a rule of thumb."""

import numpy as np
import polars as pl

from benchmarks.common import market_data, report
from stream_fts import run_backtest
from stream_fts.times import SECOND

HORIZONS, WARMUP, LEAST, BUSY, MISS_COST = (5, 30, 300), 1000, 2000, 20_000, 20


def scores_of(trades: pl.DataFrame, seconds: float) -> dict[str, float]:
    """Of one symbol, from its trade WARMUP on. `score` is the 90% interval score, relative to the rule of thumb's.

    That rule's band lies around the last price, and holds 90% of the last 500 known outcomes, taken a second apart.
    """
    ahead, gap = pl.duration(microseconds=round(seconds * SECOND)), pl.col("ts").diff().dt.total_seconds()
    trades = trades.with_columns(pl.col("ts").cum_max()).with_columns(spell=(gap > 1800).fill_null(False).cum_sum())
    closes = trades.select(due="ts", outcome="price", next_spell=pl.col("spell").shift(-1))
    trades = (
        trades.with_columns(due=pl.col("ts") + ahead).join_asof(closes, on="due").filter(spell=pl.col("next_spell"))
    )
    move = pl.col("outcome") - pl.col("price")
    known = trades.filter(pl.col("ts").dt.truncate("1s").is_first_distinct())
    known = known.select(ts="due", half=move.abs().rolling_quantile(0.9, window_size=500, min_samples=1))
    trades = trades.join_asof(known, on="ts", allow_exact_matches=False).filter(pl.col("seq") > WARMUP)
    centre, lower, upper = (
        pl.col(f"{name}_{seconds:g}s").fill_null(pl.col("price")) for name in ("forecast", "lower", "upper")
    )

    def interval_score(low: pl.Expr, high: pl.Expr) -> pl.Expr:
        return (high - low + MISS_COST * pl.max_horizontal(0, low - pl.col("outcome"), pl.col("outcome") - high)).mean()

    rmse, half = (pl.col("outcome") - centre).pow(2).mean().sqrt(), pl.col("half").fill_null(0)
    return trades.select(
        scored=pl.len(),
        rmse=rmse,
        skill=1 - rmse / move.pow(2).mean().sqrt(),
        coverage=pl.col("outcome").is_between(lower, upper).mean(),
        score=interval_score(lower, upper) / interval_score(pl.col("price") - half, pl.col("price") + half),
    ).row(0, named=True)


def run() -> None:
    if not (data := market_data()):
        report("bands are only measured on real days", "set STREAM_FTS_MARKET_DATA")
        return
    for name, days in (("weeks", data / "weeks"), ("December", data / "taifex/Daily_2024_12_*")):
        series = run_backtest(days, ahead=HORIZONS).forecasts.partition_by("symbol")
        for seconds in HORIZONS:
            scores = [scores_of(trades, seconds) for trades in series if trades.height >= WARMUP + LEAST]
            for kind, low, high in (("busy", BUSY, np.inf), ("thinner", LEAST, BUSY)):
                own = [score for score in scores if low <= score["scored"] < high]
                means = (
                    f"{key} {100 * np.mean([score[key] for score in own]):.2f}"
                    for key in ("skill", "coverage", "score")
                )
                print(f"  {name}, {seconds} s, {len(own)} {kind}:", *means)
