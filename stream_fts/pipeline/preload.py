"""Compile or load every kernel that a run will call, ahead of the run."""

from dataclasses import replace

from stream_fts.marks.settings import Marking
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from stream_fts.ticks import SECOND, Ticks


def load_kernels(settings: Settings, marking: Marking | None = None) -> None:
    engine, count = (
        Engine(
            replace(settings, warmup=64, features=("price",) * bool(settings.features)),
            1,
            marking=marking and Marking(),
        ),
        700 if marking else 80,
    )
    ticks = Ticks.from_rows([("warm-up", step * SECOND, step * step % 97 + 100.0, 0.0) for step in range(count)])
    engine.process(ticks)
    engine.rolling(["warm-up"])
