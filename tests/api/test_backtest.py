"""The library gives the command line's values, from files and from frames."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from river import preprocessing, time_series

from stream_fts import read_ticks, run_backtest
from stream_fts.errors import DataError, UsageError
from stream_fts.models import FTS
from tests.marks.markets import related, with_quotes
from tests.support import invoke_json, market, write_csv


def as_pandas(frame):
    table = pd.DataFrame({name: frame[name].to_numpy() for name in frame.columns})
    return table.assign(ts=table["ts"].dt.tz_localize("UTC").dt.tz_convert("Asia/Taipei"))


FORMS = {
    "path": lambda path: path,
    "polars": read_ticks,
    "lazy, by symbol": lambda path: read_ticks(path).sort("symbol", maintain_order=True).lazy(),
    "pandas": lambda path: as_pandas(read_ticks(path)),
    "pandas, indexed": lambda path: as_pandas(read_ticks(path)).rename(columns={"price": "Close"}).set_index("ts"),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_values_are_the_command_lines(form, capfd):
    ticks = with_quotes(related(seconds=900), "TX202503", "TX202502")
    ticks.ts[:] += np.arange(len(ticks))  # With no two at one time, any order of the rows means the same market.
    path = write_csv(ticks, Path("t.csv"))
    told = invoke_json("backtest", path, "--output", "f.parquet", "--marks-output", "m.parquet", "--coverage", 0.8)
    capfd.readouterr()
    result = run_backtest(FORMS[form](path), marks=True, coverage=0.8)
    assert_frame_equal(result.forecasts, pl.read_parquet("f.parquet"), check_exact=True)
    assert_frame_equal(result.marks, pl.read_parquet("m.parquet"), check_exact=True)
    scores = [(row["symbol"], row["skill"], row["marks"]["rmse"]) for row in told["scores"]]
    assert result.scores.select("symbol", "skill", "mark_rmse").rows() == scores
    assert capfd.readouterr() == ("", "")


def test_a_real_day_through_a_frame(market_data):
    path = market_data / "taifex/Daily_2024_11_06.zip"
    ours, theirs = (run_backtest(data, symbol=["TX2*", "TE2*"], marks=True) for data in (read_ticks(path), path))
    assert_frame_equal(ours.forecasts, theirs.forecasts, check_exact=True)
    assert_frame_equal(ours.marks, theirs.marks, check_exact=True)


def test_a_series_with_a_naive_index_is_in_taipei_time():
    prices = pd.Series([1.5, np.nan, 2.5], pd.date_range("2025-01-06 09:00", periods=3, freq="min"))
    ticks = read_ticks(prices, name="X")
    assert ticks.select("symbol", pl.col("ts").dt.hour(), "price").rows() == [("X", 1, 1.5), ("X", 1, 2.5)]


def test_a_saved_state_goes_on_where_it_ended():
    ticks = read_ticks(write_csv(market(4000), Path("t.csv")))
    first = run_backtest(ticks[:2500], save_state="s", model="ar")
    both = pl.concat([first.forecasts, run_backtest(ticks[2500:], load_state="s").forecasts])
    assert_frame_equal(both, run_backtest(ticks, model="ar").forecasts, check_exact=True)
    with pytest.warns(UserWarning, match="learned twice") as warned:
        run_backtest(ticks, load_state="s")
    assert warned[0].filename == __file__


class Drift(time_series.base.Forecaster):
    def __init__(self, step=0.0):
        self.step = step

    def learn_one(self, y, x=None):
        self.last = y

    def forecast(self, horizon, xs=None):
        return [self.last + self.step * (ahead + 1) for ahead in range(horizon)]


def test_ones_own_forecasters_are_scored_on_the_same_ticks():
    ticks = market(3000, symbols=2)
    mine = Drift(0.25)
    result = run_backtest(write_csv(ticks, Path("t.csv")), against=[mine, Drift(), FTS(), "ar"], horizon=2)
    scores = result.scores.filter(symbol="SIM-INDEX", step=1)
    rmse = dict(scores["model", "rmse"].rows())
    moves = np.diff(ticks.price[ticks.codes == 0])
    assert list(rmse) == ["fts", "Drift", "Drift 2", "FTS", "ar"]
    assert rmse["Drift"] == pytest.approx(np.sqrt(np.mean((moves - 0.25) ** 2)))
    assert (rmse["Drift 2"], rmse["FTS"]) == (scores["last_price_rmse"][0], rmse["fts"])
    assert not hasattr(mine, "last")


def test_the_summary_keeps_symbols_as_text():
    result = run_backtest(pl.DataFrame({"ts": range(1_700_000_000, 1_700_000_050), "price": range(50)}), name="<b>")
    assert "<td>&lt;b&gt;</td>" in result._repr_html_()
    assert repr(result).startswith("50 forecasts for 1 symbol\nfts: No symbol whose price moved has 100 scored ticks")
    assert result.marks.columns == ["symbol", "seq", "ts", "price", "mark", "lower", "upper"]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"modle": "ar"}, UsageError, "did you mean 'model'"),
        ({"horizon": 0}, UsageError, "horizon is a whole number from 1 to 50"),
        ({"model": Drift()}, UsageError, "against="),
        ({"against": Drift}, UsageError, "instances of river's Forecaster"),
        ({"against": Drift("x")}, UsageError, "Drift never gave a forecast: TypeError"),
        ({"against": Drift(np.nan)}, UsageError, "Drift failed at tick 1 of SIM"),
        ({"load_state": "none"}, DataError, "none: No such file"),
        ({"data": 7}, UsageError, "expected paths"),
        ({"data": pl.DataFrame({"a": ["x"], "b": ["y"], "c": ["z"]})}, DataError, "the frame: cannot tell"),
    ],
)
def test_what_cannot_work_raises_one_of_our_errors(options, error, words):
    with pytest.raises(error, match=words):
        run_backtest(**{"data": write_csv(market(200), Path("t.csv"))} | options)


def test_the_outlook_is_the_backtests_row():
    ticks, model = market(300, symbols=1), FTS()
    rows = run_backtest(write_csv(ticks, Path("t.csv"))).forecasts.select(model.outlook()._fields).rows()
    for row, price, volume, ts in zip(rows, ticks.price, ticks.volume, ticks.ts, strict=True):
        model.learn_one(price, {"volume": volume, "ts": ts})
        assert model.outlook() == row


def test_a_scaled_volume_does_not_raise():
    prices, volumes = market(300, symbols=1).price, np.random.default_rng(0).normal(size=300)
    model = FTS()
    for price, volume in zip(prices, volumes, strict=True):
        model.learn_one(price, {"volume": volume})
    assert model.forecast(1)[0] == FTS().forecast_many(prices, volume=volumes)[-1]


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, stream_fts; print({'numpy', 'polars', 'pandas', 'river'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_frame_in_our_own_types_loses_its_false_zeros_too():
    ticks = read_ticks(write_csv(market(40, symbols=1), Path("t.csv")))
    halted = ticks.with_columns(pl.when(pl.int_range(40) != 20).then(pl.col("price", "volume")).otherwise(0.0))
    assert_frame_equal(read_ticks(halted), pl.concat([ticks[:20], ticks[21:]]))


def test_an_index_of_symbols_and_times_may_repeat_a_column():
    ticks = read_ticks(write_csv(market(40), Path("t.csv")))
    assert_frame_equal(read_ticks(as_pandas(ticks).set_index("symbol", drop=False).set_index("ts", append=True)), ticks)


def test_a_pipeline_that_ends_in_a_forecaster_and_a_name_that_a_horizon_has():
    rival = preprocessing.StandardScaler() | time_series.SNARIMAX(1, 1, 0)
    forecasts = run_backtest(
        write_csv(market(200, symbols=1), Path("t.csv")), ahead=[5], against={"5s": rival}
    ).forecasts
    assert 0 < (forecasts["forecast_5s_rival"] - forecasts["price"]).abs().median() < forecasts["price"].std()
