"""Compile or load every kernel that a run will call, ahead of the run.

numba compiles anew for an array that is read-only or strided, so callers always pass the kinds that loaders use.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from stream_fts.errors import UsageError
from stream_fts.fuzzy.clustering import cluster
from stream_fts.marks.family import Family
from stream_fts.marks.records import FAMILY_RULES, SAMPLE, STANDING
from stream_fts.marks.rules import replay_samples
from stream_fts.marks.settings import Marking
from stream_fts.models.common.jobs import finish
from stream_fts.models.common.record import FORECAST
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.output import NO_ROWS
from stream_fts.pipeline.scorer import ERROR, SCORES, score_marks
from stream_fts.pipeline.threads import all_cores
from stream_fts.second_compiler import Loader, compiling_aside
from stream_fts.ticks import Ticks
from stream_fts.times import SECOND

_TICKS = 80
"""Enough for a first repartition, and a first fit of a feature's sets."""


def load_kernels(settings: Settings, marking: Marking | None = None, *others: Loader) -> None:
    """Those of the model, the marks and the `others`. On a first run the model has one core, and the rest another."""
    rest = [load_mark_kernels] * bool(marking) + list(others)
    with compiling_aside(rest if all_cores() > 1 else ()):
        _load_model_kernels(settings)
    for load in rest:
        load()


def _load_model_kernels(settings: Settings) -> None:
    engine = Engine(replace(settings, warmup=64, features=("price",) * bool(settings.features)), capacity=1)
    with suppress(
        UsageError
    ):  # A user's model need not take these ticks. Any true fault comes again with the real ones.
        engine.process(Ticks.from_rows([("A", n * SECOND, n * n % 97 + 100.0, 0.0) for n in range(_TICKS)]))
    engine.rolling(["A"])


def load_mark_kernels() -> None:
    ticks, forecasts, standing = Ticks.from_rows([]), np.empty(0, FORECAST), np.empty(0, STANDING)
    finish(Family("*", Settings.of(), Marking(), capacity=1, submit=None).advance(ticks, forecasts, NO_ROWS, standing))
    replay_samples(np.empty(0, FAMILY_RULES), np.empty(0, SAMPLE), 0, np.empty(0))
    cluster(np.arange(3.0), 2, fuzzy=True)
    scores, errors = np.empty(0, SCORES), np.empty((0, 1), ERROR)
    score_marks(scores, scores, NO_ROWS, ticks.price, ticks.ts, NO_ROWS, forecasts, standing, errors)
