"""Whole commands, timed from outside."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import DAYS, STREAM_FTS, day_file, in_turns, read, report, report_ratio, seconds
from benchmarks.models import snarimax_rate

# A child's peak memory starts at its parent's, so a small process stands between.
_PEAK = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, capture_output=True); "
_PEAK += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"


def peak_megabytes(command: list[str]) -> float:
    return int(subprocess.check_output([sys.executable, "-c", _PEAK, *command])) / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def _timed(*arguments: str, **variables: str) -> float:
    command = [*STREAM_FTS, *arguments]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True, env=os.environ | variables))


def backtest() -> None:
    files = [day_file(day) for day in DAYS]
    count, arguments = sum(len(read(path)) for path in files), ["backtest", *map(str, files)]
    peak = peak_megabytes([*STREAM_FTS, *arguments])
    rates = in_turns({"peer": snarimax_rate, "ours": lambda: count / _timed(*arguments)})
    report("river SNARIMAX(8,0,0), with no reading", f"{rates['peer']:,.0f} ticks/s")
    what = f"four days, {count:,} ticks in {count / rates['ours']:.2f} s, {rates['ours']:,.0f} ticks/s"
    report_ratio(what, rates["ours"] / rates["peer"], 8)
    report("peak memory", f"{peak:.0f} MB", "under 1 GB", met=peak < 1000)


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ticks.csv")
        path.write_text("ts,price\n" + "".join(f"{1_700_000_000 + i},{100 + i * i % 7}\n" for i in range(600)))
        first = _timed("backtest", str(path), NUMBA_CACHE_DIR=folder)
        times = in_turns(
            {"help": lambda: _timed("--help"), "cached": lambda: _timed("backtest", str(path), NUMBA_CACHE_DIR=folder)}
        )
    for what, took, limit in (
        ("--help", times["help"], 0.3),
        ("a small backtest, kernels cached", times["cached"], 3),
        ("the first run ever", first, 30),
    ):
        report(what, f"{took:.2f} s", f"{limit} s", met=took <= limit)
