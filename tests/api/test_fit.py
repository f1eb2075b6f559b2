from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.fitting import coverage, series
from stream_fts import fit_series, read_ticks
from stream_fts.errors import DataError, UsageError
from stream_fts.models.settings import MODELS
from stream_fts.papers import ENROLLMENTS, KMEANS_TABLE_3, TINH_DIEU_TABLE_2
from tests.support import PHONE, invoke, invoke_json, market, write_csv

WALK = 100 + np.random.default_rng(0).normal(size=300).cumsum()
RAIN = [0.0, 0.0, 3.5, -1.0, 0.0, 120.0, 0.0, 7.0, 7.0, 0.0, 999.0, 2.0] * 3
SMALL_SWARM = {"particles": 4, "moves": 3, "runs": 2}


def test_the_papers_intervals_give_their_groups_and_in_sample_errors():
    fit = fit_series(ENROLLMENTS, bounds=TINH_DIEU_TABLE_2, test=0)
    assert fit.scores.select("of", pl.col("mse").round()).rows() == [("in_sample", 140109)]
    assert fit.intervals.row(0) == ("A1", 13030, 13588, 13309)
    assert fit.groups[:3] == ["A1 -> A1, A2", "A2 -> A3", "A3 -> A4"]
    assert "no test" in fit.verdict
    chen = fit_series(ENROLLMENTS, model="frg", bounds=range(13_000, 20_001, 1000), test=0)
    assert (chen.groups[3], round(chen.scores["mse"][0])) == ("A4 -> A3, A4, A6", 407521)
    assert round(fit_series(ENROLLMENTS, model="frg", bounds=KMEANS_TABLE_3, test=0).scores["mse"][0]) == 26119


def test_the_papers_swarm_reaches_its_printed_error():
    fit = fit_series(ENROLLMENTS, order=3, test=0, objective="in-sample")
    assert [fit.settings[name] for name in ("particles", "moves", "runs")] == [30, 150, 30]
    assert fit.scores["mse"][0] <= 600.32


def test_the_swarm_cuts_the_error_of_its_objective():
    def errors(**options):
        bounds = fit_series(WALK, test=0, runs=3, order=2, partitioner="grid", **options).intervals
        fit = fit_series(WALK, test=0, order=2, bounds=[bounds["lower"][0], *bounds["upper"]]).forecasts
        return fit.select((pl.col("forecast", "in_sample") - pl.col("actual")).pow(2).mean()).row(0)

    causal, in_sample = errors(), errors(objective="in-sample")
    assert (causal[0] < in_sample[0], in_sample[1] < causal[1]) == (True, True)


@settings(max_examples=10)
@given(
    st.lists(st.sampled_from(MODELS), min_size=2, max_size=3, unique=True), st.integers(0, 19), st.booleans(), st.data()
)
def test_no_held_out_value_reaches_an_interval_a_choice_or_an_earlier_forecast(models, place, on_changes, data):
    changed, options = WALK[:90].copy(), {"order": [1, 2], "intervals": [5, 7], "test": 20, "pso": True} | SMALL_SWARM
    changed[70 + place :] = data.draw(st.floats(-1e6, 1e6))
    options |= {"model": [*models, "hedge"], "on": "changes" if on_changes else None}
    first, second = (fit_series(values, **options) for values in (WALK[:90], changed))
    assert (first.settings, first.groups) == (second.settings, second.groups)
    assert first.intervals.equals(second.intervals)
    assert first.candidates.equals(second.candidates)
    assert first.forecasts.drop("actual")[: 71 + place].equals(second.forecasts.drop("actual")[: 71 + place])


@pytest.mark.parametrize("model", MODELS)
def test_no_forecast_reads_its_value_and_the_next_is_the_one_that_a_test_would_score(model):
    options = {"model": model} | (SMALL_SWARM if model in ("tvfrg", "atvf") else {})
    whole = fit_series(WALK[:120], test=20, **options).forecasts
    assert whole["is_test"].to_list() == [False] * 100 + [True] * 20
    assert (whole["in_sample"][100:].count(), whole["forecast"][50:].count()) == (0, 70)
    assert fit_series(WALK[:100], test=0, **options).forecast(1)["forecast"][0] == whole["forecast"][100]
    changed = fit_series(np.r_[WALK[:75], WALK[75:120] + 50], test=20, **options).forecasts
    assert changed["forecast"][:76].equals(whole["forecast"][:76])


