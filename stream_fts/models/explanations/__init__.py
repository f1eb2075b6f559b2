"""What has been learned, in words. Every explanation is an `Explanation`: sets, rules, and the steps to a forecast.

`fts` and `patterns` read one from the records of the default model and of a published one, and `marks.explanation` from
a family's. `forecast` adds a symbol's features. The command line prints that, the pages draw it, and `frames` gives it
to Python. Here are the parts that they share.
"""

from dataclasses import dataclass, field

from stream_fts.fuzzy.rules import PRIOR_SAMPLES
from stream_fts.jit import Record

_SIZES = {
    1: ["any"],
    2: ["small", "large"],
    3: ["small", "medium", "large"],
    4: ["small", "medium", "large", "huge"],
    5: ["tiny", "small", "medium", "large", "huge"],
}
_LEVELS = ["very low", "low", "fairly low", "middling", "fairly high", "high", "very high"]


@dataclass(frozen=True)
class FuzzySet:
    """A triangle: membership is 1 at `peak`, and 0 at `low` and `high`. An outer set stays at 1 past its peak."""

    name: str
    low: float
    peak: float
    high: float


@dataclass(frozen=True)
class Rule:
    """A rule as text. `count` is its samples, and the strongest rules are shown first."""

    when: str
    then: str
    count: int
    strength: float


@dataclass(frozen=True)
class Contribution:
    """What one part adds to a forecast, in units of price."""

    part: str
    value: float


@dataclass(frozen=True)
class Explanation:
    """A model in words. `mirrored` rules also hold with rise and fall swapped.

    A kernel's `contributions` add up to its move. If it gives none, the whole move is its rules'.
    """

    sets: list[FuzzySet]
    rules: list[Rule]
    steps: list[str]
    mirrored: bool = field(default=False, kw_only=True)
    contributions: list[Contribution] = field(default_factory=list, kw_only=True)


def signed_number(value: float) -> str:
    return f"{value:+.3g}"


def outcome_rule(when: str, outcomes: Record, unit: float = 1.0) -> Rule:
    """A rule in words, from the sums of the changes that followed it. Those are in `unit`s of price.

    Strength is the squared error that the rule removes, shrunk so that a few extreme samples count for little.
    """
    samples, change, rises, falls = outcomes.item()
    share = 1 / max(samples, 1.0)
    then = f"{signed_number(change * share * unit)} (up {rises * share:.0%}, down {falls * share:.0%})"
    return Rule(when, then, round(samples), samples * (change * unit / (samples + PRIOR_SAMPLES)) ** 2)


def size_names(count: int) -> list[str]:
    return _SIZES.get(count) or [_SIZES[5][i * 5 // count] for i in range(count)]


def level_names(count: int) -> list[str]:
    return [_LEVELS[round(i * 6 / (count - 1))] if count > 1 else "any" for i in range(count)]


def triangles(names: list[str], peaks: list[float]) -> list[FuzzySet]:
    feet = [peaks[0], *peaks, peaks[-1]]
    return [FuzzySet(name, *feet[i : i + 3]) for i, name in enumerate(names)]
