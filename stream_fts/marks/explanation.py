"""The explanation of a mark: the family's rules, and what one member's present mark rests on."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from stream_fts.jit import Record, as_in_kernel
from stream_fts.marks import linear
from stream_fts.marks.families import Family
from stream_fts.marks.mark import expected_move
from stream_fts.marks.records import NOBODY, OTHER_MONTH, WITHIN_SESSION
from stream_fts.models.explanations import Explanation, FuzzySet, Rule, signed_number, triangles

_MOVES, _WAITS = ("small", "medium", "large"), ("short", "usual", "long")
_PARTS = ("own forecast", "references' move", "basis", "quote")


@dataclass(frozen=True)
class MarkExplanation(Explanation):
    """The sets and the rules are the whole family's, and the steps are one symbol's."""

    family: str


def describe_mark(family: Family, symbol: str) -> MarkExplanation:
    rules, steps = family.record["rules"], _steps(family, family.numbers[symbol])
    if not rules["fitted"]:
        return MarkExplanation([], [], [*steps, "The family has too few cases for rules yet."], family.name)
    return MarkExplanation(_sets(rules), _rules(rules), steps, family.name)


def _sets(rules: Record) -> list[FuzzySet]:
    moves, waits = (rules["peaks"] / np.maximum(1 - rules["peaks"], 0.001)).tolist()
    return [
        *triangles([f"{word} move, in usual errors" for word in _MOVES], moves),
        *triangles([f"{word} wait, in usual waits" for word in _WAITS], waits),
    ]


def _rules(rules: Record) -> list[Rule]:
    described = []
    for (row, move), (column, wait) in product(enumerate(_MOVES), enumerate(_WAITS)):
        gains = zip(rules["gains"][row, column], rules["sums_xx"][row, column], _PARTS, strict=True)
        then = " + ".join(f"{1 + gain:.2f} {part}" for gain, sum_xx, part in gains if sum_xx) or "the linear form"
        then += f"; interval times {1 + rules['widths'][row, column]:.2f}"
        samples = float(rules["samples"][row, column])
        described.append(Rule(f"a {move} move after a {wait} wait", then, round(samples), samples))
    return described


def _steps(family: Family, member_number: int) -> list[str]:
    member = as_in_kernel(family.members[member_number])
    steps = [f"Trade {member.seq:,} was at {member.price:.10g}."]
    if not member.has_sample:
        return [*steps, "No round has come since, so its forecast stands."]
    reference, leader = member.references[member.chosen_reference], int(family.record["busiest"][0])
    shares = (linear.PRIORS + member.linear.shifts) * member.features
    shares[linear.REFERENCE_MOVE : linear.INTO_QUOTE] *= member.reference_weight
    kind = "another month" if member.chosen_reference == OTHER_MONTH else "found by its moves"
    other = f"{family.names[reference.number]}, {kind}"
    sources = {
        "its own forecast": shares[linear.FORECAST_MOVE],
        f"the move of {other}": shares[linear.REFERENCE_MOVE : linear.MARKET_AFTER].sum()
        if reference.number != NOBODY
        else None,
        f"the move of the market, {family.names[leader]}": None
        if leader == member_number
        else shares[linear.MARKET_AFTER : linear.BASIS].sum(),
        "the way back to its usual basis": shares[linear.BASIS : linear.INTO_QUOTE].sum(),
        "its latest quote": shares[linear.INTO_QUOTE :].sum() or None,
    }
    move = float(expected_move(as_in_kernel(family.record), member, member.waited)[0])
    sources["the rules"] = move - shares.sum()
    standing = member.standing
    interval = "" if np.isnan(standing.lower) else f", within {standing.lower:.8g} to {standing.upper:.8g}"
    interval += ", for its first trade of a session" * bool(interval and member.opening != WITHIN_SESSION)
    return [
        *steps,
        f"It has waited {member.waited:.4g} s, where {member.usual_wait:.3g} s is usual.",
        f"Its record justifies following others {member.reference_weight:.0%} of the way.",
        *(f"{signed_number(share)} comes from {source}." for source, share in sources.items() if share is not None),
        f"That is a move of {signed_number(move)}. The mark that stands is {standing.mark:.8g}{interval}.",
    ]