def test_it_chooses_the_order_that_a_cycle_needs_and_says_when_nothing_beats_the_last_value():
    noise = np.random.default_rng(0).normal(0, 0.2, 200)
    cycle = fit_series(np.tile([10, 20, 30, 20], 50) + noise, model=["frg", "last-price"], order=[1, 2], intervals=3)
    assert (cycle.settings["model"], cycle.settings["order"], len(cycle.candidates)) == ("frg", 2, 3)
    assert cycle.verdict.startswith("It beats the last value.")
    ahead = cycle.forecast(4)
    assert ahead["forecast"].round().to_list() == [10, 20, 30, 20]
    assert (ahead["upper"] - ahead["lower"]).max() < 1.5
    walk = fit_series(WALK, model=["frg", "tree", "ar"])
    assert walk.verdict.startswith("It does not beat the last value")
    assert walk.scores["rmse"][-1] == pytest.approx(np.sqrt((np.diff(WALK)[-60:] ** 2).mean()))


def test_every_kind_of_input_gives_the_same_series_though_it_is_no_price():
    days = [date(2020, 1, 1) + timedelta(n) for n in range(len(RAIN))]
    Path("bare.txt").write_text("\n".join(map(str, RAIN)))
    Path("named.csv").write_text("rain in mm\r\n" + "".join(f"{value}\r\n" for value in RAIN), "utf-16")
    Path("years.csv").write_text("Year;Rain\n" + "".join(f"{1971 + n};{value}\n" for n, value in enumerate(RAIN)))
    frame, indexed = pl.DataFrame({"date": days, "rain": RAIN}), pd.Series(RAIN, pd.DatetimeIndex(days))
    frame.write_csv("dated.csv")
    files = "bare.txt", Path("named.csv"), "years.csv", "dated.csv"
    for values in (
        RAIN,
        np.array(RAIN),
        iter(RAIN),
        pl.Series(RAIN),
        pd.Series(RAIN),
        indexed,
        frame,
        frame[:, 1:],
        *files,
    ):
        fit = fit_series(values, model="last-price")
        assert (fit.forecasts["actual"].to_list(), fit.forecasts["forecast"].to_list()) == (RAIN, [None, *RAIN[:-1]])
        assert fit.scores["mape"][0] is None


