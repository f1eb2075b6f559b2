"""Forecasts for seconds ahead."""

import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.ahead import scores_of
from stream_fts import Stream, read_ticks, run_backtest
from stream_fts.errors import UsageError
from stream_fts.times import SECOND
from tests.support import engine, invoke, market, same, series, wait_for, write_csv

AHEAD = (0.5, 5.0, 30.0)
TICKS = market(12_000)
TICKS.ts[8000:] += 4 * 3600 * SECOND
WHOLE = engine(ahead=AHEAD).process(TICKS)


@given(st.integers(1, len(TICKS) - 1), st.integers(0, 99), st.sampled_from([0, -100, 3, 10_000]))
def test_no_later_trade_changes_a_band(cut, seed, delay):
    random, later = np.random.default_rng(seed), np.arange(len(TICKS)) >= cut
    price = np.where(later, TICKS.price + random.integers(-50, 50, len(TICKS)), TICKS.price)
    other = engine(ahead=AHEAD).process(replace(TICKS, price=price, ts=TICKS.ts + later * delay * SECOND))
    assert same(other.bands[:cut], WHOLE.bands[:cut])
    assert not same(other.bands, WHOLE.bands)


@given(st.lists(st.integers(1, len(TICKS)), max_size=8))
def test_no_batch_restore_or_other_horizon_changes_a_band(cuts):
    own, parts = engine(ahead=[5]), []
    for first, last in pairwise([0, *sorted(cuts), len(TICKS)]):
        parts.append(own.process(TICKS[first:last]).bands)
        snapshots, own = own.snapshots(), engine(ahead=[5])
        for snapshot in snapshots:
            own.restore(snapshot)
    assert same(np.concatenate(parts), WHOLE.bands)


@pytest.mark.parametrize("seconds", [3600, 86_400])
def test_one_trade_stamped_ahead_is_not_remembered_as_an_opening(seconds):
    wrong = replace(TICKS, ts=TICKS.ts + (np.arange(len(TICKS)) == 3000) * seconds * SECOND)
    bands = (
        own.bands[5000:8000].view(np.float64).reshape(-1, 3) for own in (engine(ahead=AHEAD).process(wrong), WHOLE)
    )
    width, usual = (np.nanmean(own[:, 2] - own[:, 1]) for own in bands)
    assert width == pytest.approx(usual, rel=0.05)


def test_the_other_fields_are_as_without_it():
    assert same(WHOLE.forecasts, engine().process(TICKS).forecasts)


@given(
    st.lists(
        st.tuples(st.integers(-999, 9999) | st.just(0), st.floats(-1e15, 1e15) | st.just(1)), min_size=3, max_size=30
    )
)
def test_any_accepted_trades_give_finite_bands_around_their_centres(steps):
    gaps, prices = zip(*steps * 40, strict=True)
    bands = engine(ahead=[0.1, 3600]).process(series(prices, np.cumsum(gaps))).bands
    for centre, lower, upper in bands.view(np.float64).reshape(-1, 3).tolist():
        assert np.isfinite(centre)
        assert np.isnan(lower) or -np.inf < lower <= centre <= upper < np.inf


@pytest.mark.parametrize("coverage", [0.7, 0.9])
def test_bands_cover_as_they_should_and_the_sampled_scores_are_near_the_whole(coverage):
    result = run_backtest(write_csv(market(150_000, symbols=1), Path("t.csv")), ahead=[5, 30], coverage=coverage)
    for own in result.ahead.iter_rows(named=True):
        exact = scores_of(result.forecasts, own["seconds"])
        assert exact["coverage"] == pytest.approx(coverage, abs=0.025)
        assert own["coverage"] == pytest.approx(exact["coverage"], abs=0.015)
        assert own["rmse"] == pytest.approx(exact["rmse"], rel=0.05)


def test_on_real_days_the_band_beats_the_rule_of_thumb(market_data):
    days = [market_data / f"taifex/Daily_2024_12_{day}.zip" for day in (17, 18)]
    forecasts = run_backtest(days, symbol="TX202501", ahead="5,30").forecasts
    for scores in (scores_of(forecasts, seconds) for seconds in (5, 30)):
        assert (0.88 < scores["coverage"] < 0.92, scores["score"] < 1) == (True, True)


def test_the_outcome_is_the_last_trade_by_the_end_of_the_horizon_and_none_is_scored_across_a_break():
    own = engine(ahead=[5])
    own.process(series([100, 101] * 50, range(0, 1000, 10)))
    (before,) = own.ahead_scores("X")
    assert before.last_price_rmse == 0
    own.process(series([150, 150, 153, 159], [50_000, 50_100, 50_105, 50_106]))
    (after,) = own.ahead_scores("X")
    assert (after.scored - before.scored, after.last_price_rmse**2 * after.scored) == (2, pytest.approx(9))


def test_files_frames_a_stream_and_the_route_have_the_same_fields(start):
    file = write_csv(TICKS[:3000], Path("t.csv"))
    invoke("backtest", file, "--ahead", "30,0.5", "--output", "out.jsonl")
    rows = [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]
    assert list(rows[0])[-7:] == ["model", *(f"{a}_{b}s" for b in ("0.5", 30) for a in ("forecast", "lower", "upper"))]
    assert (rows[0]["forecast_30s"], rows[0]["lower_30s"]) == (rows[0]["price"], None)
    stream = Stream(ahead=[0.5, 30])
    messages = [stream.update(row)[0] for row in read_ticks(file).iter_rows(named=True)]
    assert [own.model_dump() for own in messages] == run_backtest(file, ahead=[0.5, 30]).forecasts.to_dicts()
    assert (stream.latest(messages[-1].symbol), messages[-1].upper_30s) == (messages[-1], rows[-1]["upper_30s"])

    service = start("serve", "--replay", file, "--ahead", "0.5,30", "--speed", "max", "--keep-open").ready().reach(3000)
    wait_for(lambda: json.loads(service.get("/api/overview")[1])["condition"] == "replay ended")
    assert rows[-1] in json.loads(service.get("/latest")[1])["forecasts"]
    assert 'stream_fts_ahead_coverage{seconds="0.5",symbol="SIM-INDEX"} 0.' in service.get("/metrics")[1]
    service.stop()


@pytest.mark.parametrize("bad", [0.05, 3601, "5,x", [1, 2, 3, 4, 5], float("nan"), True])
def test_a_bad_horizon_is_refused(bad):
    with pytest.raises(UsageError, match=r"up to 4 horizons of 0\.1 to 3,600 seconds"):
        Stream(ahead=bad)
