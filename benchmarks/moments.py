"""Bands at their hard moments, and marks beside a desk's rule of thumb. The sessions here are TAIFEX's."""

from datetime import datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl

from benchmarks.ahead import MISS_COST
from benchmarks.common import market_data, report
from benchmarks.market import CLOSED_MINUTES, LEAST_TRADES, runs, show
from stream_fts import run_backtest

LEARNING_SESSIONS, LOCK_TRADES, AFTER_LOCK = 4, 100, 20
TAIPEI, INDICES = "Asia/Taipei", ["TX", "MTX", "TMF", "TE", "ZEF", "TF", "ZFF"]
NOVEMBER_SETTLED = datetime(2024, 11, 20, 13, 45, tzinfo=ZoneInfo(TAIPEI))
_LOCAL = pl.col("ts").dt.convert_time_zone(TAIPEI)
_PRICE, _LAST, _LOWER, _UPPER = map(pl.col, ("price", "last_price", "lower", "upper"))


def with_sessions(trades: pl.DataFrame) -> pl.DataFrame:
    """A session is named by its date and by whether it is after hours. Those that are left for learning are dropped."""
    since_dawn = _LOCAL - pl.duration(hours=7)
    session = pl.struct(day=since_dawn.dt.date(), after_hours=since_dawn.dt.time() >= time(7, 50))
    trades = trades.with_columns(session=session.rank("dense"), after_hours=session.struct["after_hours"])
    opens = pl.col("session").diff().over("symbol") > 0
    return trades.with_columns(opens=opens, time=_LOCAL.dt.time()).filter(pl.col("session") > LEARNING_SESSIONS)


def band_figures(trades: pl.DataFrame) -> dict[str, dict[str, float]]:
    """For each moment, the coverage in percent and the interval score in basis points."""
    trades = with_sessions(trades).with_columns(run=_PRICE.rle_id().over("symbol"))
    length_before = pl.len().over("symbol", "run").alias("length")
    trades = trades.with_columns(length_before).with_columns(
        unlocks=(_PRICE != _LAST) & (pl.col("length").shift().over("symbol") > LOCK_TRADES)
    )
    since_lock = pl.col("seq") - pl.when("unlocks").then("seq").forward_fill().over("symbol")
    opens = pl.col("opens")
    moments = {
        "within a session": ~opens,
        "first of a session": opens,
        "at 08:45:00": opens & (pl.col("time") == time(8, 45)),
        "after hours": opens & pl.col("after_hours"),
        "after a lock": ~opens & since_lock.is_between(1, AFTER_LOCK),
    }
    miss = (_LOWER - _PRICE).clip(0) + (_PRICE - _UPPER).clip(0)
    figures = {
        "trades": pl.len(),
        "banded": 100 * _LOWER.is_not_null().mean(),
        "coverage": 100 * _PRICE.is_between(_LOWER, _UPPER).mean(),
        "score": (1e4 * (_UPPER - _LOWER + MISS_COST * miss) / _LAST).mean(),
    }
    return {name: trades.filter(rows).select(**figures).row(0, named=True) for name, rows in moments.items()}


def empty_bands(trades: pl.DataFrame) -> int:
    """Those that hold no price on the symbol's grid."""
    move = (_PRICE - _LAST).abs()
    tick = move.filter(move > 0).min().over("symbol")
    highest_within = _LAST + tick * ((_UPPER - _LAST) / tick + 1e-6).floor()
    return trades.filter(highest_within < _LOWER - 1e-6 * tick).height


def marks_after_expiry(trades: pl.DataFrame, marks: pl.DataFrame) -> int:
    """Of November 2024's contracts that never traded after their settlement."""
    is_late = _LOCAL > NOVEMBER_SETTLED
    expired = marks.filter(is_late, pl.col("symbol").str.ends_with("202411"))
    return expired.join(trades.filter(is_late), on="symbol", how="anti").height


