"""Whole commands, timed from outside."""

import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import (
    DAYS,
    MANY_ROUNDS,
    STREAM_FTS,
    day_file,
    in_turns,
    market_data,
    read,
    release,
    report,
    report_at_least,
    report_at_most,
    seconds,
    with_range,
)
from benchmarks.models import snarimax_rate

# A child's peak memory starts at its parent's, so a small process stands between.
_PEAK = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, capture_output=True); "
_PEAK += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"


def peak_megabytes(command: list[str]) -> float:
    return int(subprocess.check_output([sys.executable, "-c", _PEAK, *command])) / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def _timed(command: list[str], **variables: str) -> float:
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True, env=os.environ | variables))


def _programs() -> dict[str, list[str]]:
    return {"ours": STREAM_FTS} | ({"release": old} if (old := release()) else {})


def backtest() -> None:
    folder = market_data()
    files = sorted((folder / "weeks").glob("*.zip")) if folder else [day_file(day) for day in DAYS]
    count, paths = sum(len(read(path)) for path in files), list(map(str, files))
    commands = {
        f"{name}{kind}": [*program, "backtest", *options]
        for kind, options in (("", []), (" with marks", ["--marks"]))
        for name, program in _programs().items()
    }
    for command in commands.values():
        _timed([*command, paths[0]])  # It compiles.
    peaks: dict[str, list[float]] = defaultdict(list)

    def run(name: str) -> float:
        return seconds(lambda: peaks[name].append(peak_megabytes(commands[name] + paths)))

    measures = {"SNARIMAX": lambda: count / snarimax_rate()} | {name: partial(run, name) for name in commands}
    took = in_turns(measures, MANY_ROUNDS)
    for name in commands:
        report(f"{name}, {count:,} ticks, seconds", with_range(took[name], ".1f"))
        report("  megabytes", with_range(np.array(peaks[name]), ".0f"))
    report_at_least("speed beside SNARIMAX(8,0,0), which reads no file", took["SNARIMAX"] / took["ours"], 8)
    for kind in ("", " with marks") if release() else ():
        report_at_most(f"time over the release's{kind}", took[f"ours{kind}"] / took[f"release{kind}"], 1.05)
        report_at_most("  memory", np.divide(peaks[f"ours{kind}"], peaks[f"release{kind}"]), 1.05)


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ticks.csv")
        rows = (f"{'AB'[n % 2]},{1_700_000_000 + n},{100 + n * n % 7}\n" for n in range(1200))
        path.write_text("symbol,ts,price\n" + "".join(rows))
        small = ["backtest", str(path), "--marks"]

        def first_run(program: list[str]) -> float:
            return _timed([*program, *small], NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))

        first = in_turns({name: partial(first_run, program) for name, program in _programs().items()}, MANY_ROUNDS)
        _timed([*STREAM_FTS, *small])
        later = in_turns(
            {"help": partial(_timed, [*STREAM_FTS, "--help"]), "cached": partial(_timed, [*STREAM_FTS, *small])}
        )
    report_at_most("--help, seconds", later["help"], 0.3)
    report_at_most("a small backtest with marks, kernels cached, seconds", later["cached"], 3)
    for name, own in first.items():
        report(f"the first run ever, {name}, seconds", with_range(own, ".1f"))
    if "release" in first:
        report_at_most("its time over the release's", first["ours"] / first["release"], 1.05)
