import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from stream_fts.errors import DataError, UsageError
from stream_fts.messages import Forecast
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from tests.sources.files.samples import play, save
from tests.support import COMMAND, engine, invoke, invoke_json, market, run, series, wait_for, write_csv

TICKS = market(6000)


@pytest.fixture
def file(tmp_path):
    return write_csv(TICKS, tmp_path / "ticks.csv")


@pytest.mark.parametrize(
    ("name", "load"), [("o.csv", pl.read_csv), ("o.jsonl", pl.read_ndjson), ("o.parquet", pl.read_parquet)]
)
def test_every_output_format_holds_the_engines_floats_exactly(file, name, load, monkeypatch):
    monkeypatch.setattr("stream_fts.backtest.run.BATCH_TICKS", 2500)
    invoke("backtest", file, "--output", name)
    written, records = load(name), engine().process(TICKS).forecasts
    assert written.columns == list(Forecast.model_fields)
    for column in ("seq", "forecast", "lower", "upper", "p_up", "p_down", "warm"):
        assert np.array_equal(written[column].cast(float).to_numpy(), records[column], equal_nan=True)
    assert play(name)[0] == [(*row[:3], 0) for row in play(file)[0]]


def test_it_prints_the_scores_on_stdout_and_all_else_on_stderr(file):
    done = run("backtest", "-", input=file.read_text())
    assert "6,000 forecasts for 3 symbols by fts" in done.stdout
    assert all(title in done.stdout for title in ("RMSE", "MAE", "MAPE", "last-price RMSE", "skill", "SIM-INDEX"))
    assert "stdin: CSV, utf-8" in done.stderr
    assert "forecasting" in done.stderr


def test_each_step_ahead_is_scored_and_tested_as_the_textbook_does_it(tmp_path):
    ticks = market(3000, symbols=1)
    (score,) = invoke_json("backtest", write_csv(ticks, tmp_path / "t.csv"), "--horizon", 3)["scores"]
    paths, price = Engine(Settings.of(), horizon=3).process(ticks).paths, ticks.price
    for step, figures in enumerate(score["horizon"], 1):
        errors, moves = price[step:] - paths[:-step, step - 1], price[step:] - price[:-step]
        gains, count = moves**2 - errors**2, len(moves)
        lags, centred = step - 1 + int(4 * (count / 100) ** (2 / 9)), gains - gains.mean()
        variance = centred @ centred + 2 * sum(
            (1 - k / (lags + 1)) * centred[k:] @ centred[:-k] for k in range(1, lags + 1)
        )
        called = (moves != 0) & (paths[:-step, step - 1] != price[:-step])
        assert figures["rmse"] == pytest.approx(np.sqrt((errors**2).mean()))
        assert figures["last_price_rmse"] == pytest.approx(np.sqrt((moves**2).mean()))
        assert figures["dm_statistic"] == pytest.approx(gains.sum() / np.sqrt(variance), rel=1e-3)
        assert figures["hit_rate"] == pytest.approx(((moves > 0) == (moves > errors))[called].mean())


def test_no_step_is_scored_across_a_break(tmp_path):
    ticks = series([1, 2, 3, 4, 50, 51, 52], [0, 1, 2, 3, 9000, 9001, 9002])
    (score,) = invoke_json("backtest", write_csv(ticks, tmp_path / "t.csv"), "--horizon", 2)["scores"]
    assert [(step["scored"], step["rmse"]) for step in score["horizon"]] == [(5, 1), (3, 2)]
    assert score["breaks"] == {"count": 1, "rmse": 46, "last_price_rmse": 46}


def test_compare_runs_every_model_and_finds_the_rivals_able(tmp_path):
    prices = 100 + np.random.default_rng(0).integers(0, 2, 4000)
    path = write_csv(series(prices), tmp_path / "t.csv")
    models = {row["model"]: row for row in invoke_json("backtest", path, "--compare")["scores"][0]["comparison"]}
    assert set(models) == {
        "fts",
        "tvfrg",
        "atvf",
        "frg",
        "hedge",
        "tree",
        "ar",
        "last-price",
        "snarimax",
        "holt-winters",
    }
    assert all(
        models[name]["skill"] > 0.05 and models[name]["p_value"] < 0.001
        for name in ("fts", "ar", "snarimax", "holt-winters")
    )
    assert (models["last-price"]["skill"], models["last-price"]["p_value"]) == (0, None)
    assert models["ar"]["rmse"] == invoke_json("backtest", path, "--model", "ar")["scores"][0]["rmse"]
    assert "better" in invoke("backtest", path, "--against", "ar", "--horizon", 2)


