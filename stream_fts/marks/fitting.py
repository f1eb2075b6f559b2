"""One fit of a family's sets: FCM proposes them, a swarm refines them, and the last quarter of the samples decides."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from stream_fts.fuzzy.clustering import cluster
from stream_fts.fuzzy.pso import Swarm, refine
from stream_fts.jit import Floats, Records
from stream_fts.marks.records import SETS
from stream_fts.marks.rules import replay_samples

SWARM = Swarm(particles=4, moves=3, max_speed=0.2, inertia=(0.9, 0.4))
"""As small as that of a symbol's repartition."""
MIN_SAMPLES_FOR_PSO = 1024
"""On fewer, a swarm only fits noise."""
MARGIN = 0.005
"""New sets must cut the held-out squared error by this share: less is noise, and moving a set blurs its rules."""


def _errors(rules: Records, candidates: Floats, samples: Records, scored_from: int) -> Floats:
    """What these rules would give with each candidate's peaks, learning on as they go."""
    moved, errors = np.repeat(rules, len(candidates)), np.empty(len(candidates))
    adopt_peaks(moved, candidates)
    replay_samples(moved, samples, scored_from, errors)
    return errors


def _cost(rules: Records, peaks: Floats, factor: int, samples: Records, knots: Floats) -> Floats:
    candidates = np.tile(peaks, (len(knots), 1, 1))
    candidates[:, factor] = knots[:, 1:-1]
    return _errors(rules, candidates, samples, len(samples) // 4)


def _proposed(grades: Floats) -> Floats:
    centres = cluster(grades.astype(np.float64), SETS, fuzzy=True)
    return centres if len(centres) == SETS else np.linspace(0, 1, SETS)


@dataclass(frozen=True)
class FitJob:
    """All that a fit depends on, copied, so that it gives the same peaks anywhere and at any time."""

    seed: list[int]
    samples: Records
    rules: Records

    def run(self) -> Floats | None:
        """The peaks to adopt, a row for each factor, or None to keep those in force."""
        samples = self.samples[: len(self.samples) * 3 // 4]
        proposed = np.array([_proposed(grades) for grades in samples["grades"].T])
        refined = proposed.copy()
        for factor in range(len(refined) if len(self.samples) >= MIN_SAMPLES_FOR_PSO else 0):
            knots = np.array([0.0, *refined[factor], 1.0])
            refined[factor] = refine(
                knots, partial(_cost, self.rules, refined, factor, samples), SWARM, [*self.seed, factor]
            )[1:-1]
        candidates = np.array([proposed, refined, self.rules["peaks"][0]])
        plain, swarmed, old = _errors(self.rules, candidates, self.samples, len(samples))
        peaks, error = (refined, swarmed) if swarmed < (1 - MARGIN) * plain else (proposed, plain)
        return peaks if not self.rules["fitted"][0] or error < (1 - MARGIN) * old else None


def adopt_peaks(rules: Records, peaks: Floats) -> None:
    """Move the sets of each rule base to its row of `peaks`. They all start from the same sets.

    Each new rule starts from what the old ones gave at its peaks, so their long memory is kept.
    """
    bases = np.arange(len(rules))[:, None]
    for factor in range(peaks.shape[1] if rules["fitted"][0] else 0):
        old, new = rules["peaks"][0, factor], peaks[:, factor]
        low = (np.searchsorted(old, new, side="right") - 1).clip(0, SETS - 2)
        grades = ((new - old[low]) / np.maximum(old[low + 1] - old[low], 1e-12)).clip(0, 1)
        for name in ("gains", "sums_xx", "widths", "samples"):
            table = rules[name].swapaxes(1, 1 + factor)
            grade = grades.reshape(*grades.shape, *[1] * (table.ndim - 2))
            table[...] = table[bases, low] * (1 - grade) + table[bases, low + 1] * grade
    rules["peaks"], rules["fitted"] = peaks, True
