"""Sweeps with multiprocessing and joblib: results that pickle, forks that do not hang, and errors in Python's words."""

import pickle
import subprocess
import sys
from pathlib import Path

import cloudpickle
import pytest

from stream_fts import Stream, fit_series, read_ticks, run_backtest, simulate_ticks, subscribe
from stream_fts.errors import DataError, UsageError
from tests.support import run


@pytest.mark.parametrize("module", [pickle, cloudpickle])
def test_a_backtest_pickles_small_and_whole(module):
    result = run_backtest(simulate_ticks(3000), marks=True, ahead=[30], horizon=2, against="ar", feature="volume")
    result.report("before.html")
    assert result.trades.height == 3000
    data = module.dumps(result)
    assert len(data) < 4_000_000
    copy = pickle.loads(data)
    for name in ("forecasts", "marks", "trades", "scores", "features", "periods", "ahead"):
        assert getattr(copy, name).equals(getattr(result, name))
    assert (repr(copy), repr(copy.explain()), repr(copy.explain(at=50))) == tuple(
        map(repr, (result, result.explain(), result.explain(at=50)))
    )
    copy.report("after.html")
    assert Path("after.html").read_bytes() == Path("before.html").read_bytes()


def test_a_fit_pickles():
    fit = fit_series([10, 20, 30, 20] * 10, model="frg", bounds=[5, 15, 25, 35])
    assert pickle.loads(pickle.dumps(fit)).forecast(3).equals(fit.forecast(3))


SWEEP = """
import multiprocessing
from stream_fts import Stream, run_backtest

def work(order):
    try:
        return run_backtest("ticks.csv", order=order)
    except ValueError as error:
        return error

def go_on(start):
    ticks = [{"symbol": "X", "ts": 1e9 + i, "price": 100 + i * i % 7} for i in range(start, start + 1500)]
    return [stream.update(tick)[0].forecast for tick in ticks]

if __name__ == "__main__":
    fork = multiprocessing.get_context("fork")
    with fork.Pool(1) as pool:
        result = pool.apply(work, [2])
    assert result.forecasts.equals(work(2).forecasts)
    with fork.Pool(1) as pool:
        print(pool.apply(work, [2]))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(work, [2]).forecasts.equals(result.forecasts)
    stream = Stream(repartition_every=500)
    go_on(0)
    with fork.Pool(1) as pool:
        assert pool.apply(go_on, [1500]) == go_on(1500)
"""


def test_a_forked_worker_works_or_says_to_use_spawn():
    simulate_ticks(1500).write_csv("ticks.csv")
    Path("sweep.py").write_text(SWEEP)
    done = subprocess.run([sys.executable, "sweep.py"], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert 'get_context("spawn")' in done.stdout


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: read_ticks("odd.csv"), "name it with price_column,"),
        (lambda: read_ticks("days.csv"), "say date_order='dmy' or date_order='mdy'"),
        (lambda: run_backtest(simulate_ticks(500), max_symbols=2), "raise max_symbols"),
        (lambda: run_backtest(simulate_ticks(500), output="x.txt"), "^output ends in"),
        (lambda: fit_series([1, 2, 3], bars="5m"), "^bars needs"),
        (lambda: subscribe("nowhere"), "^kafka is HOST:PORT"),
        (lambda: Stream(marks=True, family=","), "^family is"),
        (lambda: list(map(Stream(max_symbols=1).update, simulate_ticks(50).to_dicts())), "raise max_symbols"),
    ],
)
def test_in_python_an_error_names_the_keyword(call, words):
    Path("odd.csv").write_text("time,a,b\n2025-01-06 09:00,1,2\n")
    Path("days.csv").write_text("date,close\n01/02/2025,1\n")
    with pytest.raises((UsageError, DataError), match=words):
        call()


def test_the_command_line_still_names_the_flag():
    Path("odd.csv").write_text("time,a,b\n2025-01-06 09:00,1,2\n")
    assert "name it with --price-column," in run("backtest", "odd.csv", status=1).stderr