def test_on_a_random_walk_no_rival_is_better_than_the_last_price(tmp_path):
    path = write_csv(series(np.random.default_rng(0).normal(size=5000).cumsum()), tmp_path / "t.csv")
    comparison = invoke_json("backtest", path, "--compare")["scores"][0]["comparison"]
    assert max(row["dm_statistic"] or 0 for row in comparison) < 1.96


def test_a_saved_state_goes_on_as_one_run_would_and_keeps_absent_symbols(file, tmp_path):
    invoke("backtest", file, "--output", "whole.csv", "--order", 2)
    first, second = write_csv(TICKS[:2100], tmp_path / "1.csv"), write_csv(TICKS[2100:], tmp_path / "2.csv")
    invoke("backtest", first, "--save-state", "a.state", "--order", 2)
    invoke("backtest", second, "--load-state", "a.state", "--save-state", "b.state", "--symbol", "SIM-MINI")
    invoke("backtest", second, "--load-state", "b.state", "--symbol", "SIM-INDEX", "--output", "rest.csv")
    assert pl.read_csv("rest.csv").equals(pl.read_csv("whole.csv")[2100:].filter(symbol="SIM-INDEX"))
    with pytest.raises(UsageError, match="order is 3 but was 2"):
        invoke("backtest", second, "--load-state", "a.state", "--order", 3)


@pytest.mark.parametrize("flag", ["--output", "--report", "--save-state"])
def test_an_input_is_never_overwritten_under_any_name(file, flag):
    Path("link.csv").symlink_to(file)
    before = file.read_bytes()
    with pytest.raises(UsageError, match="is an input"):
        invoke("backtest", file, flag, "link.csv")
    assert file.read_bytes() == before


def test_a_run_that_fails_midway_leaves_the_old_output_and_nothing_else(file, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_fts.backtest.run.BATCH_TICKS", 1)
    save("old", "out.csv")
    with pytest.raises(DataError, match="max_symbols"):
        invoke("backtest", file, "--output", "out.csv", "--max-symbols", 2)
    assert Path("out.csv").read_text() == "old"
    assert {path.name for path in tmp_path.iterdir()} == {"ticks.csv", "out.csv"}


def open_files(process):
    for descriptor in Path(f"/proc/{process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):  # It may have been closed since.
            yield descriptor.readlink()


def test_a_run_that_is_terminated_leaves_no_file(tmp_path):
    with subprocess.Popen([*COMMAND, "backtest", "-", "--output", "out.csv"], stdin=subprocess.PIPE) as process:
        wait_for(lambda: any(path.parent == tmp_path for path in open_files(process)))
        process.send_signal(signal.SIGTERM)
        assert process.wait(20) == 143
    assert list(tmp_path.iterdir()) == []


def test_a_formula_stays_text_in_a_spreadsheet_and_reads_back_as_itself():
    symbols = ["=1+1", "+1", "-2", "@SUM(A1)", "[red]x", "TX"]
    save("symbol,ts,price\n" + "".join(f"{symbol},1700000000,1\n" for symbol in symbols), "in.csv")
    assert "[red]x" in invoke("backtest", "in.csv", "--output", "out.csv")
    assert pl.read_csv("out.csv")["symbol"].to_list() == ["'=1+1", "'+1", "'-2", "'@SUM(A1)", "[red]x", "TX"]
    assert [row[0] for row in play("out.csv")[0]] == symbols


def test_the_headline_covers_every_symbol_and_not_only_those_shown():
    random = np.random.default_rng(0)
    prices = {"BOUNCE": random.integers(5, 7, 900), "FLAT": [5] * 900, "WALK": 99 + random.normal(size=900).cumsum()}
    rows = (f"{name},{1_700_000_000 + t},{price}\n" for name, own in prices.items() for t, price in enumerate(own))
    arguments = "backtest", save("symbol,ts,price\n" + "".join(rows)), "--model", "frg", "--top", 1
    result = invoke_json(*arguments)
    bounce, flat, walk = (score["skill"] for score in result["scores"])
    assert result["overall"].pop("headline")["symbols"] == 2
    assert (flat, result["overall"]) == (
        None,
        {"scored": 2, "mean_skill": (bounce + walk) / 2, "better": 1, "worse": 1},
    )
    shown = invoke(*arguments)
    assert f"Mean skill {(bounce + walk) / 2:+.2%} and median {(bounce + walk) / 2:+.2%} over the 2 symbols" in shown
    assert "significantly better than the last price on 1, worse on 1" in shown
