"""The terms that the mixer weighs.

All are in typical moves and signed by the side of the last move, so no weight depends on the symbol.
A product with a grade is a pair of Takagi-Sugeno rules: if the trade was large then +w * trend, if it was
small then -w * trend. Stored weights go by position, so a new term is added at the end.
"""

from typing import NamedTuple

import numpy as np

from stream_fts.core.book import UNQUOTED
from stream_fts.core.tape import GUARD, clamp, toward
from stream_fts.jit import Floats, Record, inner


class Term(NamedTuple):
    """A term's words, and the weight that it has until the symbol's own cases outweigh its penalty."""

    name: str
    prior: float = 0.0
    penalty: float = 150.0


def _of_rules(name: str) -> tuple[Term, Term, Term]:
    """Their expected change, their odds of going on, and their odds of turning back."""
    return Term(name, penalty=30.0), Term(name, penalty=15.0), Term(name, penalty=15.0)


# A few hundred heavy-tailed cases cannot settle twenty weights. The priors are the bounce that contracts share.
TERMS = (
    Term("the side of the last move"),
    *_of_rules("the tree"),
    *_of_rules("the groups"),
    Term("the last change", -0.05),
    Term("the short trend", -0.04),
    Term("the long trend", -0.01),
    Term("the distance from the volume-weighted price", -0.02),
    Term("the flow of size by side", 0.02),
    Term("the side of recent trades"),
    Term("the side of the last hundred trades"),
    Term("the short trend, if the trade was large", 0.03),
    Term("the short trend, if trading is slow"),
    Term("the short trend, if deep in a burst"),
    Term("the last change, if it was long in coming", 0.05),
    Term("how often the price moves lately"),
    Term("being deep in a burst"),
    *_of_rules("the trade's place in its quote"),
    Term("the way to the mid", 0.1, 60.0),
    Term("the way back into the quote", 0.0, 60.0),
    Term("the sizes quoted, while the quote is new", 0.0, 60.0),
    Term("the way to the mid, if much of the quote has traded", 0.0, 60.0),
)
TREE, GROUPS, LINEAR, PLACE, QUOTED = 1, 4, 7, 20, 23
"""Where each kind of term begins. Those from PLACE on are used once the symbol has had a quote."""
COUNT = len(TERMS)
PRIORS, PENALTIES = np.array([term.prior for term in TERMS]), np.array([term.penalty for term in TERMS])


@inner
def follow(mixer: Record, tape: Record) -> None:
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
def _write_estimate(terms: Floats, first: int, estimate: Floats, unit: float) -> None:
    terms[first], terms[first + 1], terms[first + 2] = clamp(estimate[0] / unit, GUARD), estimate[1], estimate[2]


@inner
def _write_linear_terms(terms: Floats, mixer: Record, tape: Record) -> None:
    """In the order of TERMS. The constants bring each near unit spread, so that one penalty fits all."""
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
        terms[LINEAR + i] = values[i]


@inner
def _write_quote_terms(terms: Floats, mixer: Record, book: Record, price: float) -> None:
    if book.place == UNQUOTED:
        terms[QUOTED] = terms[QUOTED + 1] = terms[QUOTED + 2] = terms[QUOTED + 3] = 0.0
        return
    scale, nearest = mixer.side / mixer.unit, max(book.bid, min(book.ask, price))
    to_mid = clamp(((book.bid + book.ask) / 2 - nearest) * scale, GUARD / 2)
    terms[QUOTED], terms[QUOTED + 1] = to_mid, clamp((nearest - price) * scale, GUARD / 2)
    terms[QUOTED + 2] = terms[QUOTED + 3] = 0.0
    if book.bid_size > 0:
        imbalance = (book.bid_size - book.ask_size) / (book.bid_size + book.ask_size)
        taken = book.traded / (book.traded + (book.ask_size if price >= book.ask else book.bid_size))
        terms[QUOTED + 2], terms[QUOTED + 3] = 2 * imbalance * mixer.side / book.trades, 3 * (taken - 0.5) * to_mid


@inner
def write(terms: Floats, state: Record) -> None:
    mixer, context = state.mixer, state.model.context
    terms[0] = 1.0
    _write_estimate(terms, TREE, context.tree, mixer.unit)
    _write_estimate(terms, GROUPS, context.groups, mixer.unit)
    if mixer.quoted:
        _write_estimate(terms, PLACE, context.by_place, mixer.unit)
    if state.model.params.linear:
        _write_linear_terms(terms, mixer, state.tape)
        if mixer.quoted:
            _write_quote_terms(terms, mixer, state.book, state.tape.price)
    else:
        for j in range(LINEAR, COUNT):
            terms[j] *= PLACE <= j < QUOTED  # They may have been in use under earlier settings.
