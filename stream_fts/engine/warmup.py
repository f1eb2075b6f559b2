"""Compile or load every kernel that a run will call, ahead of the run."""

from dataclasses import replace

from stream_fts.engine.engine import Engine
from stream_fts.runner.settings import Settings
from stream_fts.ticks import Ticks


def load_kernels(settings: Settings) -> None:
    engine = Engine(replace(settings, warmup=64), max_symbols=1)
    engine.process(Ticks.from_rows([("warm-up", step, step * step % 97 + 100.0, 0.0) for step in range(80)]))
    engine.rolling(["warm-up"])
