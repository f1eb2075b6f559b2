"""The examples run as a reader would run them, and the notebooks are stored with what they give today."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from stream_fts.kafka.client import topics
from stream_fts.messages import Mark
from tests.kafka.harness import Desk
from tests.support import ROOT, market, wait_for

EXAMPLES = ROOT / "examples"
LOOP = (EXAMPLES / "fair_value_loop.py").read_text()
each_notebook = pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.stem)


@pytest.fixture(autouse=True)
def _kernel_of_this_environment(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


def printed(notebook):
    """Each cell's text. Figures are left out: a stored one is a picture, and a new one is interactive."""
    cells = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    return ["".join(own.get("text") or own.data.get("text/plain", "") for own in outputs) for outputs in cells]


@each_notebook
def test_a_notebook_gives_its_stored_output(path):
    stored, fresh = nbformat.read(path, 4), NotebookClient(nbformat.read(path, 4)).execute()
    assert printed(fresh) == printed(stored), "run `make notebooks`, and check that the text around it still holds"
    assert sum(map(bool, printed(fresh))) >= 7


@each_notebook
def test_a_notebook_runs_on_a_real_day_when_changed_as_it_says(path, market_data):
    Path("Daily_2024_11_06.zip").symlink_to(market_data.resolve() / "taifex/Daily_2024_11_06.zip")
    notebook = nbformat.read(path, 4)
    (advice,) = (cell.source for cell in notebook.cells if "For real ticks" in cell.source)
    (simulating,) = (cell for cell in notebook.cells if cell.cell_type == "code" and "simulate_ticks(" in cell.source)
    simulating.source = "\n".join(["from stream_fts import read_ticks", *re.findall("`([^`]* = [^`]*)`", advice)])
    text = "".join(printed(NotebookClient(notebook).execute()))
    assert "202411" in text
    assert "SIM-" not in text


def rmse_of_fair_value_and_last_price(source):
    printed = subprocess.check_output([sys.executable, "-c", source], text=True)
    return map(float, re.findall(r"is (\d+\.\d)", printed))


def test_fair_value_is_nearer_to_the_trades_than_the_last_price():
    ours, last_price = rmse_of_fair_value_and_last_price(LOOP)
    assert 0 < ours < last_price / 2


def test_the_loop_runs_on_a_real_day_when_changed_as_it_says(market_data):
    Path("Daily_2024_11_06.zip").symlink_to(market_data.resolve() / "taifex/Daily_2024_11_06.zip")
    (advice,) = re.findall("`([^`]* = [^`]*)`", LOOP)
    changed = re.sub(r"(?m)^ticks, .*", advice, LOOP).replace("simulate_ticks", "read_ticks")
    ours, last_price = rmse_of_fair_value_and_last_price(changed)
    assert 0 < ours < last_price / 2


def test_the_fitted_series_beats_its_last_value():
    assert "It beats the last value." in subprocess.check_output(
        [sys.executable, EXAMPLES / "fit_my_own_series.py"], text=True
    )
    assert Path("fit.html").exists()


def consumed(kafka, topic, last):
    """The `seq` of each line that the plain consumer prints, once it has printed `last`."""
    command = [sys.executable, EXAMPLES / "plain_consumer.py", kafka, topic]
    with Path("seen").open("wb") as seen, subprocess.Popen(command, stdout=seen) as consumer:
        try:
            wait_for(lambda: f"SIM-INDEX {last}:" in Path("seen").read_text())
            consumer.send_signal(signal.SIGINT)
            assert consumer.wait(30) == 0
        finally:
            consumer.kill()
    return list(map(int, re.findall(r"SIM-INDEX (\d+):", Path("seen").read_text())))


def test_the_plain_consumer_prints_each_warm_forecast_once(kafka, start):
    desk, ticks = Desk(kafka, start, partitions=1), market(300, symbols=1)
    desk.publish(ticks)
    desk.serve().reach(len(ticks))
    desk.checkpointed()
    desk.send(desk.forecasts()[100:110], topic=desk.topics.forecasts)  # As after a crash.
    desk.publish(market(301, symbols=1)[300:])
    assert consumed(kafka, desk.topics.forecasts, 301) == list(range(36, 302))


def test_the_plain_consumer_prints_each_mark_with_an_interval_once(kafka, start):
    def mark(seq, second, half_width=1):
        lower, upper = (100 - half_width, 100 + half_width) if half_width else (None, None)
        ts = f"2024-12-17T01:30:{second}Z"
        return Mark(symbol="SIM-INDEX", seq=seq, ts=ts, price=100, mark=100, lower=lower, upper=upper).model_dump_json()

    desk = Desk(kafka, start, partitions=1)
    desk.admin(lambda admin: topics.ensure(admin, desk.topics.marks, 1))
    marks = mark(1, "01", None), mark(2, "02"), mark(2, "02.5"), mark(2, "02"), mark(2, "02.5"), mark(3, "03")
    desk.send([text.encode() for text in marks], topic=desk.topics.marks)
    assert consumed(kafka, desk.topics.marks, 3) == [2, 2, 3]
