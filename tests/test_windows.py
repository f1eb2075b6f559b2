"""Windows' CPython, under Wine, beside this one. `.ci/windows` sets it up and runs these."""

import json
import os
import re
import shutil
import signal
import subprocess
import threading
from pathlib import Path

import polars as pl
import pytest

import stream_fts
from stream_fts import read_ticks, run_backtest, simulate_ticks, subscribe
from tests.support import fetch, run, unavailable, wait_for

pytestmark = pytest.mark.windows
PROJECT = Path(stream_fts.__file__).parents[1]


class Windows:
    """A Python process there. Wine needs pipes for its output."""

    def __init__(self, arguments, cache):
        if not (python := os.environ.get("WINDOWS_PYTHON")):
            unavailable("WINDOWS_PYTHON is not set: run .ci/windows")
        variables = {"PYTHONPATH": f"Z:{PROJECT}", "NUMBA_CACHE_DIR": f"Z:{cache}", "PYTHONIOENCODING": "cp950"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        self.process = subprocess.Popen(["wine", python, *map(str, arguments)], env=os.environ | variables, **pipes)
        self._lines = []
        self._reader = threading.Thread(target=lambda: [self._lines.append(line) for line in self.process.stdout])
        self._reader.start()

    @property
    def said(self):
        return b"".join(self._lines).decode("cp950", "replace")

    def send(self, ticks):
        self.process.stdin.write(ticks.with_columns(pl.col("ts").dt.epoch("us")).write_ndjson().encode())
        self.process.stdin.flush()

    def get(self, path):
        def address():
            assert self.process.poll() is None, self.said
            return re.search(r"http://[\d.:]+", self.said)

        return fetch(wait_for(address, 300)[0] + path)[1]

    def reach(self, ticks):
        wait_for(lambda: f"stream_fts_ticks_total {ticks}.0" in self.get("/metrics"), 300)

    def ends(self, status=0):
        self.process.stdin.close()
        assert self.process.wait(400) == status, self.said
        self._reader.join(30)
        assert "Traceback" not in self.said
        return self.said

    def interrupt(self):
        """Wine turns this into Ctrl-C."""
        self.process.send_signal(signal.SIGINT)
        self.process.wait(60)
        return self.ends()


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("kernels")


@pytest.fixture
def windows(cache):
    started = []

    def start(*arguments):
        started.append(Windows(arguments if arguments[0] == "-c" else ["-m", "stream_fts", *arguments], cache))
        return started[-1]

    yield start
    for own in started:
        own.process.kill()
        print(own.said)


def test_a_first_run_writes_the_files_that_linux_does_and_state_moves_both_ways(windows, cache):
    ticks = simulate_ticks(30_000).with_columns(pl.col("symbol").str.replace("SIM-INDEX", "SIM-加權😀"))
    Path("days").mkdir()
    for name, part in zip(("days/a.csv", "days/B.csv", "later.csv"), ticks.iter_slices(10_000), strict=True):
        part.write_csv(name)
    Path("SIM-file").touch()

    def options(name):
        files = ["--output", f"{name}.csv", "--marks-output", f"{name}.parquet", "--report", f"{name}.html"]
        return [*files, "--save-state", f"{name}.state", "--ahead", 30, "--symbol", "SIM*"]

    shutil.rmtree(cache)
    said = windows("backtest", "days\\*.csv", *options("there")).ends()
    assert ("compiling" in said, "SIM-加權" in said) == (True, True)
    run("backtest", "days/*.csv", *options("here"))
    for suffix in ("csv", "state"):
        assert Path(f"there.{suffix}").read_bytes() == Path(f"here.{suffix}").read_bytes()
    assert pl.read_parquet("there.parquet").equals(pl.read_parquet("here.parquet"))

    Path("here.state").rename("moved")
    windows("backtest", "later.csv", "--load-state", "moved", "--marks", "--output", "there.csv").ends()
    run("backtest", "later.csv", "--load-state", "there.state", "--marks", "--output", "here.csv")
    assert Path("there.csv").read_bytes() == Path("here.csv").read_bytes()
    assert not list(Path().glob(".*partial"))


def test_a_recording_is_locked_and_recovers_what_a_kill_lost(windows):
    ticks, recording = simulate_ticks(6000), Path("feed.jsonl")
    recording.touch()
    serve = "serve", "--feed", "-", "--record", "feed.jsonl", "--port", 0
    for number, part in enumerate(ticks.iter_slices(2000)):
        service = windows(*serve, "--save-state", "feed.state", *["--load-state", "feed.state"] * (number > 0))
        service.send(part)
        wait_for(lambda runs=number + 1: recording.read_text().count("price") == 2000 * runs, 300)
        if number == 0:
            assert "another process is recording" in windows(*serve).ends(2)
            service.interrupt()
        elif number == 1:
            service.process.kill()
            service.process.wait()
        else:
            service.ends()
    assert read_ticks("feed.jsonl").equals(ticks)
    later = simulate_ticks(8000).tail(2000)
    expected = run_backtest(simulate_ticks(8000)).forecasts.tail(2000)
    assert run_backtest(later, load_state="feed.state").forecasts.equals(expected)


def test_the_demo_draws_its_page_and_ends_at_ctrl_c(windows, visit):
    demo = windows("demo", "--port", 0)
    wait_for(lambda: "SIM-INDEX" in demo.get("/api/overview"), 300)
    address = re.search(r"http://[\d.:]+:(\d+)", demo.said)
    page = visit(address[0])
    page.wait_for_selector("#chart .point", state="attached")
    assert "SIM-INDEX" in page.inner_text("body")
    assert "choose another --port" in windows("demo", "--port", address[1]).ends(2)
    demo.interrupt()


READER = """
import json, sys
from stream_fts import Stream, read_ticks, subscribe
stream = Stream()
own = [stream.update(tick)[0] for tick in read_ticks("ticks.csv").to_dicts()]
served = list(subscribe(sys.argv[1], forecasts_topic="win-forecasts", count=len(own)))
print(json.dumps([sorted((each.symbol, each.seq, each.forecast) for each in messages) for messages in (own, served)]))
"""


def test_a_round_through_kafka(windows, kafka):
    (ticks := simulate_ticks(5000)).write_csv("ticks.csv")
    cluster = "--kafka", kafka, "--ticks-topic", "win-ticks"
    service = windows("serve", *cluster, "--forecasts-topic", "win-forecasts", "--group", "win", "--port", 0)
    wait_for(lambda: "ready with" in service.said or service.process.poll(), 300)
    windows("publish", "ticks.csv", *cluster, "--speed", "max").ends()
    service.reach(5000)
    expected = sorted(run_backtest(ticks).forecasts.select("symbol", "seq", "forecast").rows())
    for forecasts in json.loads(windows("-c", READER, kafka).ends().splitlines()[-1]):
        assert list(map(tuple, forecasts)) == expected
    service.interrupt()
    served = subscribe(kafka, forecasts_topic="win-forecasts", count=5000)
    assert sorted((own.symbol, own.seq, own.forecast) for own in served) == expected
