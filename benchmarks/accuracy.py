"""The figures of docs/accuracy.md: continuous runs, and then each real day from cold, part by part."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from benchmarks import market
from benchmarks.common import market_data, read, report
from stream_fts.jit import Records
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from stream_fts.ticks import Ticks
from stream_fts.times import SECOND

SCORED_FROM, LEAST_TICKS, LIQUID_TICKS = 500, 2_000, 20_000
VARIANTS: dict[str, dict[str, Any]] = {
    "fts": {},
    "without repartitioning": {"repartition_every": 0},
    "without PSO": {"pso": False},
    "without the tree": {"tree": False},
    "without the groups": {"groups": False},
    "without both": {"tree": False, "groups": False},
    "fuzzy rules alone": {"linear": False},
    "fuzzy rules alone, not repartitioned": {"linear": False, "repartition_every": 0},
    "ar": {"model": "ar"},
}


def forecast(ticks: Ticks, **settings: Any) -> Records:
    return Engine(Settings.of(**settings), 1).process(ticks).forecasts


def judge(ticks: Ticks, records: Records, first: int = SCORED_FROM, *, daily: bool = False) -> dict[str, float]:
    """Percentages, over the steps from tick `first` on that take at most 30 minutes."""
    moves, base = np.diff(ticks.price), ticks.price[:-1]
    scored = (np.arange(len(moves)) >= first - 1) & (daily | (np.diff(ticks.ts) <= 1800 * SECOND))
    forecasts = records[:-1][scored]
    low, high = (pl.Series(moves).rolling_quantile(q, window_size=250).shift().to_numpy()[scored] for q in (0.05, 0.95))
    moves, base, price = moves[scored], base[scored], ticks.price[1:][scored]
    outcomes = np.stack([moves < 0, moves == 0, moves > 0])
    probabilities = np.stack([forecasts["p_down"], 1 - forecasts["p_down"] - forecasts["p_up"], forecasts["p_up"]])

    def interval_score(lower: Any, upper: Any) -> float:
        return float((upper - lower + 20 * ((lower - price).clip(0) + (price - upper).clip(0))).mean())

    return {
        "skill": 100 * (1 - np.linalg.norm(price - forecasts["forecast"]) / np.linalg.norm(moves)).item(),
        "coverage": 100 * ((forecasts["lower"] <= price) & (price <= forecasts["upper"])).mean(),
        "brier": 100 * (1 - ((probabilities - outcomes) ** 2).mean() / outcomes.var(axis=1).mean()),
        "interval": 100
        * interval_score(forecasts["lower"], forecasts["upper"])
        / interval_score(base + low, base + high),
    }


def series_of(day: Ticks) -> list[Ticks]:
    return [day[day.codes == code] for code in np.flatnonzero(np.bincount(day.codes) >= LEAST_TICKS)]


def rescaled(ticks: Ticks, at: int, factor: float) -> Ticks:
    """The same series, with every move from tick `at` on multiplied."""
    price = ticks.price.copy()
    price[at:] = price[at - 1] + factor * (price[at:] - price[at - 1])
    return replace(ticks, price=price)


def harm_of_bad_print(ticks: Ticks, at: int) -> float:
    """The change in RMSE from 1,000 ticks after one print at ten times the price, in percent."""
    price = ticks.price.copy()
    price[at] *= 10
    clean, spoiled = (judge(ticks, forecast(run), at + 1000)["skill"] for run in (ticks, replace(ticks, price=price)))
    return 100 * abs((100 - spoiled) / (100 - clean) - 1)


def run() -> None:
    if (folder := market_data()) is None:
        report("accuracy is only measured on real days", "set STREAM_FTS_MARKET_DATA")
        return
    market.report_forecasts(folder)
    series = [own for path in sorted(folder.glob("taifex/*.zip")) for own in series_of(read(path))]
    liquid = np.array([len(own) >= LIQUID_TICKS for own in series])
    others = {
        "5-second TAIEX": read(folder / "twse/MI_5MINS_INDEX.csv", "TAIEX"),
        "daily TAIEX": read(folder / "twse/taiex_daily_1995_2015.csv"),
        "EUR/USD": read(folder / "other/fx_quotes_no_header.csv"),
        "BTC": read(folder / "other/tardis_trades.csv"),
    }
    report(f"{liquid.sum()} liquid and {(~liquid).sum()} thin series", "")
    for name, settings in VARIANTS.items():
        table = pl.DataFrame([judge(own, forecast(own, **settings)) for own in series])
        means, skills = table.filter(liquid).mean().row(0, named=True), table["skill"].to_numpy()
        figures = {"thin": skills[~liquid].mean(), "worst": skills.min()}
        figures |= {
            key: judge(own, forecast(own, **settings), daily="daily" in key)["skill"] for key, own in others.items()
        }
        print(f"  {name}: " + ", ".join(f"{key} {value:.2f}" for key, value in (means | figures).items()), flush=True)
    long = [own[:30_000] for own in series if len(own) >= 40_000]
    for factor in (0.1, 0.25, 4, 10):
        shifted = [rescaled(own, 20_000, factor) for own in long]
        for name in ("fts", "without repartitioning", "fuzzy rules alone", "fuzzy rules alone, not repartitioned"):
            skill = np.mean([judge(own, forecast(own, **VARIANTS[name]), 20_500)["skill"] for own in shifted])
            report(f"moves times {factor}, {name}", f"{skill:.2f}%")
    harm = max(harm_of_bad_print(own, at) for own in series for at in (0, 2, 20, 100, 600))
    report("one print at ten times the price, worst change of RMSE", f"{harm:.2f}%", "1%", met=harm < 1)
