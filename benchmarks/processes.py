"""Whole commands, timed from outside."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import (
    DAYS,
    STREAM_FTS,
    day_file,
    in_turns,
    market_data,
    read,
    release,
    report,
    report_ratio,
    seconds,
)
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
    folder = market_data()
    files = sorted((folder / "weeks").glob("*.zip")) if folder else [day_file(day) for day in DAYS]
    count, arguments = sum(len(read(path)) for path in files), ["backtest", *map(str, files)]
    commands = {"ours": [*STREAM_FTS, *arguments], "with marks": [*STREAM_FTS, *arguments, "--marks"]}
    if old := release():
        commands |= {"release 0.2": [*old, *arguments], "0.2 with marks": [*old, *arguments, "--marks"]}
    for command in commands.values():
        subprocess.run([own for own in command if own not in arguments[2:]], check=True, capture_output=True)
    peaks: dict[str, float] = {}

    def run(name: str) -> float:
        return seconds(lambda: peaks.update({name: peak_megabytes(commands[name])}))

    took = in_turns({"SNARIMAX": lambda: count / snarimax_rate()} | {name: partial(run, name) for name in commands})
    for name in commands:
        report(f"{name}, {count:,} ticks", f"{took[name]:.1f} s, {peaks[name]:.0f} MB")
    report_ratio("beside SNARIMAX(8,0,0), with no reading", took["SNARIMAX"] / took["ours"], 8)
    if old:
        report_ratio("beside release 0.2", took["release 0.2"] / took["ours"], 0.95)
        report_ratio("with marks, beside release 0.2", took["0.2 with marks"] / took["with marks"], 0.95)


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
