"""Time and memory at ten times the ticks and ten times the symbols, each in a process of its own."""

import json
import subprocess
import sys

import numpy as np
import psutil

from benchmarks.common import START, report, seconds
from stream_fts.marks.settings import Marking
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.start import load_kernels
from stream_fts.sources.simulator import simulate

BATCH = 100_000


def _measure(symbols: int, ticks: int, with_all: int) -> dict[str, float]:
    """`with_all` turns on marks, two features and three horizons."""
    settings = Settings.of(features=("volume", "price"), ahead=(5, 30, 300)) if with_all else Settings.of()
    market = simulate(START, rate=5000, symbols=symbols, size=BATCH, even=True)
    load_kernels(settings, marking := Marking() if with_all else None)
    engine, before = Engine(settings, marking=marking), psutil.Process().memory_info().rss
    took = 0.0
    for _, batch in zip(range(ticks // BATCH), market, strict=False):
        took += seconds(lambda: engine.process(batch))  # noqa: B023 (it is called at once)
    rss = psutil.Process().memory_info().rss
    fewest = float(np.min(list(engine.counts().values())))
    return {"ns": took / ticks * 1e9, "mb": rss / 1e6, "kb_each": (rss - before) / symbols / 1e3, "fewest": fewest}


def _in_child(symbols: int, ticks: int, *, with_all: bool = False) -> dict[str, float]:
    result: dict[str, float] = json.loads(
        subprocess.check_output([sys.executable, "-m", __name__, str(symbols), str(ticks), str(int(with_all))])
    )
    report(f"{symbols:,} symbols, {ticks:,} ticks", f"{result['ns']:.0f} ns a tick, {result['mb']:.0f} MB")
    return result


def run() -> None:
    short, long = (_in_child(10, ticks, with_all=True) for ticks in (2_000_000, 20_000_000))
    report(
        "ten times the ticks, with marks, features and horizons: time",
        f"{10 * long['ns'] / short['ns']:.1f} times",
        "linear",
        met=long["ns"] < 1.2 * short["ns"],
    )
    report(
        "ten times the ticks: memory",
        f"{long['mb'] / short['mb']:.2f} times",
        "flat",
        met=long["mb"] < 1.1 * short["mb"],
    )
    # Each symbol gets as many ticks in both, and enough to fill all its windows.
    few, many = _in_child(500, 1_500_000), _in_child(5000, 15_000_000)
    report(
        "ten times the symbols: cost of a tick",
        f"{many['ns'] / few['ns']:.2f} times",
        "holds",
        met=many["ns"] < 1.5 * few["ns"],
    )
    report(
        f"a busy symbol ({many['fewest']:,.0f} ticks or more)",
        f"{many['kb_each']:.0f} KB",
        "150 KB",
        met=many["kb_each"] < 150,
    )
    report("5,000 busy symbols", f"{many['mb']:.0f} MB", "under 1 GB", met=many["mb"] < 1000)


if __name__ == "__main__":
    print(json.dumps(_measure(*map(int, sys.argv[1:]))))