def beside_rule_of_thumb(trades: pl.DataFrame) -> pl.DataFrame:
    """The mean skill of marks, and of the last price plus the move since then of the product's busiest month.

    That month is the session's busiest in hindsight, which flatters the rule.
    """
    trades = trades.sort("ts", maintain_order=True).with_columns(
        product=pl.col("symbol").str.replace(r"20[0-9]{4}.*", ""),
        spell=(pl.col("ts").diff() > pl.duration(minutes=CLOSED_MINUTES)).fill_null(False).cum_sum(),
    )
    trades = trades.with_columns(count=pl.len().over("symbol", "spell"))
    trades = trades.with_columns(leads=pl.col("count") == pl.col("count").max().over("product", "spell"))
    for name, is_exact in (("at_stamp", True), ("now", False)):
        leader = trades.filter("leads").select("product", "spell", "ts", _PRICE.alias(name))
        trades = trades.join_asof(
            leader, on="ts", by=["product", "spell"], allow_exact_matches=is_exact, check_sortedness=False
        )
    followed = pl.when(~pl.col("leads"), pl.col("wait") > 0).then(pl.col("now") - pl.col("at_stamp").shift())
    trades = trades.with_columns(rule=_LAST + followed.over("symbol").fill_null(0))
    skills = {
        name: 100 - 100 * ((_PRICE - pl.col(name)).pow(2).sum() / (_PRICE - _LAST).pow(2).sum()).sqrt()
        for name in ("mark", "rule")
    }
    table = (
        trades.filter(pl.col("spell").diff().over("symbol") == 0).group_by("symbol", "product").agg(pl.len(), **skills)
    )
    table = table.filter(pl.col("len") >= LEAST_TRADES // 10, pl.col("mark").is_finite())
    rank = pl.col("len").rank("ordinal", descending=True).over("product").clip(upper_bound=3)
    groups = table.group_by(index=pl.col("product").is_in(INDICES), month=rank, thin=pl.col("len") < LEAST_TRADES)
    return groups.agg(pl.len(), pl.col("mark", "rule").mean(), wins=(pl.col("mark") > pl.col("rule")).sum()).sort(
        "index", "month", "thin"
    )


def ahead_figures(files: list[Path]) -> dict[str, float]:
    """On the front TX: coverage at three moments, and how often the price touches a bound or ends beyond it."""
    trades = with_sessions(run_backtest(files, symbol="TX20????", ahead=[5, 30]).forecasts)
    trades = trades.with_columns(count=pl.len().over("symbol", "session"))
    trades = trades.filter(pl.col("count") == pl.col("count").max().over("session")).sort("ts", maintain_order=True)
    moments = {5: {"08:45:0": "5 s at 08:45"}, 30: {"08:59": "30 s at 08:59", "22:29": "30 s at 22:29"}}
    found = {}
    for seconds, names in moments.items():
        paths = trades.rolling("ts", period=f"{seconds}s", offset="0s").agg(low=_PRICE.min(), high=_PRICE.max())
        due = trades.with_columns(*paths.drop("ts"), due=pl.col("ts") + pl.duration(seconds=seconds))
        scored = due.join_asof(trades.select(due="ts", outcome="price"), on="due")
        lower, upper = pl.col(f"lower_{seconds}s"), pl.col(f"upper_{seconds}s")
        is_within = pl.col("outcome").is_between(lower, upper)
        for start, name in names.items():
            at_moment = scored.filter(pl.col("time").cast(pl.String).str.starts_with(start))
            found[name] = 100 * at_moment.select(is_within.mean()).item()
        touches = ((pl.col("low") < lower) | (pl.col("high") > upper)).fill_null(False)
        found[f"{seconds} s ends beyond"] = 100 * scored.select((~is_within).mean()).item()
        found[f"{seconds} s touches"] = 100 * scored.select(touches.mean()).item()
    return found


def run() -> None:
    if not (data := market_data()):
        report("bands are only measured on real days", "set STREAM_FTS_MARKET_DATA")
        return
    files = runs(data)["ten days"]
    result = run_backtest(files, marks=True)
    for moment, figures in band_figures(result.trades).items():
        show(moment, figures)
    show("counts", {"empty": empty_bands(result.trades), "expired": marks_after_expiry(result.trades, result.marks)})
    print(*beside_rule_of_thumb(result.trades).to_dicts(), sep="\n")
    show("seconds ahead", ahead_figures(files))
