"""One fit of a family's sets: the search for them, and moving the rules to the new ones."""

import numpy as np

from stream_fts.fuzzy.clustering import cluster
from stream_fts.fuzzy.pso import Swarm
from stream_fts.fuzzy.search import INERTIA, SetSearch
from stream_fts.jit import Floats, Records
from stream_fts.marks.records import SETS
from stream_fts.marks.rules import replay_samples

SWARM = Swarm(particles=4, moves=3, max_speed=0.2, inertia=INERTIA)
"""As small as that of a symbol's repartition."""
MIN_SAMPLES_FOR_PSO = 1024
"""On fewer, a swarm only fits noise."""


class FitJob(SetSearch):
    """It holds a copy of all that it depends on. Its knots are each factor's peaks, between 0 and 1."""

    margin, swarm_is_tested_on = 0.005, "held out"

    def __init__(self, seed: list[int], samples: Records, rules: Records) -> None:
        self.seed, self.samples, self.rules = seed, samples, rules
        self.count, self.training = len(samples), len(samples) * 3 // 4

    def run(self) -> Floats | None:
        """The peaks to adopt, a row for each factor, or None to keep those in force."""
        return None if (sets := self.best()) is None else sets[:, 1:-1]

    def propose(self) -> Floats:
        found = (cluster(own.astype(np.float64), SETS, fuzzy=True) for own in self.samples["grades"][: self.training].T)
        return np.array([[0.0, *(own if len(own) == SETS else np.linspace(0, 1, SETS)), 1.0] for own in found])

    def swarm(self, knots: Floats, factor: int) -> tuple[Swarm, list[int]] | None:
        return (SWARM, [*self.seed, factor]) if self.count >= MIN_SAMPLES_FOR_PSO else None

    def errors(self, candidates: Floats, end: int, scored_from: int) -> Floats:
        """The rules in force are moved to each candidate's peaks, and learn on from there."""
        moved, errors = np.repeat(self.rules, len(candidates)), np.empty(len(candidates))
        adopt_peaks(moved, candidates[:, :, 1:-1])
        replay_samples(moved, self.samples[:end], scored_from, errors)
        return errors

    def error_in_force(self) -> float | None:
        knots = np.pad(self.rules["peaks"], ((0, 0), (0, 0), (1, 1)))
        return float(self.errors(knots, self.count, self.training)[0]) if self.rules["fitted"][0] else None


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
