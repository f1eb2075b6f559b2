"""Compile or load every kernel that a run will call, ahead of the run."""

import numpy as np

from stream_fts.engine.engine import Engine
from stream_fts.methods.settings import Settings
from stream_fts.ticks import Ticks


def load_kernels(settings: Settings) -> None:
    engine = Engine(Settings.of(**settings.chosen() | {"warmup": 64}), max_symbols=1)
    steps = np.arange(80)
    engine.process(Ticks(["warm-up"], 0 * steps, steps, steps * steps % 97 + 100.0, 0.0 * steps))
    engine.rolling(["warm-up"])
