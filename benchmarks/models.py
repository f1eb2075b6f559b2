"""One symbol in process: a tick at a time, and in a batch."""

import json
import subprocess
import sys
import tempfile
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from benchmarks.common import (
    PEERS,
    busiest,
    in_turns,
    one_day,
    peer_python,
    release_python,
    report,
    report_at_least,
    report_at_most,
    seconds,
    with_range,
)
from stream_fts.backtest.river_models import snarimax
from stream_fts.codec.encode import encode_ticks
from stream_fts.models import FTS

STREAMED = 200_000


def _rate(model: Any, values: list[float]) -> float:
    def loop() -> None:
        for value in values:
            model.learn_one(value)
            model.forecast(1)

    return len(values) / seconds(loop)


@cache
def _prices() -> list[float]:
    return [float(price) for price in busiest(one_day()).price]


def snarimax_rate() -> float:
    prices, model = _prices(), snarimax()
    changes = [after - before for before, after in pairwise(prices)]
    for change in changes[:10]:
        model.learn_one(change)
    return _rate(model, changes[10:])


def run() -> None:
    ticks = busiest(one_day())
    times = ticks.ts.astype("datetime64[us]")

    def batch() -> float:
        return len(ticks) / seconds(lambda: FTS().forecast_many(ticks.price, volume=ticks.volume, ts=times))

    batch(), _rate(FTS(), _prices()[:500])
    measures = {"SNARIMAX(8,0,0)": snarimax_rate, "a tick at a time": lambda: _rate(FTS(), _prices()), "batch": batch}
    if python := peer_python("pyfts"):
        command, prices = [python, str(PEERS / "pyfts_chen.py")], json.dumps(_prices()[:5000])
        measures["pyFTS"] = lambda: float(subprocess.check_output(command, input=prices, text=True))
    rates = in_turns(measures)
    for name, own in rates.items():
        report(f"{name}, ticks/s", with_range(own, ",.0f"))
    report_at_least(
        "learn_one and forecast(1), beside SNARIMAX", rates["a tick at a time"] / rates["SNARIMAX(8,0,0)"], 3
    )
    report_at_least("forecast_many, beside SNARIMAX", rates["batch"] / rates["SNARIMAX(8,0,0)"], 25)
    if python:
        report("a tick at a time, beside pyFTS", with_range(rates["a tick at a time"] / rates["pyFTS"]))


def stream() -> None:
    """A whole day's first ticks, of every symbol, as dicts with ISO times."""
    pythons = {"ours": [sys.executable]} | ({"release": old} if (old := release_python()) else {})
    kinds = {"": [], " with marks": ["marks"]}

    def rate(*command: str | Path) -> float:
        return float(subprocess.check_output(command))

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ticks.jsonl")
        path.write_bytes(b"\n".join(encode_ticks(one_day()[:STREAMED])))
        measures = {
            name + kind: partial(rate, *python, PEERS / "stream_update.py", path, *options)
            for kind, options in kinds.items()
            for name, python in pythons.items()
        }
        in_turns(measures, rounds=1)  # It compiles.
        rates = in_turns({"SNARIMAX": snarimax_rate, **measures}, rounds=9)
    for name, own in rates.items():
        report(f"{name}, microseconds a tick", with_range(1e6 / own, ".1f"))
    for kind in kinds:
        report_at_most(f"Stream.update{kind}, its time over SNARIMAX's", rates["SNARIMAX"] / rates[f"ours{kind}"], 5)
        if old:
            report_at_most("  over the release's", rates[f"release{kind}"] / rates[f"ours{kind}"], 1.05)
