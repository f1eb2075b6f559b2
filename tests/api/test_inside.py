"""Looking inside a model from Python, and a user's own model beside ours."""

from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest
from river import base, linear_model, optim, preprocessing, time_series

from benchmarks.features import planted
from stream_fts import Stream, models, read_ticks, run_backtest
from stream_fts.errors import UsageError
from stream_fts.models.settings import MODELS
from tests.support import invoke_json, market, write_csv

ONE = market(4000, symbols=1)
ONE = replace(ONE, features={"z": planted(ONE)})


@pytest.mark.parametrize(
    "options", [{"feature": "z"}, *({"model": name} for name in MODELS), {"model": "frg", "on": "levels"}]
)
def test_at_any_tick_the_contributions_add_up_to_the_forecast_made_then(options):
    result = run_backtest(write_csv(ONE, Path("t.csv")), **options)
    for at in (1, 20, 40, 2345, None):
        inside, row = result.explain("SIM-INDEX", at), result.forecasts.row((at or 0) - 1, named=True)
        assert (inside.seq, inside.forecast) == (row["seq"], row["forecast"])
        assert inside.contributions["value"].sum() == pytest.approx(row["forecast"], abs=1e-8)


def test_the_command_and_the_result_stop_at_a_seq_or_a_time():
    result = run_backtest(file := write_csv(market(6000), Path("t.csv")))
    row = result.forecasts.filter(symbol="SIM-MINI", seq=700).row(0, named=True)
    for at in (700, row["ts"].isoformat()):
        (explained,) = invoke_json("explain", file, "--symbol", "SIM-MINI", "--at", at)
        assert explained["forecast"] == result.explain("SIM-MINI", at).forecast == row["forecast"]
    assert [own["seq"] for own in invoke_json("explain", file, "--at", 50, "--top", 9)] == [50] * 3
    for symbol, at in (("NOPE", None), ("SIM-MINI", 10**6), ("SIM-MINI", 0), ("SIM-MINI", "2001-01-01")):
        with pytest.raises(UsageError):
            result.explain(symbol, at)


def test_a_model_a_stream_and_a_backtest_give_the_same_frames_and_a_plot():
    frame = read_ticks(write_csv(ONE, Path("t.csv")), feature="z")
    model, stream = models.FTS(features=["z"]), Stream(feature="z")
    for row in frame.iter_rows(named=True):
        model.learn_one(row["price"], row)
        stream.update(row)
    first, *others = model.explain(), stream.explain("SIM-INDEX"), run_backtest(frame, feature="z").explain()
    assert all(first.sets.equals(other.sets) and first.rules.equals(other.rules) for other in others)
    assert set(first.sets["factor"]) == set(first.rules["factor"]) == {"price", "z"}
    assert [trace.x[1] for trace in first.plot().data] == first.sets["peak"].to_list()
    assert "comes from the feature z" in repr(first)
    assert models.FTS().explain().sets.is_empty()


@pytest.mark.parametrize("name", models.__all__)
def test_every_class_takes_a_coverage(name):
    widths = []
    for coverage in (0.6, 0.95):
        model = getattr(models, name)(coverage=coverage).clone()
        model.forecast_many(ONE.price)
        widths.append(model.outlook().upper - model.outlook().lower)
    assert widths[0] < widths[1]


def test_a_regressor_and_a_forecaster_that_opts_in_get_the_feature_and_their_forecasts_are_columns():
    def regression():
        return preprocessing.StandardScaler() | linear_model.LinearRegression(optim.SGD(0.002), intercept_lr=0)

    def run(**options):
        rivals = {"linear": regression(), "arimax": time_series.SNARIMAX(2, 1, 0, regressor=regression())}
        return run_backtest(write_csv(ONE, Path("t.csv")), against=rivals, **options)

    results = run(), run(feature="z"), run(feature="z", exogenous=True)
    plain, featured, opted = (dict(result.scores["model", "skill"].rows()) for result in results)
    assert 0 < plain["linear"] < featured["linear"] - 0.04 < 0.3
    assert plain["arimax"] == featured["arimax"] < opted["arimax"] - 0.03 < 0.3
    frame = results[1].forecasts
    errors = frame.select((pl.col("price") - pl.col("forecast_linear").shift()).pow(2).mean().sqrt()).item()
    assert (frame.height, errors) == (len(ONE), pytest.approx(results[1].scores["rmse"][1]))


def test_a_regressor_is_taught_each_change_with_the_inputs_that_it_was_asked_with():
    calls = []

    class Spy(base.Regressor):
        def learn_one(self, x, y):
            calls.append((x, y))

        def predict_one(self, x):
            calls.append((x, None))
            return 0.25

    frame = pl.DataFrame(
        {"ts": [1_736_125_200, 1_736_125_203], "price": [100, 102], "volume": 4, "bid": 99, "ask": 103}
    )
    assert run_backtest(frame, against=Spy()).forecasts["forecast_Spy"].to_list() == [100.25, 102.25]
    (asked, _), (taught, change), (then, _) = calls
    assert (taught, change, asked["change_1"], asked["to_bid"], asked["volume"]) == (asked, 2, 0, -1, 4)
    assert (then["change_1"], then["gap"], then["to_ask"]) == (2, 3, 1)
