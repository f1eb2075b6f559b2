"""Particle swarm optimisation of the inner knots of a partition."""

from collections.abc import Callable
from dataclasses import dataclass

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
