"""A family's Takagi-Sugeno rules, which all its members teach and use.

The two factors are the size of the references' move and the time waited, each graded from 0 to 1 with 0.5 usual.
A rule says how much of each part of the linear form comes true, and how wide the interval must be.
"""

from typing import TypeAlias

from stream_fts.jit import Floats, Record, Records, inner, kernel
from stream_fts.marks.linear import Parts
from stream_fts.marks.records import PARTS, SETS

Firing: TypeAlias = tuple[int, float, int, float]
"""For each factor, the lower of its two sets and its grade in the upper."""

PENALTY = 30.0
FORGETTING = 0.00002
WIDTH_RATE = 0.005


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
    """What the rules add to the linear form's move, and the factor for its interval."""
    added, width = 0.0, 1.0
    for number in range(4):
        row, column, strength = corner(firing, number)
        gains = rules.gains[row, column]
        added += strength * ((gains[0] * parts[0] + gains[1] * parts[1]) + (gains[2] * parts[2] + gains[3] * parts[3]))
        width += strength * rules.widths[row, column]
    return added, width


@inner
def teach(rules: Record, case: Record, weight: float) -> float:
    """One step of least squares for each gain. Return the error that the rules had left."""
    firing = fire(rules, case.grades[0], case.grades[1])
    parts = (1.0 * case.parts[0], 1.0 * case.parts[1], 1.0 * case.parts[2], 1.0 * case.parts[3])
    error: float = case.error - infer(rules, firing, parts)[0]
    for number in range(4):
        row, column, strength = corner(firing, number)
        rules.cases[row, column] += strength
        for part in range(PARTS):
            pull = weight * strength * parts[part]
            if pull != 0:
                power = rules.powers[row, column, part] * (1 - FORGETTING * strength) + pull * parts[part]
                rules.powers[row, column, part] = power
                rules.gains[row, column, part] += pull * error / (power + PENALTY)
    return error


@inner
def calibrate(rules: Record, firing: Firing, surprise: float) -> None:
    """Widen the rules that fired after a miss, and narrow them after a hit."""
    for number in range(4):
        row, column, strength = corner(firing, number)
        width = (1 + rules.widths[row, column]) * (1 + WIDTH_RATE * strength * surprise)
        rules.widths[row, column] = max(0.2, min(5.0, width)) - 1


@kernel
def rehearse(candidates: Records, cases: Records, scored_from: int, errors: Floats) -> None:
    """Teach each rule base the cases in order, summing its squared errors from `scored_from` on."""
    for i in range(len(candidates)):
        errors[i] = 0.0
        for number in range(len(cases)):
            error = teach(candidates[i], cases[number], 1.0)
            errors[i] += error * error * (number >= scored_from)
