"""A model in one file gets the whole runtime, and its faults get plain words."""

import json
import math
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from stream_fts import Stream, fit_series, run_backtest, simulate_ticks
from stream_fts.errors import UsageError
from stream_fts.state.snapshot import unpack
from stream_fts.state.statefile import decode
from tests.support import ROOT, invoke, invoke_json, run

EWMA = ROOT / "examples/ewma.py"
TICKS = simulate_ticks(3000)
EVERYTHING = """
import math
import numpy as np

SETTINGS = {"place": 0, "scale": 1.0, "on": True}
STATE = {"samples": int, "sum_xx": float, "sum_mm": float, "seen": (float, 8)}

def pick(values, place):
    return values[place]

def update(state, settings, trade):
    state.samples += 1
    state.seen[:] = np.array(trade)

def predict(state, settings):
    return pick(state.seen, settings.place) * math.fabs(settings.scale) if settings.on else 0.0
"""


def write(text, name="mine.py"):
    Path(name).write_text(text)
    return name


def test_it_forecasts_what_its_two_functions_say_and_beats_the_last_price():
    prices = 100.0 + np.random.default_rng(0).integers(0, 2, 500)
    frame = pl.DataFrame({"ts": 1_736_125_200 + np.arange(500), "price": prices})
    result = run_backtest(frame, model=EWMA, setting={"alpha": 0.5})
    mean, expected = 0.0, []
    for price, change in zip(prices, np.diff(prices, prepend=prices[0]), strict=True):
        mean += 0.5 * (change - mean)
        expected.append(price - mean)
    assert result.forecasts["forecast"][100:].to_numpy() == pytest.approx(expected[100:], abs=1e-12)
    assert (result.forecasts["model"][0], result.scores["skill"][0] > 0.15) == ("ewma", True)
    assert result.explain().contributions["value"].sum() == result.forecasts["forecast"][-1]
    assert fit_series(prices, model=str(EWMA), setting={"alpha": 0.5}).forecast()["forecast"][0] == pytest.approx(
        expected[-1]
    )


def test_a_stream_that_is_saved_and_resumed_equals_the_backtest_with_marks_and_horizons():
    options = {"model": str(EWMA), "marks": True, "ahead": [30]}
    result = run_backtest(TICKS, setting={"alpha": 0.2}, horizon=3, report="report.html", **options)
    stream, messages = Stream(setting=["alpha=0.2"], **options), []
    for number, tick in enumerate(TICKS.to_dicts()):
        if number == 1500:
            stream.save("state")
            stream = Stream(load_state="state", **options)
        messages += stream.update(tick)
    assert [own.forecast_30s for own in messages if hasattr(own, "warm")] == result.forecasts["forecast_30s"].to_list()
    assert [own.mark for own in messages if not hasattr(own, "warm")] == result.marks["mark"].to_list() != []


def test_it_sees_the_whole_trade_and_owns_its_names():
    frame = pl.DataFrame({"ts": 1_736_125_200 + 2 * np.arange(99), "price": 100.0 + np.arange(99) % 2, "volume": 3})
    frame = frame.with_columns(bid=99.0, ask=102.0, bid_size=5.0, ask_size=7.0)
    for place, seen in enumerate([-1, 100, 3, 2, 99, 102, 5, 7]):
        result = run_backtest(frame, model=write(EVERYTHING), setting={"place": place}, save_state="state")
        assert result.forecasts["forecast"][-1] == 100 + seen
    stored = unpack(next(iter(decode(Path("state").read_bytes()).snapshots))).parts["state"]["model"]
    assert (stored["rules"].dtype.names, stored["rules"]["samples"]) == (("samples", "sum_xx", "sum_mm", "seen"), 99)


def test_a_prediction_that_is_not_finite_gives_the_last_price_and_one_warning():
    with pytest.warns(UserWarning, match="mine predicted a change that is not finite") as caught:
        result = run_backtest(TICKS, model=write(EVERYTHING), setting={"place": 4})
    assert (len(caught), result.forecasts["forecast"].to_list()) == (1, TICKS["price"].to_list())
    assert result.forecasts["upper"].drop_nulls().is_finite().all()


def test_an_index_out_of_range_is_an_error():
    with pytest.raises(UsageError, match=r"mine\.py: IndexError"):
        run_backtest(TICKS, model=write(EVERYTHING), setting={"place": 8})


