"""What a planted signal earns on real trades, in each of several shapes, and what each part of the method adds."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.common import one_day
from stream_fts.jit import Floats, Records
from stream_fts.models.settings import Settings
from stream_fts.models.user_features import store
from stream_fts.models.user_features.sets import SCALE
from stream_fts.pipeline.engine import Engine
from stream_fts.stats.accuracy import Score
from stream_fts.ticks import Ticks, rows_by_code

SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "z": lambda z: z,
    "10,000 (z + 20), with a random sign": lambda z: 1e4 * (z + 20) * np.random.default_rng(1).choice([-1, 1], len(z)),
    "exp(z)": np.exp,
    "exp(5 z) / 1e9": lambda z: np.exp(5 * z) / 1e9,
    "1 / z": lambda z: 1 / z,
    "heavy-tailed noise": lambda z: np.random.default_rng(2).standard_cauchy(len(z)),
}


def planted(ticks: Ticks) -> Floats:
    """z: the next move, clipped to 3 points, plus normal noise of deviation 2. It peeks, on purpose."""
    moves: Floats = np.append(np.diff(ticks.price), 0).clip(-3, 3)
    return moves + np.random.default_rng(0).normal(0, 2, len(ticks))


def gain(ticks: Ticks, feature: Floats, **settings: Any) -> float:
    """In skill, for the trades of one symbol."""
    skills = []
    for features in (("x",), ()):
        engine = Engine(Settings.of(features=features, **settings), 1)
        engine.process(replace(ticks, features={"x": feature}))
        skills.append(Score.of(engine.scores(ticks.present()[0])["totals"]).skill or 0.0)
    return skills[0] - skills[1]


def _linear_scale(values: Floats) -> Records:
    scale = np.zeros(1, SCALE)
    scale["size"], scale["values"][0, :2], scale["scores"][0, :2] = 2, (values.min(), values.max()), (-1, 1)
    return scale


def run() -> None:
    """On the day's three busiest symbols, as a mean."""
    day = one_day()
    series = [day[rows] for rows in sorted(rows_by_code(day.codes), key=len)[-3:]]
    print("  gain in points of skill: equal sets on values; equal sets on ranks; FCM on ranks; FCM and PSO")
    for name, shape in SHAPES.items():

        def mean(shape: Callable[[Floats], Floats] = shape, **settings: Any) -> str:
            return f"{100 * np.mean([gain(ticks, shape(planted(ticks)), **settings) for ticks in series]):6.2f}"

        with patch.object(store, "scale_of", _linear_scale):
            on_values = mean(partitioner="grid", pso=False)
        print(f"  {name:40}", on_values, mean(partitioner="grid", pso=False), mean(pso=False), mean())
