"""One symbol in process: a tick at a time, and in a batch."""

import json
import subprocess
from collections import deque
from functools import cache, partial
from itertools import pairwise
from typing import Any

from benchmarks.common import PEERS, busiest, in_turns, one_day, peer_python, report, report_ratio, seconds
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
    rates = in_turns({"peer": snarimax_rate, "one": lambda: _rate(FTS(), _prices()), "batch": batch})
    report(f"river SNARIMAX(8,0,0), {len(ticks):,} ticks", f"{rates['peer']:,.0f} ticks/s")
    report_ratio(f"learn_one + forecast(1), {rates['one']:,.0f} ticks/s", rates["one"] / rates["peer"], 3)
    report_ratio(f"forecast_many, {rates['batch']:,.0f} ticks/s", rates["batch"] / rates["peer"], 25)
    if python := peer_python("pyfts"):
        command = [python, str(PEERS / "pyfts_chen.py")]
        rate = float(subprocess.check_output(command, input=json.dumps(_prices()[:20_000]), text=True))
        report(f"a tick at a time, beside pyFTS at {rate:,.0f} forecasts/s", f"{rates['one'] / rate:.0f} times")


def stream() -> None:
    """A whole day's first ticks, of every symbol, as dicts with ISO times."""
    messages = list(map(json.loads, encode_ticks(one_day()[:STREAMED])))

    def rate(**options: Any) -> float:
        update = Stream(**options).update
        return len(messages) / seconds(lambda: deque(map(update, messages), 0))

    Stream(marks=True)
    rates = in_turns({"peer": snarimax_rate, "with marks": partial(rate, marks=True), "without": rate})
    report("river SNARIMAX(8,0,0)", f"{1e6 / rates['peer']:.1f} us a tick")
    for name in ("with marks", "without"):
        cost = rates["peer"] / rates[name]
        report(
            f"Stream.update {name}, {1e6 / rates[name]:.0f} us", f"{cost:.1f} times", "within 5 times", met=cost <= 5
        )
