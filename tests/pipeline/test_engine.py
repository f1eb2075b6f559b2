from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.scorer import WINDOW
from stream_fts.stats.accuracy import Score
from stream_fts.ticks import Ticks
from stream_fts.times import DAY
from tests.support import START, engine, market, same, series


def test_a_forecast_is_scored_against_the_very_next_tick():
    own = engine("last-price")
    own.process(series(np.arange(1, 101)))
    (score,) = own.rolling(["X"])
    assert (score.scored, score.rmse, score.mae, score.last_price_rmse, score.skill) == (99, 1, 1, 1, 0)


def test_rolling_figures_are_those_of_the_last_thousand_ticks_even_after_a_huge_error():
    ticks, own = market(3000, symbols=1), engine()
    ticks.price[1900] = 1e14
    said = own.process(ticks).forecasts[-WINDOW - 1 : -1]
    prices = ticks.price[-WINDOW:]
    errors, (score,) = prices - said["forecast"], own.rolling(["SIM-INDEX"])
    assert score.rmse == pytest.approx(np.sqrt((errors**2).mean()), rel=1e-12)
    assert score.mae == pytest.approx(np.abs(errors).mean(), rel=1e-12)
    assert score.mape == pytest.approx(np.abs(errors / prices).mean())
    assert score.last_price_rmse == pytest.approx(np.diff(ticks.price)[-WINDOW:].std(), rel=1e-3)
    assert score.coverage == ((said["lower"] <= prices) & (prices <= said["upper"])).mean()


def test_the_jump_over_a_break_is_neither_learned_nor_in_the_headline():
    prices, seconds = market(2000, symbols=1).price, np.arange(2000) + 3600 * (np.arange(2000) >= 1000)
    moves, headlines = [], []
    for jump in (0, 7):
        own, jumped = engine(), prices + jump * (seconds > 3600)
        moves.append(own.process(series(jumped, seconds)).forecasts["forecast"] - jumped)
        headlines.append(Score.of(own.scores("X")["totals"]))
    assert moves[0] == pytest.approx(moves[1], abs=1e-9)
    assert headlines[0].rmse == pytest.approx(headlines[1].rmse)
    assert Score.of(own.scores("X")["breaks"]).last_price_rmse == abs(jumped[1000] - jumped[999])


@pytest.mark.parametrize(
    ("gaps", "breaks"),
    [
        ([1] * 50 + [1800], 0),
        ([0] * 50 + [1801], 1),
        ([86_400] * 4 + [3 * 86_400] + [12 * 86_400], 0),
        ([600] * 50 + [4000], 0),
    ],
)
def test_a_break_is_over_half_an_hour_and_far_above_the_usual_spacing(gaps, breaks):
    assert engine().process(series([1] * (len(gaps) + 1), np.cumsum([0, *gaps]))).forecasts["is_break"].sum() == breaks


def test_equal_trades_and_a_bad_clock_are_all_forecast():
    records = engine().process(series([5] * 6, [0, 0, 0, 10**9, 1, 2])).forecasts
    assert records["seq"].tolist() == [1, 2, 3, 4, 5, 6]
    assert records["stepped_back"].sum() == 1


def test_until_warm_the_forecast_is_the_last_price_with_no_probabilities():
    ticks = market(100, symbols=1)
    records = engine().process(ticks).forecasts
    cold = ~records["warm"]
    assert cold.tolist() == [True] * 35 + [False] * 65
    assert (records["forecast"][cold] == ticks.price[cold]).all()
    assert np.isnan(records["p_up"][cold]).all()


def test_a_full_engine_refuses_new_symbols_until_one_has_expired():
    rows = [("A", 0), ("B", 0), ("C", 1), ("B", 10), ("C", 15), ("D", 15), ("B", 15), ("A", 16)]
    result = engine(max_symbols=2).process(Ticks.from_rows([(s, START + day * DAY, 1.0, 0.0) for s, day in rows]))
    assert result.refused.tolist() == [2, 5, 7]
    assert result.expired == ["A"]
    assert list(zip(result.ticks.symbols(), result.forecasts["seq"], strict=True))[2:] == [
        ("B", 2),
        ("C", 1),
        ("B", 3),
    ]


@given(st.lists(st.tuples(st.sampled_from("ABCDEF"), st.integers(-3, 9)), min_size=1, max_size=60), st.data())
def test_refusal_and_expiry_do_not_depend_on_batches_or_restores(steps, data):
    days = np.cumsum([step for _, step in steps]).tolist()
    ticks = Ticks.from_rows([(s, START + day * DAY, day % 5, 0.0) for (s, _), day in zip(steps, days, strict=True)])
    cuts, own, parts = sorted(data.draw(st.lists(st.integers(0, len(ticks))))), engine(max_symbols=3), []
    for first, last in pairwise([0, *cuts, len(ticks)]):
        parts.append(own.process(ticks[first:last]).forecasts)
        snapshots, own = [own.snapshot(symbol) for symbol in reversed(own.slots)], engine(max_symbols=3)
        for snapshot in snapshots:
            own.restore(snapshot)
    assert same(np.concatenate(parts), engine(max_symbols=3).process(ticks).forecasts)


def test_a_warm_started_symbol_that_expires_and_returns_does_not_depend_on_a_restart():
    yesterday = engine()
    yesterday.process(series([1, 2, 3], symbol="A"))
    ticks = Ticks.from_rows([(s, START + day * DAY, 1.0, 0.0) for s, day in (("A", 1), ("B", 20), ("A", 40))])
    unbroken, before, after = (Engine(yesterday.settings, 1, warm_start=yesterday.snapshots()) for _ in range(3))
    before.process(ticks[:2])
    after.restore(before.snapshot("B"))
    assert same(after.process(ticks[2:]).forecasts, unbroken.process(ticks).forecasts[2:])
