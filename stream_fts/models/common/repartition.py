"""One repartition: propose sets, refine them by PSO, and test them on ticks that neither step saw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream_fts.fuzzy.pso import Swarm, refine
from stream_fts.jit import Floats, Records
from stream_fts.models.common.step import entry_points, params_of
from stream_fts.models.common.tape import UNLEARNED
from stream_fts.models.settings import Settings

PARTICLES, MOVES = 4, 3
"""Larger swarms do no better on real days."""
INERTIA, SPEED_SHARE = (0.9, 0.4), 4
"""The usual falling inertia (Shi and Eberhart 1999). A knot moves by at most a quarter of the universe."""
HELD_OUT_SHARE = 4
"""The last quarter of the window decides. The swarm, likewise, does not score the first quarter, which trains."""
PROJECTION_TOLERANCE = 1e-4
"""Sets that the projection would move by more than this share are off the price grid, and are always replaced."""
MARGIN = 0.01
"""New sets must cut the held-out squared error by this share: less is noise, and costs the rules' memory."""


@dataclass(frozen=True)
class RepartitionJob:
    """All that a repartition depends on, copied, so that it gives the same knots anywhere and at any time."""

    settings: Settings
    seq: int
    values: Floats
    flags: NDArray[np.uint8]
    current: Floats | None

    def run(self) -> Floats | None:
        """The knots to adopt, or None to keep those in force."""
        fitted = len(self.values) - (0 if self.current is None else len(self.values) // HELD_OUT_SHARE)
        values, flags = self.values[:fitted], self.flags[:fitted]
        kernel, learned = entry_points(self.settings.model).kernel, values[flags & UNLEARNED == 0]
        project: Callable[[Floats], Floats] = (
            kernel.projection(learned) if hasattr(kernel, "projection") else np.asarray
        )
        proposed: Floats | None = kernel.propose(learned, self.settings.partitioner, self.settings.intervals)
        if proposed is None:
            return None
        knots: Floats = proposed
        if self.settings.pso and fitted >= self.settings.least_ticks_for_pso and len(knots) > 2:
            swarm = Swarm(PARTICLES, MOVES, max_speed=(knots[-1] - knots[0]) / SPEED_SHARE, inertia=INERTIA)
            errors_of = _error_function(self.settings, values, flags, fitted // HELD_OUT_SHARE)
            knots = refine(
                knots, lambda candidates: errors_of(project(candidates)), swarm, [self.settings.seed, self.seq]
            )
        knots = project(knots[None]).ravel()
        if (
            self.current is None
            or (abs(project(self.current[None])[0] - self.current) > PROJECTION_TOLERANCE * abs(self.current)).any()
        ):
            return knots
        # Both learn their rules from the window. With its longer memory the old model would win on poor sets.
        errors_of = _error_function(self.settings, self.values, self.flags, fitted)
        (new,), (old,) = errors_of(knots[None]), errors_of(self.current[None])
        return knots if new < (1 - MARGIN) * old else None


def _error_function(
    settings: Settings, values: Floats, flags: NDArray[np.uint8], scored_from: int
) -> Callable[[Floats], Floats]:
    """A function from rows of knots to their errors. On a price grid most rows recur, and are trained only once."""
    known: dict[bytes, float] = {}

    def errors(candidates: Floats) -> Floats:
        keys = [knots.tobytes() for knots in candidates]
        if new := {key: row for row, key in enumerate(keys) if key not in known}:
            found = train(settings, candidates[list(new.values())], values, flags, scored_from)[1]
            known.update(zip(new, found.tolist(), strict=True))
        return np.array([known[key] for key in keys])

    return errors


def blank_models(settings: Settings, candidates: Floats) -> Records:
    """A model without rules for each row of knots."""
    models = np.zeros(len(candidates), entry_points(settings.model).kernel.STATE["model"])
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
    entry_points(settings.model).replay(models, values, flags, scored_from, errors)
    return models, errors
