"""The last stage of `fts`: weigh the tree, the groups and a few linear consequents by their record.

All terms are in typical moves and signed by the side of the last move, so no weight depends on the symbol.
A product with a grade is a pair of Takagi-Sugeno rules: if the trade was large then +w * trend, if it was
small then -w * trend. With every weight at zero, where the penalty pulls it, the forecast is the last price.
"""

import numpy as np

from stream_fts.core.outlook import track_persistence
from stream_fts.core.tape import GUARD, clamp, toward
from stream_fts.fuzzy.ridge import RIDGE, TERMS, close_case, estimate, open_case, refit
from stream_fts.jit import Floats, Record, inner, layout

TERM_NAMES = (
    "the side of the last move",
    "the tree's expected change",
    "the tree's odds of going on",
    "the tree's odds of turning back",
    "the groups' expected change",
    "the groups' odds of going on",
    "the groups' odds of turning back",
    "the last change",
    "the short trend",
    "the long trend",
    "the distance from the volume-weighted price",
    "the flow of size by side",
    "the side of recent trades",
    "the side of the last hundred trades",
    "the short trend, if the trade was large",
    "the short trend, if trading is slow",
    "the short trend, if deep in a burst",
    "the last change, if it was long in coming",
    "how often the price moves lately",
    "being deep in a burst",
)
FUZZY_TERMS = 7
PENALTIES = np.array([60.0, 12.0, 6.0, 6.0, 12.0, 6.0, 6.0] + [60.0] * (TERMS - FUZZY_TERMS))
FORGETTING = 0.0003
YOUNG, REFIT_YOUNG, REFIT_LATER = 2048, 16, 64
"""Weights are solved afresh every few cases, and less often once they have settled."""
LEAST_ODDS = 0.001

MIXER = layout(
    side="<f8",
    unit="<f8",
    short_trend="<f8",
    long_trend="<f8",
    weighted_distance="<f8",
    weight="<f8",
    flow="<f8",
    recent_side="<f8",
    lasting_side="<f8",
    recent_activity="<f8",
    usual_activity="<f8",
    ridge=RIDGE,
)
"""`side` and `unit` are those in which the open case was written."""


@inner
def _learn(mixer: Record, change: float) -> None:
    ridge, signed = mixer.ridge, change * mixer.side
    case = open_case(ridge)
    case[TERMS], case[TERMS + 1], case[TERMS + 2] = signed / mixer.unit, signed > 0, signed < 0
    close_case(ridge)
    interval = REFIT_YOUNG if ridge.cases <= YOUNG else REFIT_LATER
    if ridge.cases % interval == 0:
        refit(ridge, PENALTIES, 1 - FORGETTING * interval)


@inner
def _follow(mixer: Record, tape: Record) -> None:
    change, start = tape.change, 1 / tape.seq
    mixer.side = -1.0 if change < 0 or (change == 0 and mixer.side < 0) else 1.0
    mixer.unit = tape.unit
    mixer.short_trend = toward(mixer.short_trend, change, 0.3)
    mixer.long_trend = toward(mixer.long_trend, change, 0.1)
    mixer.weighted_distance = toward(mixer.weighted_distance + mixer.weight * change, 0.0, 0.2)
    mixer.weight = 0.8 * mixer.weight + (tape.volume / tape.usual_volume if tape.usual_volume > 0 else 1.0)
    mixer.flow = toward(mixer.flow, mixer.side * tape.size, 0.2)
    mixer.recent_side = toward(mixer.recent_side, mixer.side, 0.1)
    mixer.lasting_side = toward(mixer.lasting_side, mixer.side, 0.02)
    mixer.recent_activity = toward(mixer.recent_activity, change != 0, max(start, 0.05))
    mixer.usual_activity = toward(mixer.usual_activity, change != 0, max(start, 0.002))


@inner
def _write_fuzzy_terms(terms: Floats, context: Record, unit: float) -> None:
    terms[0] = 1.0
    terms[1], terms[2], terms[3] = clamp(context.tree[0] / unit, GUARD), context.tree[1], context.tree[2]
    terms[4], terms[5], terms[6] = (
        clamp(context.groups[0] / unit, GUARD),
        context.groups[1],
        context.groups[2],
    )


@inner
def _write_linear_terms(terms: Floats, mixer: Record, tape: Record) -> None:
    """In the order of TERM_NAMES. The constants bring each near unit spread, so that one penalty fits all."""
    side, scale = mixer.side, mixer.side / mixer.unit
    last, trend = tape.change * scale, clamp(2.4 * mixer.short_trend * scale, GUARD)
    burst = 2 * tape.same_time / (tape.same_time + 3) - 0.7
    distance = mixer.weighted_distance / (mixer.weight + 1e-9)
    values = (
        last,
        trend,
        clamp(4.4 * mixer.long_trend * scale, GUARD),
        clamp(0.7 * distance * scale, GUARD),
        3.5 * mixer.flow * side,
        2.0 * mixer.recent_side * side,
        4.0 * mixer.lasting_side * side,
        4.0 * (tape.size - 0.45) * trend,
        4.0 * (tape.lull - 0.45) * trend,
        burst * trend,
        2.0 * (tape.wait - 0.3) * last,
        6.0 * (mixer.recent_activity - mixer.usual_activity),
        burst,
    )
    for i in range(len(values)):
        terms[FUZZY_TERMS + i] = values[i]


@inner
def mix(state: Record) -> None:
    """Learn from the change that just came, then say what the next will be."""
    mixer, tape, outlook = state.mixer, state.tape, state.outlook
    if not tape.scaled:
        return
    if mixer.unit > 0 and tape.learnable:
        _learn(mixer, tape.change)
    _follow(mixer, tape)
    terms = open_case(mixer.ridge)
    _write_fuzzy_terms(terms, state.model.context, mixer.unit)
    if state.model.params.linear:
        _write_linear_terms(terms, mixer, tape)
    move, onward, back = estimate(mixer.ridge)
    onward, back = max(onward, LEAST_ODDS), max(back, LEAST_ODDS)
    share = (1 - LEAST_ODDS) / max(1 - LEAST_ODDS, onward + back)
    outlook.move = move * mixer.unit * mixer.side
    outlook.p_up = share * (onward if mixer.side > 0 else back)
    outlook.p_down = share * (back if mixer.side > 0 else onward)
    track_persistence(outlook, mixer.unit)
