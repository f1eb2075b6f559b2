"""Series, commands and processes that many tests use."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from stream_fts.cli import app
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from stream_fts.sources.simulator import simulate
from stream_fts.ticks import QUOTE_FIELDS, Ticks
from stream_fts.times import SECOND

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
COMMAND = [sys.executable, "-m", "stream_fts"]
START = 1_734_396_300 * SECOND  # 2024-12-17 08:45 in Taipei


def unavailable(reason):
    """CI must run every test."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def tool(name):
    return shutil.which(name) or unavailable(f"there is no {name} on the PATH")


def market(size, symbols=3, seed=0):
    return next(simulate(START, rate=20, seed=seed, symbols=symbols, size=size))


def series(prices, seconds=None, symbol="X"):
    count = len(prices)
    ts = START + (np.asarray(np.arange(count) if seconds is None else seconds) * SECOND).astype(np.int64)
    return Ticks([symbol], np.zeros(count, np.int64), ts, np.array(prices, float), np.zeros(count))


def engine(model="fts", max_symbols=20, **settings):
    return Engine(Settings.of(model, **settings), max_symbols)


def same(first, second):
    """Bit for bit, field by field."""
    return len(first) == len(second) and all(first[n].tobytes() == second[n].tobytes() for n in first.dtype.names)


def skill(prices, forecasts, first=0):
    return 1 - np.linalg.norm((prices[1:] - forecasts[:-1])[first:]) / np.linalg.norm(np.diff(prices)[first:])


def write_csv(ticks, path):
    columns = {"symbol": ticks.symbols(), "ts": ticks.ts, "price": ticks.price, "volume": ticks.volume}
    quotes = {} if ticks.quotes is None else dict(zip(QUOTE_FIELDS, ticks.quotes.T, strict=True))
    pl.DataFrame(columns | quotes | (ticks.features or {})).fill_nan(None).write_csv(path)
    return path


def invoke(*arguments):
    """Run a command in this process, and return its standard output. Errors are raised."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def invoke_json(*arguments):
    return json.loads(invoke(*arguments, "--json"))


def run(*arguments, status=0, **options):
    """Run a command as a user would."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.03)
    return result


def fetch(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


class Service:
    """`prelude` is Python that runs in the process first."""

    def __init__(self, arguments, log, prelude="", port=0, env=None):
        self._log = log
        code = f"{prelude}\nfrom stream_fts.cli import main\nmain()"
        command = [sys.executable, "-c", code, *map(str, arguments), "--port", str(port)]
        with log.open("wb") as file:
            self.process = subprocess.Popen(command, stdout=file, stderr=file, env=os.environ | (env or {}))

    @property
    def log(self):
        return self._log.read_text()

    @property
    def url(self):
        return wait_for(lambda: re.search(r"http://\S+(?=\n)", self.log) or self._alive())[0]

    def _alive(self):
        assert self.process.poll() is None, self.log

    def get(self, path):
        return fetch(self.url + path)

    def ready(self):
        wait_for(lambda: self._alive() or self.get("/readyz")[0] == 200)
        return self

    def metric(self, name):
        """A number, or for a labelled metric a dict by its label's value."""
        self._alive()
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = [s for family in families for s in family.samples if s.name == f"stream_fts_{name}"]
        if len(samples) == 1 and not samples[0].labels:
            return samples[0].value
        return {next(iter(sample.labels.values())): sample.value for sample in samples}

    def reach(self, ticks):
        wait_for(lambda: self.metric("ticks_total") >= ticks)
        return self

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(15) == 0
        assert "Traceback" not in self.log

    def fails(self):
        """Wait for it to give up, and return its one error."""
        assert self.process.wait(60) != 0
        assert "Traceback" not in self.log
        (error,) = re.findall("^error: (.*)", self.log, re.MULTILINE)
        return error

    def kill(self):
        self.process.kill()
        self.process.wait()


PHONE = {"viewport": {"width": 375, "height": 740}, "has_touch": True, "is_mobile": True}


def drawn(page, name):
    """The prices of one line of a page's large chart."""
    return page.evaluate("name => document.getElementById('chart').data.find((own) => own.name === name).y", name)


def axis_labels(page):
    return page.evaluate("document.getElementById('chart').layout.xaxis.ticktext")
