"""An opening in other units."""

import numpy as np
import polars as pl
import pytest

from stream_fts import Stream, run_backtest
from stream_fts.models import FTS

BEFORE, AFTER, OPEN = 1500, 201, 1_736_125_200
JUMPS = [(8.6, 0.01), (100, 0.5), (400, 0.5), (200_000, 500), (19_000, 1)]
"""From 200 with a tick of 0.5: the new price and its tick. In the last, moves are small for the price."""


def market(price, tick, seed=0):
    """A busy contract and a thin one that follows it. The thin one has the jump."""
    random, count = np.random.default_rng(seed), BEFORE + AFTER
    is_after, path = np.arange(count) >= BEFORE, random.normal(0, 0.25, (count, 5)).cumsum().reshape(count, 5)
    path[BEFORE:] -= path[BEFORE, 0]
    ts = OPEN + 5 * np.arange(count)[:, None] + np.arange(5) + 86_400 * is_after[:, None]
    ticks = np.rint(path + random.choice([-0.5, 0.5], path.shape))
    thin = np.where(is_after, price + tick * ticks[:, 0], 200 + 0.5 * ticks[:, 0])
    prices = np.column_stack([thin, 1000 + ticks[:, 1:]])
    return pl.DataFrame({"symbol": ["A", *"BBBB"] * count, "ts": ts.ravel(), "price": prices.ravel()})


def figures(price, forecast, lower, upper):
    """The skill, the coverage and the median width."""
    outcome, (price, forecast, lower, upper) = price[1:], (own[:-1] for own in (price, forecast, lower, upper))
    skill = 1 - np.sqrt(((outcome - forecast) ** 2).sum() / ((outcome - price) ** 2).sum())
    return skill, ((lower <= outcome) & (outcome <= upper)).fill_null(False).mean(), (upper - lower).median()


def after(result, *columns):
    return figures(*result.forecasts.filter(symbol="A").tail(AFTER)["price", *columns])


@pytest.mark.parametrize(("price", "tick"), JUMPS)
@pytest.mark.parametrize("options", [{}, {"feature": "volume"}], ids=["plain", "feature"])
def test_forecasts_and_bands_recover(price, tick, options):
    ticks = market(price, tick).filter(symbol="A").with_columns(volume=1.0)
    carried, fresh = (run_backtest(own, ahead=[5], **options) for own in (ticks, ticks.tail(AFTER)))
    for columns in (("forecast", "lower", "upper"), ("forecast_5s", "lower_5s", "upper_5s")):
        skill, coverage, width = after(carried, *columns)
        assert (skill >= -0.03, coverage >= 0.8, width <= 2 * after(fresh, *columns)[2]) == (True, True, True)


@pytest.mark.parametrize(("price", "tick"), JUMPS[:-1])
def test_marks_recover(price, tick):
    def scores(ticks):
        result = run_backtest(ticks, family="A,B")
        for symbol in "AB":
            trades, marks = (own.filter(symbol=symbol) for own in (result.forecasts, result.marks))
            said = pl.concat(
                [
                    marks["ts", "mark", "lower", "upper"],
                    trades.select(pl.col("ts") + pl.duration(microseconds=1), "lower", "upper", mark="forecast"),
                ],
                how="diagonal",
            )
            last = trades["ts", "price"].join_asof(said.sort("ts"), on="ts").tail(AFTER)
            yield figures(last["price"], *last["mark", "lower", "upper"].shift(-1))

    for (skill, coverage, width), usual, unit in zip(
        scores(market(price, tick)), scores(market(200, 0.5)), (2 * tick, 1), strict=True
    ):
        assert (skill >= usual[0] - 0.1, coverage >= 0.8, width <= 2 * usual[2] * unit) == (True, True, True)


def test_a_bad_print_at_the_opening_is_undone():
    ticks = market(200, 0.5).filter(symbol="A")
    spoiled = ticks.with_columns(pl.col("price") * pl.when(pl.int_range(pl.len()) == BEFORE).then(100).otherwise(1))
    widths = [
        run_backtest(own).forecasts.select(pl.col("upper") - pl.col("lower"))[BEFORE + 1, 0] for own in (ticks, spoiled)
    ]
    assert widths[1] == pytest.approx(widths[0], rel=0.1)


@pytest.mark.parametrize("skipped", [0, BEFORE - 520], ids=["idle", "while a job runs"])
def test_every_way_in_agrees_across_a_split(skipped):
    ticks = market(8.6, 0.01).filter(symbol="A")[skipped:]
    right = run_backtest(ticks).forecasts["forecast"].to_list()
    model, said, stream = FTS(), [], Stream()
    for number, tick in enumerate(ticks.to_dicts()):
        model.learn_one(tick["price"], tick)
        assert model.forecast(1) == [right[number]]
        if number == BEFORE - skipped + 1:
            stream.save("split.state")
            stream = Stream(load_state="split.state")
        said += stream.update(tick)
    assert [own.forecast for own in said] == right
