"""One symbol in process: a tick at a time, and in a batch."""

import json
import subprocess
from collections import deque
from functools import cache, partial
from itertools import pairwise
from typing import Any

from benchmarks.common import (
    PEERS,
    busiest,
    in_turns,
    one_day,
    peer_python,
    report,
    report_at_least,
    report_at_most,
    seconds,
    with_range,
)
from stream_fts import Stream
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
    messages = list(map(json.loads, encode_ticks(one_day()[:STREAMED])))

    def rate(**options: Any) -> float:
        update = Stream(**options).update
        return len(messages) / seconds(lambda: deque(map(update, messages), 0))

    Stream(marks=True)
    rates = in_turns({"peer": snarimax_rate, "with marks": partial(rate, marks=True), "without": rate})
    for name, own in rates.items():
        report(f"{name}, microseconds a tick", with_range(1e6 / own, ".1f"))
    for name in ("with marks", "without"):
        report_at_most(f"Stream.update {name}, its time over SNARIMAX's", rates["peer"] / rates[name], 5)
