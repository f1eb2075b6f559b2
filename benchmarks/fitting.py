"""`fit_series`: the speed of its search and of its swarm, its bands, and what a swarm earns when streaming."""

import json
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.common import PEERS, in_turns, market_data, peer_python, report, report_at_least, seconds, with_range
from stream_fts import fit_series, read_ticks
from stream_fts.fitting.selection import BLOCKS
from stream_fts.jit import Floats
from stream_fts.models import ATVF, FTS, TVFRG

YEAR, TEST, ORIGINS = 250, 45, 1000
ORDERS, COUNTS = [1, 2, 3], [5, 7, 10, 14, 20, 30]


def series(folder: Path) -> dict[str, Floats]:
    ticks = read_ticks(folder / "weeks", symbol="TX202411")
    bars = ticks.group_by(pl.col("ts").dt.truncate("5m")).last().sort("ts")
    closes = read_ticks(folder / "twse/taiex_daily_1995_2015.csv")
    return {"daily TAIEX": closes["price"].to_numpy(), "five-minute TX": bars["price"].to_numpy()}


def coverage(values: Floats, **options: Any) -> Floats:
    """At each of five steps, over fits to the last YEAR values before evenly spaced origins."""
    covered = []
    for origin in np.linspace(YEAR, len(values) - 5, ORIGINS).astype(int):
        bands, coming = fit_series(values[origin - YEAR : origin], **options).forecast(5), values[origin : origin + 5]
        covered.append((bands["lower"].to_numpy() <= coming) & (coming <= bands["upper"].to_numpy()))
    return np.array(covered).mean(axis=0)  # type: ignore[no-any-return]


def run() -> None:
    real = series(folder) if (folder := market_data()) else {}
    year = real["daily TAIEX"][-YEAR:] if real else 6000 + np.random.default_rng(0).normal(0, 60, YEAR).cumsum()
    search = partial(fit_series, year, model="frg", partitioner="grid", order=ORDERS, intervals=COUNTS, test=TEST)
    swarm = partial(fit_series, year, test=TEST)
    search(), swarm(runs=1)
    measures: dict[str, Callable[[], float]] = {
        "the search": partial(seconds, search),
        "30 runs of the swarm": partial(seconds, swarm),
    }
    if python := peer_python("pyfts"):
        edges = np.linspace((YEAR - TEST) // 2, YEAR - TEST, BLOCKS + 1).astype(int).tolist()
        task, command = (
            json.dumps([year[:-TEST].tolist(), edges, ORDERS, COUNTS]),
            [python, str(PEERS / "pyfts_search.py")],
        )
        measures["pyFTS's search"] = lambda: float(subprocess.check_output(command, input=task, text=True))
    times = in_turns(measures)
    for name, own in times.items():
        report(f"{name}, seconds", with_range(own, ".3f"))
    if python:
        report_at_least("the search, beside pyFTS", times["pyFTS's search"] / times["the search"], 20)

    for name, values in real.items():
        for model in ("tvfrg", "atvf", "frg", "hedge", "tree"):
            shares = coverage(values, model=model, **({"runs": 1, "moves": 20} if model in ("tvfrg", "atvf") else {}))
            report(f"{name}, {model}: coverage at steps 1 and 5", f"{shares[0]:.1%}, {shares[4]:.1%}")
        streamed = {
            f"{kind.__name__} on levels, pso={pso}": kind(on="levels", pso=pso)
            for kind in (TVFRG, ATVF)
            for pso in (False, True)
        }
        for title, estimator in (streamed | {"FTS": FTS()}).items():
            errors = estimator.forecast_many(values)[:-1] - values[1:]
            report(f"{name}, {title}: skill", f"{1 - np.linalg.norm(errors) / np.linalg.norm(np.diff(values)):+.2%}")