def test_an_edit_is_seen_and_a_state_of_other_code_is_refused_and_never_imports():
    TICKS.write_csv("ticks.csv")
    source = EWMA.read_text() + '\nopen("was-run", "w").close()\n'
    first = run("backtest", "ticks.csv", "--model", write(source), "--save-state", "state", "--json").stdout
    write(source.replace("-state.mean", "+state.mean"))
    edited = run("backtest", "ticks.csv", "--model", "mine.py", "--json").stdout
    assert json.loads(first)["overall"]["mean_skill"] > 0 > json.loads(edited)["overall"]["mean_skill"]
    refusal = run("backtest", "ticks.csv", "--model", "mine.py", "--load-state", "state", status=2).stderr
    assert re.search(r"the code of mine\.py is not what it was.*give mine\.py as it was, or start without", refusal)
    Path("was-run").unlink()
    assert "--model mine.py" in run("backtest", "ticks.csv", "--load-state", "state", status=2).stderr
    assert "Its mean is" in run("explain", "state").stdout
    assert not Path("was-run").exists()
    Path("mine.py").write_bytes(source.replace("\n", "\r\n").encode())
    assert invoke_json("backtest", "ticks.csv", "--model", "mine.py", "--load-state", "state")["forecasts"] == 3000


def test_its_backtest_opens_in_a_process_that_has_not_seen_the_file():
    result = run_backtest(TICKS, model=EWMA)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).explain())"
    shown = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(result), capture_output=True, check=True)
    assert shown.stdout.decode().strip() == str(result.explain())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("return -state.mean", "return -state.maen", "line 18: it cannot be compiled: .*maen"),
        ("return -state.mean", "return open('x')", "line 18: it cannot be compiled: .*open"),
        ("return -state.mean", "return 'up'", "predict must return a number"),
        ("return -state.mean", "with state: return 1", "it cannot be compiled"),
        ("return -state.mean", "return state.mean[0]", "line 18: it cannot be compiled: .*getitem"),
        ("return -state.mean", "pass", "predict must return a number"),
        ("return -state.mean", "return (", "line 18: SyntaxError"),
        ('{"alpha": 0.3}', "{1 / 0}", "line 9: ZeroDivisionError"),
        ("from typing", "import polars\nfrom typing", "line 7: it imports polars"),
        ("def predict", "def forecast", r"must define predict\(state, settings\)"),
        ("0.3}", "'a'}", "'alpha' must be a float"),
        ("float}", "list}", "'mean' must be float, int or"),
        ("float}", 'float, "big": (float, 10**9)}', "the most is 4,096"),
        ("float}", "(float, 3)}", r"line \d+: mean is an array.*state.mean\[:\]"),
        ("return -state.mean", "return np.tanh(state.mean)", "line 18: .*name 'np' is not defined"),
        ("return -state.mean", "return state.mean.flat[3]", "line 18: an index of .flat is not checked"),
        ('"mean"', '"a mean"', "keys are up to 100 names"),
    ],
)
def test_a_fault_of_the_file_is_named_with_its_line(old, new, words):
    with pytest.raises(UsageError, match=rf"^mine\.py.*{words}") as caught:
        Stream(model=write(EWMA.read_text().replace(old, new)))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"setting": {"beta": 1}}, "no setting 'beta'; it has alpha"),
        ({"setting": {"alpha": math.nan}}, "alpha is a finite number"),
        ({"setting": "alpha"}, "NAME=VALUE"),
        ({"order": 2}, "no setting 'order'"),
        ({"model": "fts", "setting": {"alpha": 1}}, "for a model from a file"),
        ({"model": "missing.py"}, "no such file"),
        ({"model": "ar.py"}, "rename it"),
        ({"model": 'a"b.py'}, "rename it"),
    ],
)
def test_a_wrong_option_is_refused(options, words):
    with pytest.raises(UsageError, match=words):
        Stream(**{"model": EWMA} | options)


def test_the_command_line_takes_its_settings():
    TICKS.write_csv("ticks.csv")
    settings = invoke_json("backtest", "ticks.csv", "--model", EWMA, "--setting", "alpha=1")["settings"]
    assert (settings["model"], settings["setting"]) == ("ewma", {"alpha": 1.0})
    assert "ewma" in invoke("explain", "ticks.csv", "--model", EWMA)


def test_a_constant_that_the_file_reads_from_elsewhere_is_never_stale():
    source = 'import numpy as np\nK = np.loadtxt("k.txt", dtype=int).max()\n' + EWMA.read_text().replace(
        "-state.mean", "K"
    )
    for constant in (2, 8):
        Path("k.txt").write_text(f"1 {constant}")
        last = run_backtest(TICKS[:300], model=write(source), symbol="SIM-INDEX").forecasts.row(-1, named=True)
        assert last["forecast"] == last["price"] + constant
