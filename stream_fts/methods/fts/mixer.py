"""The last stage of `fts`: weigh the rules and the linear terms, and follow the result as far as its record allows."""

from stream_fts.core import trust
from stream_fts.core.book import UNQUOTED
from stream_fts.core.outlook import track_persistence
from stream_fts.fuzzy.ridge import TARGETS, close_case, estimate, open_case, refit, ridge_layout
from stream_fts.jit import Record, inner, layout
from stream_fts.methods.fts import terms

FORGETTING = 0.0003
YOUNG, REFIT_YOUNG, REFIT_LATER = 2048, 16, 64
"""Weights are solved afresh every few cases, and less often once they have settled. The priors then loosen too."""
LEAST_ODDS = 0.001
MOST_LEVERAGE = 20.0
"""A case whose linear terms have a larger sum of squares counts for less, so that no jump sets the weights alone."""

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
    ridge=ridge_layout(terms.COUNT),
    quoted="?",
    move="<f8",
    trust=trust.TRUST,
)
"""`side` and `unit` are those in which the open case was written. `move` is what it said, before any doubt."""


@inner
def _in_use(mixer: Record) -> int:
    return terms.COUNT if mixer.quoted else terms.PLACE


@inner
def _learn(mixer: Record, change: float) -> None:
    ridge, signed = mixer.ridge, change * mixer.side
    case, leverage = ridge.block[open_case(ridge)], 0.0
    case[0], case[1], case[2] = signed / mixer.unit, signed > 0, signed < 0
    for j in range(TARGETS + terms.LINEAR, TARGETS + terms.PLACE):
        leverage += case[j] * case[j]
    close_case(ridge, _in_use(mixer), MOST_LEVERAGE / max(leverage, MOST_LEVERAGE))
    interval = REFIT_YOUNG if ridge.cases <= YOUNG else REFIT_LATER
    if ridge.cases % interval == 0:
        firmness = 0.3 + YOUNG / (YOUNG + ridge.cases)
        refit(ridge, _in_use(mixer), terms.PENALTIES, firmness, terms.PRIORS, 1 - FORGETTING * interval)


@inner
def mix(state: Record) -> None:
    """Learn from the change that just came, then say what the next will be."""
    mixer, tape, outlook = state.mixer, state.tape, state.outlook
    if not tape.scaled:
        return
    if mixer.unit > 0 and tape.learnable:
        trust.note(mixer.trust, mixer.move, tape.change)
        _learn(mixer, tape.change)
    mixer.quoted = mixer.quoted or state.book.place != UNQUOTED
    terms.follow(mixer, tape)
    terms.write(mixer.ridge.block[open_case(mixer.ridge), TARGETS:], state)
    move, onward, back = estimate(mixer.ridge, _in_use(mixer))
    onward, back = max(onward, LEAST_ODDS), max(back, LEAST_ODDS)
    share = (1 - LEAST_ODDS) / max(1 - LEAST_ODDS, onward + back)
    mixer.move = move * mixer.unit * mixer.side
    outlook.move = mixer.move * trust.share(mixer.trust)
    outlook.p_up = share * (onward if mixer.side > 0 else back)
    outlook.p_down = share * (back if mixer.side > 0 else onward)
    track_persistence(outlook, mixer.unit)


def adopt_record(state: Record, understudy: Record) -> None:
    """Give a state that was stored without a record the one that a new model earned on its recent changes."""
    state["mixer"]["trust"], state["mixer"]["move"] = understudy["mixer"]["trust"], state["outlook"]["move"]
