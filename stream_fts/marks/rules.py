"""A family's first-order fuzzy rules (Takagi and Sugeno 1985), which all its members train and use.

The two antecedents are the size of the references' move and the time waited, each graded from 0 to 1 with 0.5 usual.
A rule's consequent scales each part of the linear model, and the interval. With s the strength of each rule:

    correction = sum of s (gains . parts),   width = 1 + sum of s widths
"""

from typing import TypeAlias

import numpy as np

from stream_fts.fuzzy.partitioners import cluster
from stream_fts.fuzzy.search import INERTIA, SetSearch, Swarm
from stream_fts.jit import Floats, Record, Records, inner, kernel
from stream_fts.marks.linear import Parts
from stream_fts.marks.records import PARTS, SETS
from stream_fts.stats.bands import update_multiplier

Firing: TypeAlias = tuple[int, float, int, float]
"""For each factor, the lower of its two sets and its grade in the upper."""

PENALTY = 30.0
"""A ridge penalty, in samples: a rule that has seldom fired leaves the linear model as it is."""
FORGETTING = 0.00002
"""A memory of 50,000 samples, since the whole family contributes."""
WIDTH_RATE, WIDTH_BOUNDS = 0.005, (0.2, 5.0)
"""Slower and narrower than a member's own multiplier, which does most of the work."""
SWARM = Swarm(particles=4, moves=3, max_speed=0.2, inertia=INERTIA)
"""As small as that of a symbol's repartition."""
MIN_SAMPLES_FOR_PSO = 1024
"""On fewer, a swarm only fits noise."""


@inner
def _grade(peaks: Floats, value: float) -> tuple[int, float]:
    low = 0
    for i in range(1, SETS - 1):
        low += value >= peaks[i]
    span = peaks[low + 1] - peaks[low]
    return low, max(0.0, min(1.0, (value - peaks[low]) / span)) if span > 0 else 1.0


@inner
def fire(rules: Record, move: float, wait: float) -> Firing:
    (row, row_grade), (column, column_grade) = _grade(rules.peaks[0], move), _grade(rules.peaks[1], wait)
    return row, row_grade, column, column_grade


@inner
def corner(firing: Firing, number: int) -> tuple[int, int, float]:
    """One of the four rules that fire, and how strongly."""
    row, row_grade, column, column_grade = firing
    down, across = number >> 1, number & 1
    strength = (row_grade if down else 1 - row_grade) * (column_grade if across else 1 - column_grade)
    return row + down, column + across, strength


@inner
def infer(rules: Record, firing: Firing, parts: Parts) -> tuple[float, float]:
    """The correction to the linear model's move, and the factor for its interval."""
    correction, width = 0.0, 1.0
    for number in range(4):
        row, column, strength = corner(firing, number)
        gains = rules.gains[row, column]
        correction += strength * (
            (gains[0] * parts[0] + gains[1] * parts[1]) + (gains[2] * parts[2] + gains[3] * parts[3])
        )
        width += strength * rules.widths[row, column]
    return correction, width


@inner
def update_rules(rules: Record, sample: Record, weight: float) -> float:
    """One step of diagonal recursive least squares: gain += s x e / (S_xx + PENALTY). Return the error e before it."""
    firing = fire(rules, 1.0 * sample.grades[0], 1.0 * sample.grades[1])
    parts = (1.0 * sample.parts[0], 1.0 * sample.parts[1], 1.0 * sample.parts[2], 1.0 * sample.parts[3])
    error: float = sample.error - infer(rules, firing, parts)[0]
    for number in range(4):
        row, column, strength = corner(firing, number)
        rules.samples[row, column] += strength
        for part in range(PARTS):
            weighted = weight * strength * parts[part]
            if weighted != 0:
                sum_xx = rules.sums_xx[row, column, part] * (1 - FORGETTING * strength) + weighted * parts[part]
                rules.sums_xx[row, column, part] = sum_xx
                rules.gains[row, column, part] += weighted * error / (sum_xx + PENALTY)
    return error


@inner
def calibrate(rules: Record, firing: Firing, miss: float) -> None:
    """Widen the rules that fired after a miss, and narrow them after a hit."""
    for number in range(4):
        row, column, strength = corner(firing, number)
        width = 1 + rules.widths[row, column]
        rules.widths[row, column] = update_multiplier(width, miss, WIDTH_RATE * strength, WIDTH_BOUNDS) - 1


@kernel
def replay_samples(candidates: Records, samples: Records, scored_from: int, errors: Floats) -> None:
    """Train each rule base on the samples in order, summing its squared errors from `scored_from` on."""
    for i in range(len(candidates)):
        errors[i] = 0.0
        for number in range(len(samples)):
            error = update_rules(candidates[i], samples[number], 1.0)
            errors[i] += error * error * (number >= scored_from)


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