def test_bars_are_the_closes_of_one_symbol():
    file = write_csv(ticks := market(9000), Path("t.csv"))
    with pytest.raises(UsageError, match=r"3 symbols.*SIM-INDEX"):
        fit_series(file)
    own = ticks[ticks.codes == 1]
    closes = dict(zip((own.ts // 10**7).tolist(), own.price.tolist(), strict=True))
    fit = fit_series(file, model="frg", symbol="SIM-MINI", bars="10s")
    assert fit.forecasts["actual"].to_list() == list(closes.values())


@pytest.mark.parametrize(
    ("values", "options", "error", "words"),
    [
        ([], {}, DataError, "too few values"),
        (WALK[:9], {"order": 8}, DataError, "takes 11 to train on"),
        (WALK, {"test": 300}, DataError, "300 are held out"),
        ([5] * 40 + [6] * 10, {}, DataError, "constant"),
        ([1, 2, None, 4, np.inf], {}, DataError, "2 gaps, first at value 3"),
        (WALK, {"bounds": [1, 3, 2]}, UsageError, "2 follows 3"),
        (WALK, {"bounds": [1, 2, 3], "intervals": 7}, UsageError, "in place of"),
        (WALK, {"order": [1, 11]}, UsageError, "order"),
        (WALK, {"model": "ar", "intervals": 7}, UsageError, "no setting"),
        (WALK, {"setting": {"alpha": 3}}, UsageError, "a model from a file"),
        (pl.DataFrame({"x": WALK}), {"price_scale": 100}, UsageError, "is for a table with times"),
        (WALK, {"bars": "5m"}, UsageError, "needs times"),
        (WALK, {"partcles": 5}, UsageError, "particles"),
        ([[1, 2], [3, 4]], {}, UsageError, "one column"),
    ],
)
def test_what_cannot_be_fitted_is_named(values, options, error, words):
    with pytest.raises(error, match=words):
        fit_series(values, **options)


def test_gaps_in_a_file_and_idle_options_are_told():
    Path("bare.txt").write_text("x\n1\n2\n\n4\n")
    with pytest.raises(DataError, match=r"bare\.txt, line 4"):
        fit_series("bare.txt")
    Path("t.csv").write_text("year,value\n" + "".join(f"{1980 + n},{n % 5 or ''}\n" for n in range(1, 30)))
    for values, options, words in (
        ("t.csv", {}, "has gaps"),
        (WALK, {"runs": 3}, "runs.* no effect"),
        (WALK, {"bounds": [0, 50, 100]}, "outside"),
    ):
        with pytest.warns(UserWarning, match=words):
            fit_series(values, model="frg", **options)


def test_the_command_prints_what_the_function_gives_and_its_page_draws_it(visit):
    Path("walk.txt").write_text("\n".join(map(str, WALK)))
    arguments = "fit", "walk.txt", "--order", "1,2", "--intervals", "7,14", "--test", 45, "--horizon", 5, "--runs", 2
    fit, shown = fit_series(WALK, order=[1, 2], intervals=[7, 14], test=45, runs=2), invoke_json(*arguments)
    assert (shown["settings"], shown["forecast"]) == (fit.settings, fit.forecast(5).to_dicts())
    text = invoke(*arguments, "--report", "fit.html")
    assert (text.startswith(fit.verdict), "in-sample" in text, fit.groups[-1][:20] in text) == (True, True, True)
    page = visit(Path("fit.html"), **PHONE)
    assert fit.verdict.startswith(page.inner_text("h2"))
    lines = [page.evaluate(f"document.getElementById('{name}').data.length") for name in ("series", "sets", "swarm")]
    assert lines == [3, len(fit.intervals), 2]
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]


def test_the_trees_year_of_the_taiex(market_data):
    closes = read_ticks(market_data / "twse/taiex_daily_1995_2015.csv")
    year = closes.filter(pl.col("ts").dt.convert_time_zone("Asia/Taipei").dt.year() == 2004)
    fit = fit_series(year, model="tree", bounds=range(5300, 7125, 228), test=45)
    assert fit.scores["rmse"].round(2).to_list()[1:] == [54.87, 54.93]
    assert "A4 -> down 6, flat 14, up 4" in fit.groups


@pytest.mark.parametrize("model", ["tvfrg", "tree"])
def test_the_bands_cover_real_closes_and_bars(market_data, model):
    for values in series(market_data).values():
        assert coverage(values, model=model, pso=False)[[0, 4]] == pytest.approx([0.9, 0.9], abs=0.04)


def test_a_band_from_few_errors_never_narrows_with_the_step():
    bands = fit_series(WALK[:22], model="frg").forecast(30)
    assert ((bands["upper"] - bands["lower"]).diff()[2:] > 0).all()


def test_values_whose_times_cannot_be_read_are_fitted_in_the_order_of_their_rows():
    table = pl.DataFrame({"Year": range(1700, 1760), "Spots": WALK[:60], "Note": 1})
    table.write_csv("sun.csv")
    with pytest.raises(DataError, match="say time_column='none'"):
        fit_series("sun.csv", price_column="Spots")
    for source in ("sun.csv", table):
        fit = fit_series(source, model="frg", time_column="none", price_column="Spots")
        assert fit.forecasts["actual"].to_list() == list(WALK[:60])


def test_a_month_that_began_with_summer_time_is_read():
    months = [f"{year}-{month:02}" for year in range(1949, 1953) for month in range(1, 13)]
    pl.DataFrame({"Month": months, "Passengers": WALK[:48]}).write_csv("air.csv")
    assert fit_series("air.csv", model="frg").forecasts["ts"].dt.to_string("%Y-%m").to_list() == months


def test_a_model_that_never_got_warm_is_warned_of():
    with pytest.warns(UserWarning, match="ar only ever repeated the last value"):
        fit_series(WALK[:22], model="ar")
