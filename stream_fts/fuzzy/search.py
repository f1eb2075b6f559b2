"""How fuzzy sets are chosen, for a model, for a feature and for a family's marks.

1. Propose: FCM, or another partitioner, places the sets from the training part of a window of samples.
2. Refine: a particle swarm (PSO) moves them to cut the rules' one-step error on that part, one factor at a time.
3. Test: they replace the sets in force only if they cut the error on the rest, which is held out, by a margin.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from stream_fts.jit import Floats


@dataclass(frozen=True)
class Swarm:
    """A swarm's size and coefficients. The defaults are the constricted swarm of Tinh and Dieu's Table 7."""

    particles: int
    moves: int
    max_speed: float
    inertia: tuple[float, float] = (1.4, 0.4)
    attraction: float = 2.05
    constriction: float = 0.7298


def refine(start: Floats, cost: Callable[[Floats], Floats], swarm: Swarm, seed: list[int]) -> Floats:
    """The knots of least cost that the swarm finds. The outer two stay fixed.

        v = constriction (inertia v + attraction (r1 (personal best - x) + r2 (global best - x))),   x += v

    These are Tinh and Dieu's eq. 7, 8 and 10, with the inertia falling linearly. The first particle begins at `start`
    and wins ties, so the result is never worse than it. `cost` takes one row of knots for each particle.
    """
    draws = _uniform(seed, (swarm.moves + 1, 2, swarm.particles, len(start) - 2))
    low, high = start[0], start[-1]
    knots = np.tile(start, (swarm.particles, 1))
    position = knots[:, 1:-1]
    position[1:] = np.sort(low + (high - low) * draws[0, 0, 1:])
    velocity = swarm.max_speed * (2 * draws[0, 1] - 1)
    best, best_cost = position.copy(), cost(knots)
    first, last = swarm.inertia
    particles = np.arange(swarm.particles)[:, None]
    for move, (cognitive, social) in enumerate(draws[1:]):
        inertia = first - move * (first - last) / swarm.moves
        pull = cognitive * (best - position) + social * (best[best_cost.argmin()] - position)
        velocity = swarm.constriction * (inertia * velocity + swarm.attraction * pull)
        velocity = velocity.clip(-swarm.max_speed, swarm.max_speed)
        moved = (position + velocity).clip(low, high)
        # Knots that cross are sorted again, and each keeps its own velocity.
        order = particles, moved.argsort(kind="stable")
        position[:], velocity = moved[order], velocity[order]
        costs = cost(knots)
        better = costs < best_cost
        best[better], best_cost[better] = position[better], costs[better]
    return np.concatenate([[low], best[best_cost.argmin()], [high]])


def _uniform(seed: list[int], shape: tuple[int, ...]) -> Floats:
    """numpy promises a stable stream for a bit generator's raw output, but not for `Generator.random`."""
    return (np.random.PCG64(seed).random_raw(shape) >> np.uint64(11)) / 2.0**53


HELD_OUT_SHARE = 4
"""The last quarter of the window decides. The swarm, likewise, does not score the first quarter, which trains."""
INERTIA = 0.9, 0.4
"""The usual falling inertia (Shi and Eberhart 1999)."""


class SetSearch(ABC):
    """A search on `count` samples, of which the first `training` choose the sets. Sets are a row of knots a factor."""

    count: int
    training: int
    margin: ClassVar[float] = 0.01
    """New sets must cut the squared error by this share: less is noise, and costs the rules' memory."""
    swarm_is_tested_on: ClassVar[Literal["training", "held out"] | None] = None
    """Where the swarm's sets must beat the proposed ones by the margin. With None, they are always taken."""

    @abstractmethod
    def propose(self) -> Floats | None:
        """The first sets, or None if the samples are too much alike."""

    @abstractmethod
    def swarm(self, knots: Floats, factor: int) -> tuple[Swarm, list[int]] | None:
        """The swarm for one factor, and its seed. None leaves its knots as they are."""

    @abstractmethod
    def errors(self, candidates: Floats, end: int, scored_from: int) -> Floats:
        """For each candidate, its rules' squared error from `scored_from` on, as they learn the samples up to `end`."""

    @abstractmethod
    def error_in_force(self) -> float | None:
        """The held-out error of the sets in force. None if there are none, or they are to be replaced untested."""

    def best(self) -> Floats | None:
        """The sets to adopt, or None to keep those in force."""
        if (proposed := self.propose()) is None:
            return None
        training, held_out = (self.training, self.training // HELD_OUT_SHARE), (self.count, self.training)
        sets = proposed.copy()
        for factor, knots in enumerate(proposed):

            def cost(particles: Floats, factor: int = factor) -> Floats:
                candidates = np.repeat(sets[None], len(particles), axis=0)
                candidates[:, factor] = particles
                return self.errors(candidates, *training)

            if swarm := self.swarm(knots, factor):
                sets[factor] = refine(knots, cost, *swarm)
        if self.swarm_is_tested_on and not np.array_equal(sets, proposed):
            part = training if self.swarm_is_tested_on == "training" else held_out
            plain, refined = self.errors(np.array([proposed, sets]), *part)
            sets = sets if refined < (1 - self.margin) * plain else proposed
        old = self.error_in_force()
        return sets if old is None or self.errors(sets[None], *held_out)[0] < (1 - self.margin) * old else None
