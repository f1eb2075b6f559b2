"""One repartition: the search for a model's sets, on a window of its values."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stream_fts.fuzzy.pso import Swarm
from stream_fts.fuzzy.search import HELD_OUT_SHARE, INERTIA, SetSearch
from stream_fts.jit import Floats, Records
from stream_fts.models.common.step import entry_points, params_of
from stream_fts.models.common.tape import UNLEARNED
from stream_fts.models.settings import Settings

PARTICLES, MOVES = 4, 3
"""Larger swarms do no better on real days."""
SPEED_SHARE = 4
"""A knot moves by at most a quarter of the universe."""
PROJECTION_TOLERANCE = 1e-4
"""Sets that the projection would move by more than this share are off the price grid, and are always replaced."""


class RepartitionJob(SetSearch):
    """It holds a copy of all that it depends on, so that it gives the same knots anywhere and at any time."""

    def __init__(
        self, settings: Settings, seq: int, values: Floats, flags: NDArray[np.uint8], current: Floats | None
    ) -> None:
        self.settings, self.seq, self.values, self.flags, self.current = settings, seq, values, flags, current
        self.count, self.training = len(values), len(values) - (current is not None) * (len(values) // HELD_OUT_SHARE)
        self._learned = values[: self.training][flags[: self.training] & UNLEARNED == 0]
        self._known: dict[tuple[bytes, int], float] = {}

    def run(self) -> Floats | None:
        """The knots to adopt, or None to keep those in force."""
        kernel = self.settings.kernel
        self._project: Callable[[Floats], Floats] = (
            kernel.projection(self._learned) if hasattr(kernel, "projection") else np.asarray
        )
        return None if (sets := self.best()) is None else self._project(sets).ravel()

    def propose(self) -> Floats | None:
        knots = self.settings.kernel.propose(self._learned, self.settings.partitioner, self.settings.intervals)
        return None if knots is None else knots[None]

    def swarm(self, knots: Floats, factor: int) -> tuple[Swarm, list[int]] | None:
        if not (self.settings.pso and self.training >= self.settings.least_ticks_for_pso and len(knots) > 2):
            return None
        return Swarm(PARTICLES, MOVES, (knots[-1] - knots[0]) / SPEED_SHARE, INERTIA), [self.settings.seed, self.seq]

    def errors(self, candidates: Floats, end: int, scored_from: int) -> Floats:
        """On a price grid most candidates recur, and are trained only once."""
        rows = self._project(candidates[:, 0])
        keys = [(knots.tobytes(), scored_from) for knots in rows]
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            found = train(self.settings, rows[list(new.values())], self.values[:end], self.flags[:end], scored_from)[1]
            self._known.update(zip(new, found.tolist(), strict=True))
        return np.array([self._known[key] for key in keys])

    def error_in_force(self) -> float | None:
        """They too learn their rules from the window. With its longer memory the old model would win on poor sets."""
        if (current := self.current) is None or (
            abs(self._project(current[None])[0] - current) > PROJECTION_TOLERANCE * abs(current)
        ).any():
            return None
        return float(train(self.settings, current[None], self.values, self.flags, self.training)[1][0])


def blank_models(settings: Settings, candidates: Floats) -> Records:
    """A model without rules for each row of knots."""
    models = np.zeros(len(candidates), settings.kernel.STATE["model"])
    models["params"] = params_of(settings)
    partitions = models["partition"]
    partitions["size"] = candidates.shape[1] - 1
    partitions["knots"][:, : candidates.shape[1]] = candidates
    return models


def train(
    settings: Settings, candidates: Floats, values: Floats, flags: NDArray[np.uint8], scored_from: int
) -> tuple[Records, Floats]:
    """A model for each row of knots, taught the values in order, and its error from `scored_from` on."""
    models, errors = blank_models(settings, candidates), np.empty(len(candidates))
    entry_points(settings.kernel).replay(models, values, flags, scored_from, errors)
    return models, errors
