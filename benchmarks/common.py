"""Input, timing and reporting for the benchmarks."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from scripts.release import installed
from stream_fts.jit import Floats
from stream_fts.progress import SILENT
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist
from stream_fts.sources.simulator import simulate
from stream_fts.ticks import Ticks
from stream_fts.times import DAY

CACHE = Path(__file__).parent.parent / ".cache"
PEERS = Path(__file__).parent / "peers"
STREAM_FTS = [sys.executable, "-m", "stream_fts"]
DAYS = ("2024_12_16", "2024_12_17", "2024_12_18", "2024_12_19")
START = 20_073 * DAY
MANY_ROUNDS = 21
"""For a target that lies within 5% of a release's figure. The ratio of a single round is often 10% off."""


@cache
def release_python() -> list[str] | None:
    """A Python that imports the last release, or None without this repository's history."""
    try:
        return ["env", f"PYTHONPATH={installed()}", sys.executable, "-P"]
    except subprocess.CalledProcessError:
        report("the release", "does not install")
        return None


def release() -> list[str] | None:
    """The command of the last release."""
    return [*python, "-m", "stream_fts"] if (python := release_python()) else None


def market_data() -> Path | None:
    folder = os.environ.get("STREAM_FTS_MARKET_DATA")
    return Path(folder) if folder else None


def day_file(day: str) -> Path:
    if folder := market_data():
        return folder / "taifex" / f"Daily_{day}.zip"
    path = CACHE / f"simulated_{day}.csv"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        ticks = next(simulate(START + int(day[-2:]) * DAY, rate=10, seed=int(day[-2:]), symbols=60, size=550_000))
        pl.DataFrame(
            {"symbol": ticks.symbols(), "ts": ticks.ts, "price": ticks.price, "volume": ticks.volume}
        ).write_csv(path)
    return path


def read(path: Path, *globs: str) -> Ticks:
    (ticks,) = Playlist([path], ReadOptions(symbol=globs), SILENT)
    return ticks


@cache
def one_day() -> Ticks:
    return read(day_file("2024_11_06"))


def busiest(ticks: Ticks) -> Ticks:
    return ticks[ticks.codes == np.bincount(ticks.codes).argmax()]


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def in_turns(measures: Mapping[str, Callable[[], Any]], rounds: int = 5) -> dict[str, Floats]:
    """Each one's result in every round. They take turns, so that a slow spell of the machine falls on all alike.

    Every other round goes backward, so that none always runs in the wake of the same other.
    """
    orders = cycle([list(measures), list(measures)[::-1]])
    results = [{name: measures[name]() for name in order} for order in islice(orders, rounds)]
    return {name: np.array([result[name] for result in results]) for name in measures}


def with_range(rounds: Floats, form: str = ",.2f") -> str:
    """The median, and then the least and the most."""
    return f"{np.median(rounds):{form}} ({rounds.min():{form}} to {rounds.max():{form}})"


def report(what: str, figure: str, target: str = "", *, met: bool = True) -> None:
    verdict = f"target {target}: {'met' if met else 'MISSED'}" if target else ""
    print(f"  {what:<62}{figure:>32}  {verdict}", flush=True)


def report_at_least(what: str, rounds: Floats, least: float) -> None:
    report(what, with_range(rounds), f"at least {least:g}", met=bool(np.median(rounds) >= least))


def report_at_most(what: str, rounds: Floats, most: float) -> None:
    report(what, with_range(rounds), f"at most {most:g}", met=bool(np.median(rounds) <= most))


def peer_python(name: str) -> str | None:
    """The interpreter of an environment made from peers/NAME.txt, or None if it does not install."""
    folder = CACHE / f"peer-{name}"
    python = str(folder / "bin" / "python")
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", str(folder)], check=True)
        if subprocess.run([python, "-m", "pip", "install", "-q", "-r", str(PEERS / f"{name}.txt")]).returncode:
            report(name, "does not install")
            return None
        (folder / "installed").touch()
    return python
